"""An extended Kalman filter for a planar pose that is measured directly (H = I).

Q and R are diagonal, so the update is three scalar ones and inverts no matrix. In that form it
holds in float32 when Q, R or both are zero, or many orders of magnitude apart.
"""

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
    x, y, theta = prior
    xx, xy, xt, yy, yt, tt = p
    (theta, x, y), (tt, xt, yt, xx, xy, yy) = _measure_first(
        (theta, x, y), (tt, xt, yt, xx, xy, yy), fastmath.wrap(measured.theta - theta), r_theta
    )
    (x, y, theta), (xx, xy, xt, yy, yt, tt) = _measure_first(
        (x, y, theta), (xx, xy, xt, yy, yt, tt), measured.x - x, r_pos
    )
    (y, x, theta), (yy, xy, yt, xx, xt, tt) = _measure_first(
        (y, x, theta), (yy, xy, yt, xx, xt, tt), measured.y - y, r_pos
    )
    return Pose(x, y, fastmath.wrap(theta)), Covariance(xx, xy, xt, yy, yt, tt)


def _measure_first(
    mean: tuple[Scalar, ...], p: tuple[Scalar, ...], residual: Scalar, r: Scalar
) -> tuple[tuple[Scalar, ...], tuple[Scalar, ...]]:
    """The Kalman update of three states (a, b, c) by a measurement of a, with variance r."""
    a, b, c = mean
    aa, ab, ac, bb, bc, cc = p
    aa = jnp.where(aa > _LEAST_VARIANCE, aa, _LEAST_VARIANCE)
    scale = 1 / (aa + r)
    gain_a, gain_b, gain_c = aa * scale, ab * scale, ac * scale
    return (
        (a + gain_a * residual, b + gain_b * residual, c + gain_c * residual),
        (gain_a * r, gain_b * r, gain_c * r, bb - gain_b * ab, bc - gain_b * ac, cc - gain_c * ac),
    )
