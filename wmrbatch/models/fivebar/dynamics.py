"""Rigid-body dynamics of the five-bar in a horizontal plane.

    M(q) q̈ + c(q, q̇) + b q̇ + Coulomb friction = τ + Jᵀ F

A uniform rod of mass m whose ends move at u and v has kinetic energy m (u² + u·v + v²) / 6. So

    T = ½ I₁ q̇₁² + ½ I₂ q̇₂² + ½ m_E Ė² + μ (Ȧ + Ḃ) · Ė

with constant I = rotor + (proximal + distal) l² / 3, m_E = handle + 2 distal / 3, μ = distal / 6.
M and c follow by projecting the inertial forces at A, B and E on the joints. All functions are
elementwise and differentiable, in the parameters too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from wmrbatch.core.parameters import Scalar, number
from wmrbatch.models.fivebar import geometry
from wmrbatch.models.fivebar.geometry import Linkage, Links, Planar, cross, dot
from wmrbatch.models.friction import MassMatrix, Pair, speeds_after_friction

TipForce: TypeAlias = Callable[[Planar, Planar], Planar]
"""The outside force on the tip, given its position and velocity."""

# The tip is kept this share of |AB| above the line AB, so that a run through the stretched pose
# stays finite. It acts only when the distal links are within about 1.2° of a straight line.
_LEAST_HEIGHT = 0.005


def _assumed(unit: str, default: float) -> Scalar:
    return number(unit, default=default, at_least=0, role="plant", assumed=True)


class Mechanism(Linkage):
    """The linkage with its masses and friction. The thesis gives none: the defaults are assumed."""

    proximal_mass: Scalar = _assumed("kg", 0.02)  # each rod
    distal_mass: Scalar = _assumed("kg", 0.03)  # each rod
    handle_mass: Scalar = _assumed("kg", 0.02)  # a point at the tip
    rotor_inertia: Scalar = number("kg·m²", default=2e-5, above=0, role="plant", assumed=True)
    viscous_friction: Scalar = _assumed("N·m·s", 2e-4)
    coulomb_friction: Scalar = _assumed("N·m", 0.008)


class Motion(NamedTuple):
    """Joint angles (rad) and speeds (rad/s)."""

    q1: Scalar
    q2: Scalar
    dq1: Scalar = 0.0
    dq2: Scalar = 0.0


def links_at(q1: Scalar, q2: Scalar, linkage: Linkage) -> Links:
    """The links for these angles, finite in the stretched pose and beyond it."""
    return geometry.close_loop(*geometry.proximal_links(q1, q2, linkage), linkage, _height)


def is_stretched(links: Links, linkage: Linkage) -> Array:
    """Whether the distal links are all but in line, where the upper solution has a kink.

    The real tip may snap through to the lower solution there. The model keeps the upper one and
    carries the joint speeds across, so whatever follows such a pose is only a rough guide.
    """
    least = 1.01 * _LEAST_HEIGHT * (linkage.l2 + linkage.l3) ** 2
    return cross(links.distal1, links.distal2) < least


def tip_velocity(links: Links, dq1: Scalar, dq2: Scalar) -> Planar:
    """Ė = J q̇."""
    column1, column2 = geometry.jacobian_columns(links)
    return Planar(column1.x * dq1 + column2.x * dq2, column1.y * dq1 + column2.y * dq2)


def mass_matrix(mechanism: Mechanism, links: Links) -> MassMatrix:
    """M(q), with kinetic energy ½ q̇ᵀ M q̇."""
    column1, column2 = geometry.jacobian_columns(links)
    tip_mass, coupling = _lumped_masses(mechanism)
    rods = (mechanism.proximal_mass + mechanism.distal_mass) * (1 / 3)
    inertia1 = mechanism.rotor_inertia + rods * mechanism.l1**2
    inertia2 = mechanism.rotor_inertia + rods * mechanism.l4**2
    return MassMatrix(
        inertia1
        + tip_mass * dot(column1, column1)
        + 2 * coupling * cross(links.proximal1, column1),
        tip_mass * dot(column1, column2)
        + coupling * (cross(links.proximal1, column2) + cross(links.proximal2, column1)),
        inertia2
        + tip_mass * dot(column2, column2)
        + 2 * coupling * cross(links.proximal2, column2),
    )


def coriolis(mechanism: Mechanism, links: Links, dq1: Scalar, dq2: Scalar) -> Pair:
    """c(q, q̇): the Coriolis and centrifugal torques; zero where the linkage `is_stretched`."""
    column1, column2 = geometry.jacobian_columns(links)
    tip_mass, coupling = _lumped_masses(mechanism)
    velocity = tip_velocity(links, dq1, dq2)

    def projected_acceleration(proximal: Planar, distal: Planar, speed: Scalar) -> Scalar:
        """(E − A) · Ë when q̈ = 0, from differentiating |E − A|² twice."""
        relative = Planar(velocity.x + proximal.y * speed, velocity.y - proximal.x * speed)
        return -dot(distal, proximal) * speed**2 - dot(relative, relative)

    acceleration = geometry.from_projections(
        links,
        projected_acceleration(links.proximal1, links.distal1, dq1),
        projected_acceleration(links.proximal2, links.distal2, dq2),
    )
    pull1, pull2 = coupling * dq1**2, coupling * dq2**2
    force = Planar(
        tip_mass * acceleration.x - pull1 * links.proximal1.x - pull2 * links.proximal2.x,
        tip_mass * acceleration.y - pull1 * links.proximal1.y - pull2 * links.proximal2.y,
    )
    kink = is_stretched(links, mechanism)
    return (
        jnp.where(kink, 0.0, dot(column1, force) + coupling * cross(links.proximal1, acceleration)),
        jnp.where(kink, 0.0, dot(column2, force) + coupling * cross(links.proximal2, acceleration)),
    )


def advance(
    mechanism: Mechanism,
    motion: Motion,
    torque: Pair,
    dt: Scalar,
    substeps: int = 10,
    force: TipForce | None = None,
) -> Motion:
    """The motion after `dt` under a held torque, in semi-implicit Euler steps (first order).

    Each step h has both kinds of friction implicit:

        (M + b h) q̇⁺ = M q̇ + (τ + Jᵀ F − c) h + friction impulse,    q⁺ = q + q̇⁺ h

    The proximal links are carried along and turned a little each time, which is cheaper than
    their sines. The turns are summed apart from q, where float32 would lose them.
    """
    short = dt * (1 / substeps)

    def body(_: Array, carried: Any) -> Any:
        proximal1, proximal2, (turn1, turn2, *speeds) = carried
        links = geometry.close_loop(proximal1, proximal2, mechanism, _height)
        dq1, dq2 = _next_speeds(mechanism, links, (speeds[0], speeds[1]), torque, short, force)
        moved = Motion(turn1 + dq1 * short, turn2 + dq2 * short, dq1, dq2)
        return _turned(proximal1, dq1 * short), _turned(proximal2, dq2 * short), moved

    proximal = geometry.proximal_links(motion.q1, motion.q2, mechanism)
    unmoved = motion._replace(q1=jnp.zeros_like(motion.q1), q2=jnp.zeros_like(motion.q2))
    *_, moved = jax.lax.fori_loop(0, substeps, body, (*proximal, unmoved))
    return moved._replace(q1=motion.q1 + moved.q1, q2=motion.q2 + moved.q2)


def _next_speeds(
    mechanism: Mechanism,
    links: Links,
    speeds: Pair,
    torque: Pair,
    dt: Scalar,
    force: TipForce | None,
) -> Pair:
    mass = mass_matrix(mechanism, links)
    bias1, bias2 = coriolis(mechanism, links, *speeds)
    torque1, torque2 = torque[0] - bias1, torque[1] - bias2
    if force is not None:
        column1, column2 = geometry.jacobian_columns(links)
        push = force(links.tip, tip_velocity(links, *speeds))
        torque1, torque2 = torque1 + dot(column1, push), torque2 + dot(column2, push)
    momentum1, momentum2 = mass.times(*speeds)
    drag = mechanism.viscous_friction * dt
    return speeds_after_friction(
        MassMatrix(mass.m11 + drag, mass.m12, mass.m22 + drag),
        (momentum1 + torque1 * dt, momentum2 + torque2 * dt),
        (mechanism.coulomb_friction * dt,) * 2,
    )


def _turned(link: Planar, angle: Scalar) -> Planar:
    """The link turned by a small angle, with an error of order angle⁵."""
    square = angle * angle
    sine, cosine = angle * (1 - square * (1 / 6)), 1 - square * (0.5 - square * (1 / 24))
    return Planar(cosine * link.x - sine * link.y, cosine * link.y + sine * link.x)


def _height(square: Array) -> Array:
    return jnp.sqrt(jnp.maximum(square, _LEAST_HEIGHT**2))


def _lumped_masses(mechanism: Mechanism) -> Pair:
    """m_E and μ of the kinetic energy."""
    return mechanism.handle_mass + mechanism.distal_mass * (2 / 3), mechanism.distal_mass * (1 / 6)
