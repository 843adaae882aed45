"""An extended Kalman filter for a planar pose that is measured directly (H = I).

Q and R are diagonal, so the update is three scalar ones and inverts no matrix. In that form it
holds in float32 when Q, R or both are zero, or many orders of magnitude apart.
"""

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar
from wmrbatch.models.wheeled.kinematics import Pose

# No variance counts as less when dividing, so an exact measurement wins over an exact prediction.
_LEAST_VARIANCE = 1e-18


class Covariance(NamedTuple):
    """The six distinct entries of P; `t` stands for θ."""

    xx: Scalar = 0.05**2
    xy: Scalar = 0.0
    xt: Scalar = 0.0
    yy: Scalar = 0.05**2
    yt: Scalar = 0.0
    tt: Scalar = math.radians(5) ** 2


def predict(p: Covariance, dx: Scalar, dy: Scalar, q_pos: Scalar, q_theta: Scalar) -> Covariance:
    """F P Fᵀ + Q after a move by (dx, dy), where F is I except F₀₂ = −dy and F₁₂ = dx."""
    xt, yt = p.xt - dy * p.tt, p.yt + dx * p.tt
    # A few roundings' worth keeps P positive definite where Q = 0 would leave it singular.
    margin = 1 + 8 * float(jnp.finfo(jnp.result_type(dx)).eps)
    return Covariance(
        xx=(p.xx - dy * (p.xt + xt)) * margin + q_pos,
        xy=p.xy + dx * p.xt - dy * yt,
        xt=xt,
        yy=(p.yy + dx * (p.yt + yt)) * margin + q_pos,
        yt=yt,
        tt=p.tt + q_theta,
    )


def update(
    prior: Pose, p: Covariance, measured: Pose, r_pos: Scalar, r_theta: Scalar
) -> tuple[Pose, Covariance]:
    """The estimate and (I − K) P after a measurement, with K = P (P + R)⁻¹."""
    heading_error = fastmath.wrap(measured.theta - prior.theta)
    first, p_first = _measure("txy", prior, p, heading_error, r_theta)
    second, p_second = _measure("xyt", first, p_first, measured.x - first.x, r_pos)
    third, p_third = _measure("yxt", second, p_second, measured.y - second.y, r_pos)
    return Pose(third.x, third.y, fastmath.wrap(third.theta)), p_third


def _measure(
    order: str, pose: Pose, p: Covariance, residual: Scalar, r: Scalar
) -> tuple[Pose, Covariance]:
    """The Kalman update by a measurement, with variance r, of a: the first state in `order`."""
    pairs = itertools.combinations_with_replacement(order, 2)
    entries = ["".join(sorted(pair, key="xyt".index)) for pair in pairs]
    aa, ab, ac, bb, bc, cc = (getattr(p, entry) for entry in entries)
    variance = jnp.where(aa > _LEAST_VARIANCE, aa, _LEAST_VARIANCE)
    scale = 1 / (variance + r)
    gain = Pose(*((variance, ab, ac)[order.index(state)] * scale for state in "xyt"))
    k_a, k_b, k_c = (tuple(gain)["xyt".index(state)] for state in order)
    after = k_a * r, k_b * r, k_c * r, bb - k_b * ab, bc - k_b * ac, cc - k_c * ac
    moved = Pose(*(x + k * residual for x, k in zip(pose, gain, strict=True)))
    return moved, Covariance(**dict(zip(entries, after, strict=True)))
