"""The polar law that takes a unicycle to a pose (Siegwart and Nourbakhsh)."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot

# Each switch has hysteresis, so that noise at its boundary cannot make it chatter.
_REVERSE_AGAIN = 0.75 * math.pi  # rad between the direction of travel and the goal
_LEAVE_PARKING = 3.0  # park radii


class Gains(Parameters):
    """The polar law's gains, and the distance at which it hands over to parking."""

    k_rho: float = number("1/s", role="gain")
    k_alpha: float = number("1/s", role="gain")
    k_beta: float = number("1/s", role="gain")
    park_radius: float = number("m", above=0)


class Mode(NamedTuple):
    """What the law remembers."""

    direction: Scalar = 0.0  # 1 forwards, −1 in reverse, 0 yet to be chosen
    parked: Scalar = 0.0


def polar_law(
    gains: Gains, mode: Mode, pose: Pose, goal: Knot
) -> tuple[Mode, tuple[Scalar, Scalar]]:
    """The next mode, and v = ±kρ ρ and ω = kα α + kβ β.

    ρ is the distance to the goal, α its bearing from the direction of travel, and
    β = wrap(θ_goal − θ − α). The bearing means nothing at ρ = 0, so near it the robot parks: v is
    kρ times the goal's distance ahead, and ω = kα wrap(θ_goal − θ). A goal without a heading has
    neither β nor that turn.
    """
    ahead, left = kinematics.to_robot_frame(goal.x - pose.x, goal.y - pose.y, pose.theta)
    rho = fastmath.hypot(ahead, left)
    parked = rho < gains.park_radius * jnp.where(mode.parked > 0, _LEAVE_PARKING, 1.0)

    keeps = mode.direction * ahead > rho * math.cos(_REVERSE_AGAIN)
    direction = jnp.where(keeps & (mode.direction != 0), mode.direction, 1 - 2.0 * (ahead < 0))
    alpha = fastmath.atan2(direction * left, direction * ahead)
    to_turn = beta = jnp.zeros_like(alpha)
    if goal.theta is not None:
        to_turn = fastmath.wrap(goal.theta - pose.theta)
        beta = fastmath.wrap(to_turn - alpha)

    speed = gains.k_rho * jnp.where(parked, ahead, direction * rho)
    turn_rate = jnp.where(
        parked, gains.k_alpha * to_turn, gains.k_alpha * alpha + gains.k_beta * beta
    )
    return Mode(jnp.where(parked, 0.0, direction), 1.0 * parked), (speed, turn_rate)


def stability_conditions(gains: Gains, has_heading: bool) -> dict[str, Scalar]:
    """What must be negative for s + kρ and s² + (kα − kρ) s − kρ kβ to have stable roots."""
    return {
        "k_rho > 0": -gains.k_rho,
        "k_alpha > k_rho": gains.k_rho - gains.k_alpha,
        **({"k_beta < 0": gains.k_beta} if has_heading else {}),
    }
