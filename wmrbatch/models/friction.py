"""Coulomb friction that sticks, on two joints whose inertia couples them."""

from typing import NamedTuple, TypeAlias

from jax import Array

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Scalar

Pair: TypeAlias = tuple[Scalar, Scalar]
"""One number for each joint."""


class MassMatrix(NamedTuple):
    """The entries of the symmetric M."""

    m11: Scalar
    m12: Scalar
    m22: Scalar

    def times(self, first: Scalar, second: Scalar) -> Pair:
        """The product with a vector."""
        return self.m11 * first + self.m12 * second, self.m12 * first + self.m22 * second


def speeds_after_friction(mass: MassMatrix, momentum: Pair, limits: Pair) -> Pair:
    """The v with M v = momentum + λ, where the friction impulses λ are at most `limits` in size.

    A joint that slides has λ = −limit sign(v); one that sticks has v exactly zero. λ minimises
    the kinetic energy over a box. For two joints that needs no iteration: free one λ of its bounds,
    and the other is a clipped number; the freed one, clipped in turn, is then exact.
    """

    def excess(value: Scalar, limit: Scalar) -> Array:
        return value - fastmath.clip(value, -limit, limit)

    (p1, p2), (limit1, limit2) = momentum, limits
    ratio1, ratio2 = mass.m12 / mass.m22, mass.m12 / mass.m11
    net1 = p1 - fastmath.clip(p1 - ratio1 * excess(p2, limit2), -limit1, limit1)
    net2 = p2 - fastmath.clip(p2 - ratio2 * excess(p1, limit1), -limit2, limit2)
    scale = 1 / (mass.m11 * mass.m22 - mass.m12 * mass.m12)
    speeds = (
        excess(p1 - ratio1 * net2, limit1) * mass.m22 * scale,
        excess(p2 - ratio2 * net1, limit2) * mass.m11 * scale,
    )
    return lifted(
        speeds,
        lambda: ((p1 - ratio1 * p2) * mass.m22 * scale, (p2 - ratio2 * p1) * mass.m11 * scale),
    )
