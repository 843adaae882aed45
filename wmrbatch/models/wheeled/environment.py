"""Bounds and box obstacles, and the distance to them."""

import functools
from typing import Any, Literal

import jax
import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, Vector, number

Rectangle = tuple[float, float, float, float]
"""x_min, y_min, x_max, y_max."""

# Separate scalars vectorise best, but each box adds to the compile time.
_MOST_UNROLLED = 8


class Location(Vector):
    """A world point. Its height is accepted, and plays no part in a planar world."""

    x: float = number("m", axis=0)
    y: float = number("m", axis=1)
    z: float | None = number("m", default=None)


class Size(Vector):
    """The full side lengths of a box."""

    x: float = number("m", at_least=0)
    y: float = number("m", at_least=0)
    z: float | None = number("m", default=None, at_least=0)


class Box(Parameters):
    """An obstacle with its sides along the axes."""

    type: Literal["box"] = "box"
    center: Location
    size: Size

    @property
    def rectangle(self) -> Rectangle:
        """Its footprint."""
        return _footprint(self.center.x, self.center.y, self.size.x, self.size.y)


class Environment(Parameters):
    """The world's two corners, where it has them, and its obstacles."""

    min: Location | None = None
    max: Location | None = None
    obstacles: tuple[Box, ...] = ()

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to hit."""
        return self.min is None and self.max is None and not self.obstacles

    @property
    def bounds(self) -> Rectangle | None:
        """The world's extent, if both corners are given."""
        if self.min is None or self.max is None:
            return None
        return self.min.x, self.min.y, self.max.x, self.max.y


def clearance(environment: Environment, x: Scalar, y: Scalar) -> Scalar:
    """The distance to the nearest obstacle or bound; negative inside one or beyond the other."""
    distances = []
    if low := environment.min:
        distances += [x - low.x, y - low.y]
    if high := environment.max:
        distances += [high.x - x, high.y - y]
    boxes = [(x.center.x, x.center.y, x.size.x, x.size.y) for x in environment.obstacles]
    if len(boxes) <= _MOST_UNROLLED:
        distances += [_distance_to_box(x, y, *_footprint(*box)) for box in boxes]
    else:

        def nearer(least: Scalar, box: Any) -> tuple[Scalar, None]:
            return jnp.minimum(least, _distance_to_box(x, y, *_footprint(*box))), None

        columns = tuple(jnp.stack(column) for column in zip(*boxes, strict=True))
        distances.append(jax.lax.scan(nearer, jnp.full_like(x, jnp.inf), columns)[0])  # type: ignore
    return functools.reduce(jnp.minimum, distances)


def _footprint(x: float, y: float, width: float, depth: float) -> Rectangle:
    return x - width / 2, y - depth / 2, x + width / 2, y + depth / 2


def _distance_to_box(
    x: Scalar, y: Scalar, x_min: Scalar, y_min: Scalar, x_max: Scalar, y_max: Scalar
) -> Scalar:
    beyond_x, beyond_y = jnp.maximum(x_min - x, x - x_max), jnp.maximum(y_min - y, y - y_max)
    outside = fastmath.hypot(jnp.maximum(beyond_x, 0.0), jnp.maximum(beyond_y, 0.0))
    return outside + jnp.minimum(jnp.maximum(beyond_x, beyond_y), 0.0)
