"""What a step can ask of the engine: the time, the reference and noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from jax import Array

from wmrbatch.engine.noise import Distribution
from wmrbatch.engine.parameters import Scalar


@dataclass(frozen=True)
class Tick:
    """One row of one rollout.

    The n-th call of `normal` or `uniform` in a step reads noise channel n. Both are multiplied by
    `noise_scale`.
    """

    index: Array  # the row, from 0
    rows: int  # how many the run has
    t: Array  # s
    dt: Scalar  # s
    reference: Mapping[str, Array]  # this row of `System.reference`
    _noise_scale: Scalar
    _next_channel: Callable[[Distribution], Scalar]

    @property
    def first(self) -> Array:
        """Whether this is row 0."""
        return self.index == 0

    def normal(self, std: Scalar) -> Scalar:
        """A fresh draw from N(0, std²)."""
        return std * self._noise_scale * self._next_channel("normal")

    def uniform(self, half_width: Scalar) -> Scalar:
        """A fresh draw from U[−half_width, half_width]."""
        return half_width * self._noise_scale * self._next_channel("uniform")
