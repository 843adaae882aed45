"""A path that a step can look along, by the distance from its beginning."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar

_HEAD = 2  # numbers before the points: how many segments there are, and their length


def path_table(points: np.ndarray | None) -> np.ndarray:
    """The numbers of a `Path`: as many points as these (x, y), evenly spaced along them."""
    points = np.zeros((2, 2)) if points is None else np.asarray(points, float)
    along = np.append(0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    even = np.linspace(0.0, along[-1], len(points))
    spaced = np.column_stack([np.interp(even, along, x) for x in points.T])
    return np.append([len(points) - 1, max(even[1], 1e-9)], spaced.round(12) + 0.0)


@jax.jit  # the engines and the export know it by its name, and read their own copy of the table
def _path_entry(table: Array, index: Array) -> Array:
    return table[index]


@dataclass(frozen=True)
class Path:
    """Straight segments of one length, so short that they make a curve. All is in metres."""

    _table: Array

    @property
    def length(self) -> Array:
        """From the beginning to the end."""
        return self._entry(0) * self._entry(1)

    def at(self, along: Scalar) -> tuple[Array, Array]:
        """The point this far along. Beyond an end, it is that end."""
        share, x, y, dx, dy = self._segment(along)
        return x + share * dx, y + share * dy

    def heading(self, along: Scalar) -> Array:
        """The direction there."""
        *_, dx, dy = self._segment(along)
        return fastmath.atan2(dy, dx)

    def nearest(self, x: Scalar, y: Scalar, before: Scalar) -> tuple[Array, Array]:
        """How far along the nearest point is, and the distance to it.

        The search goes on from where that point was `before`, and never back, so a path may cross
        itself or come round again.
        """
        near, distance = self._foot(x, y, self._foot(x, y, before)[0])
        left_behind = distance + jnp.maximum(before - near, 0.0)
        # Inside a corner, the nearest point leaps to the next side.
        far, other = self._foot(x, y, self._foot(x, y, before + 3 * left_behind)[0])
        progress = jnp.where((other < left_behind) & (far > before), far, jnp.maximum(near, before))
        return progress, jnp.minimum(distance, other)

    def _entry(self, index: Scalar) -> Array:
        return _path_entry(self._table, jnp.asarray(index, "int32"))

    def _segment(self, along: Scalar) -> tuple[Array, Array, Array, Array, Array]:
        """The share of it that lies before this place, its first point, and its vector."""
        count = self._entry(0)
        place = jnp.minimum(jnp.where(along > 0, along, 0.0) * (1 / self._entry(1)), count)
        number = jnp.minimum(jnp.floor(place), count - 1)
        first = (2 * number + _HEAD).astype("int32")
        x, y, next_x, next_y = (self._entry(first + k if k else first) for k in range(4))
        return place - number, x, y, next_x - x, next_y - y

    def _foot(self, x: Scalar, y: Scalar, along: Scalar) -> tuple[Array, Array]:
        """Where a point lies along the line of the segment there, and how far from the segment."""
        share, first_x, first_y, dx, dy = self._segment(along)
        off_x, off_y, spacing = x - first_x, y - first_y, self._entry(1)
        own = (off_x * dx + off_y * dy) * (1 / spacing**2)
        within = jnp.clip(own, 0.0, 1.0)
        moved = jnp.clip(along, 0.0, self.length) + (own - share) * spacing
        distance = fastmath.hypot(off_x - within * dx, off_y - within * dy)
        return jnp.clip(moved, 0.0, self.length), distance
