"""Regulated pure pursuit (Macenski, Singh, Martín and Ginés, 2023), with Nav2's parameter names.

The robot drives the arc to the carrot: the first point ahead on the path that is a look-ahead
distance away. It slows down in tight arcs and near the end, and turns on the spot where the carrot
is far to one side, and at the goal.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, optional
from wmrbatch.core.path import Path
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.kinematics import Pose

NAV2_DEFAULTS: dict[str, Any] = {
    **{"desired_linear_vel": 0.5, "lookahead_dist": 0.6},
    **{"use_velocity_scaled_lookahead_dist": False, "lookahead_time": 1.5},
    **{"min_lookahead_dist": 0.3, "max_lookahead_dist": 0.9},
    "use_regulated_linear_velocity_scaling": True,
    **{"regulated_linear_scaling_min_radius": 0.9, "regulated_linear_scaling_min_speed": 0.25},
    **{"approach_velocity_scaling_dist": 0.6, "min_approach_linear_velocity": 0.05},
    **{"use_rotate_to_heading": True, "rotate_to_heading_min_angle": 0.785},
    **{"rotate_to_heading_angular_vel": 1.8, "max_angular_accel": 3.2},
    **{"xy_goal_tolerance": 0.25, "yaw_goal_tolerance": 0.25},
}
_TINY = 1e-6


class PursuitGains(Parameters):
    """What is left null has Nav2's default. The last two are its goal checker's."""

    desired_linear_vel: float | None = optional("m/s", above=0)
    lookahead_dist: float | None = optional("m", above=0)
    use_velocity_scaled_lookahead_dist: bool | None = None
    lookahead_time: float | None = optional("s", above=0)
    min_lookahead_dist: float | None = optional("m", above=0)
    max_lookahead_dist: float | None = optional("m", above=0)
    use_regulated_linear_velocity_scaling: bool | None = None
    regulated_linear_scaling_min_radius: float | None = optional("m", at_least=0)
    regulated_linear_scaling_min_speed: float | None = optional("m/s", at_least=0)
    approach_velocity_scaling_dist: float | None = optional("m", at_least=0)
    min_approach_linear_velocity: float | None = optional("m/s", at_least=0)
    use_rotate_to_heading: bool | None = None
    rotate_to_heading_min_angle: float | None = optional("rad", above=0)
    rotate_to_heading_angular_vel: float | None = optional("rad/s", above=0)
    max_angular_accel: float | None = optional("rad/s²", above=0)
    xy_goal_tolerance: float | None = optional("m", above=0)
    yaw_goal_tolerance: float | None = optional("rad", above=0)


class Pursuit(NamedTuple):
    """What the law remembers. The flags are 0 or 1, and stay set."""

    progress: Scalar = 0.0  # m along the path
    v: Scalar = 0.0  # what it last asked for
    omega: Scalar = 0.0
    at_goal: Scalar = 0.0
    is_done: Scalar = 0.0


def pursue(
    gains: Any,
    memory: Pursuit,
    pose: Pose,
    path: Path,
    last_heading: Any,
    speed: Scalar,
    dt: Scalar,
) -> Pursuit:
    """The next memory, with the speed and turn rate to drive at. `speed` is the measured one."""
    progress, off_path = path.nearest(pose.x, pose.y, memory.progress)
    look_ahead = gains.lookahead_dist
    if gains.use_velocity_scaled_lookahead_dist:
        look_ahead = abs(speed) * gains.lookahead_time  # type: ignore[assignment]
        look_ahead = jnp.clip(look_ahead, gains.min_lookahead_dist, gains.max_lookahead_dist)
    ahead, left = _carrot(pose, path, progress, off_path, look_ahead)
    curvature = 2 * left / jnp.maximum(ahead * ahead + left * left, _TINY)

    end_x, end_y = path.at(path.length)
    to_goal, remaining = fastmath.hypot(end_x - pose.x, end_y - pose.y), path.length - progress
    v = _regulated_speed(gains, curvature, to_goal, remaining)
    omega: Scalar = v * curvature

    is_there = (to_goal < gains.xy_goal_tolerance) & (remaining < 2 * gains.xy_goal_tolerance)
    at_goal = is_done = jnp.where(is_there, 1.0, memory.at_goal)
    if gains.use_rotate_to_heading:
        to_face = 0.0 if last_heading is None else fastmath.wrap(last_heading - pose.theta)
        is_facing = jnp.abs(to_face) < gains.yaw_goal_tolerance
        is_done = jnp.where(is_facing, at_goal, memory.is_done)
        angle = jnp.where(at_goal > 0, to_face, fastmath.atan2(left, ahead))
        turns = (at_goal > 0) | (jnp.abs(angle) > gains.rotate_to_heading_min_angle)
        v, omega = fastmath.choose(
            turns, (0.0, _turn_rate(gains, angle, memory.omega, dt)), (v, omega)
        )
    v, omega = fastmath.choose(is_done > 0, (0.0, 0.0), (v, omega))
    return Pursuit(progress, v, omega, at_goal, is_done)


def _carrot(
    pose: Pose, path: Path, progress: Scalar, off_path: Scalar, look_ahead: Scalar
) -> tuple[Scalar, Scalar]:
    """In the robot's frame. The first guess is right for a straight path."""
    along = progress + fastmath.sqrt(look_ahead**2 - off_path**2)
    x, y = path.at(along)
    for _ in range(3):
        along = jnp.maximum(along + look_ahead - fastmath.hypot(x - pose.x, y - pose.y), progress)
        x, y = path.at(along)
    return kinematics.to_robot_frame(x - pose.x, y - pose.y, pose.theta)


def _regulated_speed(gains: Any, curvature: Scalar, to_goal: Scalar, remaining: Scalar) -> Scalar:
    v = gains.desired_linear_vel
    if gains.use_regulated_linear_velocity_scaling:
        tightness = jnp.maximum(jnp.abs(curvature) * gains.regulated_linear_scaling_min_radius, 1.0)
        v = jnp.minimum(jnp.maximum(v / tightness, gains.regulated_linear_scaling_min_speed), v)
    slowed = v * to_goal / jnp.maximum(gains.approach_velocity_scaling_dist, _TINY)
    slowed = jnp.minimum(jnp.maximum(slowed, gains.min_approach_linear_velocity), v)
    return jnp.where(remaining < gains.approach_velocity_scaling_dist, slowed, v)


def _turn_rate(gains: Any, angle: Scalar, before: Scalar, dt: Scalar) -> Scalar:
    """On the spot, no faster than lets it stop at the angle."""
    most = fastmath.sqrt(2 * gains.max_angular_accel * jnp.abs(angle))
    wanted = jnp.sign(angle) * jnp.minimum(gains.rotate_to_heading_angular_vel, most)
    return limited(wanted, before, gains.max_angular_accel * dt)


def limited(wanted: Scalar, before: Scalar, change: Scalar) -> Scalar:
    """As near to what is wanted as this much change allows."""
    return before + fastmath.clip(wanted - before, -change, change)
