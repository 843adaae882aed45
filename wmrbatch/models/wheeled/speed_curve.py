"""A motor's measured command-to-speed curve, read in either direction."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Scalar, Vector, number

_NARROWEST = 1e-6  # keeps a segment's slope finite when a random draw makes two rows cross


class Measurement(Vector):
    """One row of a table: the steady wheel speed at a command."""

    command: float = number("counts", above=0)
    speed: float = number("rad/s", above=0)


def interpolate(knots: Sequence[tuple[Scalar, Scalar]], x: Scalar, extend: bool = False) -> Scalar:
    """The polyline through (x, y) knots in rising order of x. It is level before the first knot,
    and after the last unless told to `extend` its last segment.

    `jnp.interp` searches, which does not vectorise across rollouts; a sum of ramps does.
    """
    y = knots[0][1]
    for index, ((x0, y0), (x1, y1)) in enumerate(itertools.pairwise(knots), start=2):
        width = jnp.maximum(x1 - x0, _NARROWEST)
        reach = jnp.inf if extend and index == len(knots) else width
        y += (y1 - y0) / width * fastmath.clip(x - x0, 0.0, reach)
    return y


def speed_at(table: Sequence[Measurement], dead_band: Scalar, command: Scalar) -> Scalar:
    """The wheel speed: zero up to the dead band, then through the table, and odd in the command."""
    knots = [(dead_band, 0.0), *((row.command, row.speed) for row in table)]
    speed = jnp.sign(command) * interpolate(knots, jnp.abs(command), extend=True)
    return lifted(speed, lambda: command * _mean_slope(table, dead_band))


def command_for(table: Sequence[Measurement], dead_band: Scalar, speed: Scalar) -> Scalar:
    """The inverse of `speed_at`. It jumps over the dead band, and is zero for standing still."""
    knots = [(0.0, dead_band), *((row.speed, row.command) for row in table)]
    command = jnp.sign(speed) * interpolate(knots, jnp.abs(speed), extend=True)
    return lifted(command, lambda: speed / _mean_slope(table, dead_band))


def _mean_slope(table: Sequence[Measurement], dead_band: Scalar) -> Scalar:
    return table[-1].speed / (table[-1].command - dead_band)
