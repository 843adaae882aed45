"""A delay of a whole number of steps."""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from wmrbatch.core.parameters import Scalar

DelayLine: TypeAlias = tuple[Scalar, ...] | Array
"""The values in transit, oldest first."""

MAX_DELAY_STEPS = 1000
# Separate scalars are fastest, but each adds to the compile time. An array becomes a ring buffer.
_MOST_SCALARS = 16


def delay_line(steps: int, fill: Scalar = 0.0) -> DelayLine:
    """A line that gives `fill` for its first `steps` steps."""
    return (fill,) * steps if steps <= _MOST_SCALARS else jnp.full(steps, fill)


def delay_step(line: DelayLine, value: Scalar) -> tuple[DelayLine, Scalar]:
    """Put `value` in, and take out the one that is due."""
    if isinstance(line, tuple):
        due, *waiting = (*line, value)
        return tuple(waiting), due
    return jnp.append(line[1:], value), line[0]
