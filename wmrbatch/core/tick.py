"""What a step can ask of the engine: the time, the reference and noise."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
from jax import Array

from wmrbatch.core.parameters import Scalar
from wmrbatch.core.path import Path

Distribution = Literal["normal", "uniform"]


@dataclass(frozen=True)
class Tick:
    """One row of one rollout.

    The n-th number that `normal` or `uniform` draws in a step comes from noise channel n. Both are
    multiplied by `noise_scale`, and give an array of independent draws for an array.
    """

    index: Array  # the row, from 0
    rows: int  # how many the run has
    t: Array  # s
    dt: Scalar  # s
    reference: Mapping[str, Array]  # this row of `System.reference`
    _noise_scale: Scalar
    _next_channel: Callable[[Distribution], Scalar]
    _traced_rows: Array | None = None
    _path_table: Array | None = None

    @property
    def path(self) -> Path:
        """The whole of `System.path_points`, to look along."""
        assert self._path_table is not None, "the engine gives it"
        return Path(self._path_table)

    @property
    def length(self) -> Array | int:
        """`rows` as data. Code that reads this need not compile again for another run length."""
        return self.rows if self._traced_rows is None else self._traced_rows

    @property
    def first(self) -> Array:
        """Whether this is row 0."""
        return self.index == 0

    def normal(self, std: Scalar) -> Scalar:
        """A fresh draw from N(0, std²)."""
        return self._draw("normal", std)

    def uniform(self, half_width: Scalar) -> Scalar:
        """A fresh draw from U[−half_width, half_width]."""
        return self._draw("uniform", half_width)

    def _draw(self, distribution: Distribution, size: Scalar) -> Scalar:
        if not (shape := jnp.shape(size)):
            return size * self._noise_scale * self._next_channel(distribution)
        draws = [self._next_channel(distribution) for _ in range(math.prod(shape))]
        return size * self._noise_scale * jnp.array(draws).reshape(shape)
