"""The vector geometry that the five-bar's kinematics and dynamics share.

Motors stand at O = (0, 0) and C = (l0, 0). The proximal links end at the elbows A and B, and the
distal links meet at the tip E, which lies to the left of the line from A to B.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number


class Linkage(Parameters):
    """Link lengths. The defaults are solved from the figures in P. Mponitsis's thesis (2025)."""

    l0: Scalar = number("m", default=0.08, at_least=0)  # base OC
    l1: Scalar = number("m", default=0.08, above=0)  # left proximal link OA
    l2: Scalar = number("m", default=0.12, above=0)  # left distal link AE
    l3: Scalar = number("m", default=0.12, above=0)  # right distal link BE
    l4: Scalar = number("m", default=0.08, above=0)  # right proximal link CB


class Planar(NamedTuple):
    """A vector in the plane of the linkage."""

    x: Any
    y: Any


class Links(NamedTuple):
    """The four moving links as vectors, each pointing away from its motor."""

    proximal1: Planar  # A − O
    distal1: Planar  # E − A
    proximal2: Planar  # B − C
    distal2: Planar  # E − B

    @property
    def tip(self) -> Planar:
        """The position of E."""
        return Planar(self.proximal1.x + self.distal1.x, self.proximal1.y + self.distal1.y)


def dot(a: Planar, b: Planar) -> Any:
    """a · b."""
    return a.x * b.x + a.y * b.y


def cross(a: Planar, b: Planar) -> Any:
    """a × b, positive when b points to the left of a."""
    return a.x * b.y - a.y * b.x


def minus(a: Planar, b: Planar) -> Planar:
    """a − b."""
    return Planar(a.x - b.x, a.y - b.y)


def apex(base: Planar, near: Scalar, far: Scalar, sqrt: Callable[[Any], Any]) -> Planar:
    """The point left of `base` that is `near` from its start and `far` from its end.

    It is found along and across `base`, so no direction is special. `sqrt` is given
    (height / length of base)², which is negative when the triangle cannot close.
    """
    scale = 1 / dot(base, base)
    along = 0.5 + 0.5 * (near * near - far * far) * scale
    across = sqrt(near * near * scale - along * along)
    return Planar(along * base.x - across * base.y, along * base.y + across * base.x)


def proximal_links(q1: Scalar, q2: Scalar, linkage: Linkage) -> tuple[Planar, Planar]:
    """A − O and B − C for these motor angles."""
    sine1, cosine1 = fastmath.sincos(q1)
    sine2, cosine2 = fastmath.sincos(q2)
    return (
        Planar(linkage.l1 * cosine1, linkage.l1 * sine1),
        Planar(linkage.l4 * cosine2, linkage.l4 * sine2),
    )


def close_loop(
    proximal1: Planar, proximal2: Planar, linkage: Linkage, sqrt: Callable[[Any], Any]
) -> Links:
    """All four links, from the proximal ones; `sqrt` is as in `apex`."""
    span = Planar(linkage.l0 + proximal2.x - proximal1.x, proximal2.y - proximal1.y)
    distal1 = apex(span, linkage.l2, linkage.l3, sqrt)
    return Links(proximal1, distal1, proximal2, minus(distal1, span))


def links_at_tip(x: Any, y: Any, linkage: Linkage, sqrt: Callable[[Any], Any]) -> Links:
    """The links for this tip position, with both elbows outwards; `sqrt` is as in `apex`."""
    from_o, from_c = Planar(x, y), Planar(x - linkage.l0, y)
    proximal1 = apex(from_o, linkage.l1, linkage.l2, sqrt)
    proximal2 = apex(from_c, linkage.l4, linkage.l3, lambda square: -sqrt(square))
    return Links(proximal1, minus(from_o, proximal1), proximal2, minus(from_c, proximal2))


def from_projections(links: Links, first: Any, second: Any) -> Planar:
    """The vector w with (E − A) · w = `first` and (E − B) · w = `second`."""
    scale = 1 / cross(links.distal1, links.distal2)
    return Planar(
        (first * links.distal2.y - second * links.distal1.y) * scale,
        (second * links.distal1.x - first * links.distal2.x) * scale,
    )


def jacobian_columns(links: Links) -> tuple[Planar, Planar]:
    """∂E/∂q1 and ∂E/∂q2.

    A distal link keeps its length, so (E − A) · Ė = ((A − O) × (E − A)) q̇1, and likewise for B.
    """
    scale = 1 / cross(links.distal1, links.distal2)
    lever1 = cross(links.proximal1, links.distal1) * scale
    lever2 = cross(links.proximal2, links.distal2) * scale
    return (
        Planar(lever1 * links.distal2.y, -lever1 * links.distal2.x),
        Planar(-lever2 * links.distal1.y, lever2 * links.distal1.x),
    )


def force_from_torques(links: Links, torque1: Any, torque2: Any) -> Planar:
    """F = J⁻ᵀ τ. Each distal link pushes along itself, with its motor's torque over its lever."""
    push1 = torque1 / cross(links.proximal1, links.distal1)
    push2 = torque2 / cross(links.proximal2, links.distal2)
    return Planar(
        push1 * links.distal1.x + push2 * links.distal2.x,
        push1 * links.distal1.y + push2 * links.distal2.y,
    )


def bend_sines(links: Links, linkage: Linkage) -> tuple[Any, Any, Any]:
    """The sines of the bends at A, B and E: positive in the working pose, zero at a singularity."""
    return (
        cross(links.distal1, links.proximal1) * (1 / (linkage.l1 * linkage.l2)),
        cross(links.proximal2, links.distal2) * (1 / (linkage.l4 * linkage.l3)),
        cross(links.distal1, links.distal2) * (1 / (linkage.l2 * linkage.l3)),
    )
