"""Kinematics and statics of the planar five-bar linkage, public as `wmrbatch.fivebar`.

            E            Motors at O = (0, 0) and C = (l0, 0) turn OA and CB by q1 and q2 from +x.
      l2  /   \\  l3      The tip E is the solution left of the line from A to B: the upper one,
        A       B        as long as the elbows do not cross.
      l1 \\     / l4
          O---C

Functions take numbers or arrays, which broadcast, as do the lengths of a `Linkage`. They work
under `jax.jit`, `jax.vmap` and `jax.grad`. Angles at which the linkage cannot be assembled give
NaN. The default `Linkage` is the device of P. Mponitsis's thesis (University of Ioannina, 2025).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from wmrbatch.core import fastmath
from wmrbatch.errors import InputError
from wmrbatch.models.fivebar import geometry
from wmrbatch.models.fivebar.geometry import Linkage, Links, Planar, cross, dot

__all__ = [
    "Linkage",
    "elbows",
    "forward",
    "inverse",
    "jacobian",
    "joint_torques",
    "nearest_reachable",
    "passive_angles",
    "reachable",
    "singularity_distance",
    "tip_force",
]

THESIS = Linkage()
MARGIN = math.radians(2)
"""A pose counts as singular when two links that meet are within this angle of a straight line."""


_F = TypeVar("_F", bound=Callable[..., Any])


def _compiled(function: _F) -> _F:
    """Compile a function whole, not operation by operation, and let it take any array-like."""
    jitted = jax.jit(function)

    def convert(value: Any) -> Any:
        return value if isinstance(value, Linkage) else jnp.asarray(value, dtype=float)

    @functools.wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        return jitted(*map(convert, values), **{name: convert(x) for name, x in named.items()})

    return cast(_F, call)


@_compiled
def forward(q1: ArrayLike, q2: ArrayLike, linkage: Linkage = THESIS) -> Planar:
    """The tip position (x, y) for these motor angles."""
    return _links(q1, q2, linkage).tip


@_compiled
def elbows(q1: ArrayLike, q2: ArrayLike, linkage: Linkage = THESIS) -> tuple[Planar, Planar]:
    """The positions (x, y) of A and of B."""
    links = _links(q1, q2, linkage)
    return links.proximal1, Planar(linkage.l0 + links.proximal2.x, links.proximal2.y)


def inverse(
    x: ArrayLike, y: ArrayLike, linkage: Linkage = THESIS, *, check: bool = True
) -> tuple[Array, Array]:
    """The motor angles (q1, q2) that put the tip at (x, y), with both elbows outwards.

    q1 = atan2(y, x) + ∠AOE and q2 = atan2(y, x − l0) − ∠BCE, continuous over the workspace.
    A point that is not `reachable` raises `InputError`, which names the nearest one that is.
    With `check=False`, or while JAX traces the call, such a point gives NaN instead.
    """
    if check and not _traced(x, y, linkage):
        require_reachable(x, y, linkage)
    return _inverse(x, y, linkage)


@_compiled
def _inverse(x: ArrayLike, y: ArrayLike, linkage: Linkage) -> tuple[Array, Array]:
    tip = Planar(x, y)
    links = geometry.links_at_tip(*tip, linkage, fastmath.sqrt)
    valid = reachable(x, y, linkage)
    q1 = _motor_angle(links.proximal1, tip)
    q2 = _motor_angle(links.proximal2, Planar(tip.x - linkage.l0, tip.y))
    return jnp.where(valid, q1, jnp.nan), jnp.where(valid, q2, jnp.nan)


@_compiled
def passive_angles(q1: ArrayLike, q2: ArrayLike, linkage: Linkage = THESIS) -> tuple[Array, Array]:
    """(θ3, θ4) = (π − ∠CBE, π + ∠OAE): the counter-clockwise turns from CB to BE and OA to AE."""
    links = _links(q1, q2, linkage)
    return _turn(links.proximal2, links.distal2), math.tau + _turn(links.proximal1, links.distal1)


@_compiled
def jacobian(q1: ArrayLike, q2: ArrayLike, linkage: Linkage = THESIS) -> Array:
    """J with Ė = J q̇, in closed form. The last two axes are (x, y) and (q1, q2)."""
    columns = geometry.jacobian_columns(_links(q1, q2, linkage))
    return jnp.stack([jnp.stack(column, axis=-1) for column in columns], axis=-1)


@_compiled
def joint_torques(
    q1: ArrayLike, q2: ArrayLike, force_x: ArrayLike, force_y: ArrayLike, linkage: Linkage = THESIS
) -> tuple[Array, Array]:
    """The motor torques τ = Jᵀ F with which the tip exerts the force F."""
    column1, column2 = geometry.jacobian_columns(_links(q1, q2, linkage))
    force = Planar(force_x, force_y)
    return dot(column1, force), dot(column2, force)


@_compiled
def tip_force(
    q1: ArrayLike, q2: ArrayLike, torque1: ArrayLike, torque2: ArrayLike, linkage: Linkage = THESIS
) -> Planar:
    """The force F = J⁻ᵀ τ that the tip exerts under these motor torques."""
    return geometry.force_from_torques(_links(q1, q2, linkage), torque1, torque2)


@_compiled
def singularity_distance(q1: ArrayLike, q2: ArrayLike, linkage: Linkage = THESIS) -> Array:
    """The smallest angle by which two links that meet at A, B or E miss a straight line.

    At zero the tip loses a direction of motion (A or B), or the motors lose hold of it (E).
    """
    sines = geometry.bend_sines(_links(q1, q2, linkage), linkage)
    return jnp.arcsin(functools.reduce(jnp.minimum, map(jnp.abs, sines)))


def reachable(x: ArrayLike, y: ArrayLike, linkage: Linkage = THESIS, margin: float = MARGIN) -> Any:
    """Whether (x, y) is the upper solution of a pose with both elbows outwards.

    The pose must also be more than the angle `margin` (2° by default) from a singularity.
    """
    # NumPy for plain numbers: checking a configuration then compiles nothing.
    numbers: Any = jnp if _traced(x, y, linkage) else np
    if numbers is np:
        linkage = jax.tree.map(np.asarray, linkage)
    x, y = numbers.asarray(x, dtype=float), numbers.asarray(y, dtype=float)
    with np.errstate(all="ignore"):
        links = geometry.links_at_tip(x, y, linkage, numbers.sqrt)
        at_a, at_b, at_tip = geometry.bend_sines(links, linkage)
    least = math.sin(margin)
    uncrossed = links.distal1.x > links.distal2.x
    return (at_a > least) & (at_b > least) & (at_tip > least) & uncrossed


def nearest_reachable(
    x: float, y: float, linkage: Linkage = THESIS, margin: float = MARGIN
) -> Planar:
    """The `reachable` point nearest to one point. It is still reachable when given to 0.01 mm.

    A search over ever finer grids; it cannot be traced or batched.
    """
    if not (math.isfinite(x) and math.isfinite(y)):
        raise InputError(f"the point ({x}, {y}) is not finite.")
    if reachable(x, y, linkage, margin):
        return Planar(x, y)
    best, half_width = Planar(0.0, 0.0), float(linkage.l1 + linkage.l2)
    # A hundredth of a millimetre, or finer for a linkage shorter than 10 cm.
    decimals = max(5, 4 - math.floor(math.log10(half_width)))
    while half_width > 10.0**-decimals:
        offsets = np.linspace(-half_width, half_width, 301)
        xs, ys = np.round(np.meshgrid(best.x + offsets, best.y + offsets), decimals)
        inside = reachable(xs, ys, linkage, margin)
        if not inside.any():
            raise InputError("a linkage with these lengths l0 to l4 reaches no point.")
        index = np.argmin(np.where(inside, np.hypot(xs - x, ys - y), np.inf))
        best, half_width = Planar(float(xs.flat[index]), float(ys.flat[index])), half_width / 5
    return best


def require_reachable(x: Any, y: Any, linkage: Linkage, what: str = "the target") -> None:
    """Raise `InputError` for the first point that is not `reachable`, naming the nearest one."""
    inside = reachable(x, y, linkage)
    if inside.all():
        return
    x, y, linkage = jax.tree.map(
        lambda value: float(np.broadcast_to(value, inside.shape).flat[np.argmin(inside)]),
        (np.asarray(x), np.asarray(y), linkage),
    )
    nearest = nearest_reachable(x, y, linkage)
    singular = reachable(x, y, linkage, margin=0.0)
    cause = f"within {math.degrees(MARGIN):g}° of a singular pose" if singular else "out of reach"
    raise InputError(
        f"{what} ({x:.6g}, {y:.6g}) m is {cause}. "
        f"The nearest reachable point is ({nearest.x}, {nearest.y})."
    )


def _links(q1: ArrayLike, q2: ArrayLike, linkage: Linkage) -> Links:
    angle1, angle2 = jnp.broadcast_arrays(q1, q2)
    proximal = geometry.proximal_links(angle1, angle2, linkage)
    return geometry.close_loop(*proximal, linkage, _sqrt_to_rounding)


def _sqrt_to_rounding(square: Array) -> Array:
    """NaN for a negative number, unless rounding explains it, as in a fully stretched pose."""
    return jnp.where(square > -8 * jnp.finfo(square.dtype).eps, fastmath.sqrt(square), jnp.nan)


def _traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _turn(start: Planar, end: Planar) -> Array:
    return fastmath.atan2(cross(start, end), dot(start, end))


def _motor_angle(proximal: Planar, to_tip: Planar) -> Array:
    # The bearing is taken from +y, which puts its jump behind the base, outside the workspace.
    return math.pi / 2 + fastmath.atan2(-to_tip.x, to_tip.y) + _turn(to_tip, proximal)
