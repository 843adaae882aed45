"""Planar poses, frame changes and differential-drive kinematics.

x points right, y up, and headings turn counter-clockwise. All functions are elementwise, so they
take scalars or arrays, and are differentiable.
"""

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar, Vector, number

__all__ = ["Pose", "advance", "forward", "inverse", "to_robot_frame", "to_world_frame"]


class Pose(Vector):
    """A position and heading in the world."""

    x: Scalar = number("m", axis=0)
    y: Scalar = number("m", axis=1)
    theta: Scalar = number("rad", default=0.0)


def forward(
    wheel_r: Scalar, wheel_l: Scalar, wheel_radius: Scalar, base_diameter: Scalar
) -> tuple[Scalar, Scalar]:
    """Speed v = r (u_r + u_l) / 2 and turn rate ω = r (u_r − u_l) / L, from wheel speeds."""
    return wheel_radius / 2 * (wheel_r + wheel_l), wheel_radius / base_diameter * (
        wheel_r - wheel_l
    )


def inverse(
    speed: Scalar, turn_rate: Scalar, wheel_radius: Scalar, base_diameter: Scalar
) -> tuple[Scalar, Scalar]:
    """Right and left wheel speeds (2v ± Lω) / 2r, from speed and turn rate."""
    rolling = speed * (1 / wheel_radius)
    turning = turn_rate * (base_diameter / (2 * wheel_radius))
    return rolling + turning, rolling - turning


def to_world_frame(ahead: Scalar, left: Scalar, heading: Scalar) -> tuple[Scalar, Scalar]:
    """The world components of a vector given in the frame of a robot with this heading."""
    sine, cosine = fastmath.sincos(heading)
    return ahead * cosine - left * sine, ahead * sine + left * cosine


def to_robot_frame(x: Scalar, y: Scalar, heading: Scalar) -> tuple[Scalar, Scalar]:
    """How far ahead and to the left a world vector points, for a robot with this heading."""
    sine, cosine = fastmath.sincos(heading)
    return x * cosine + y * sine, y * cosine - x * sine


def displacement(heading: Scalar, distance: Scalar) -> tuple[Scalar, Scalar]:
    """The world vector of a move straight ahead."""
    sine, cosine = fastmath.sincos(heading)
    return distance * cosine, distance * sine


def advance(pose: Pose, speed: Scalar, turn_rate: Scalar, dt: Scalar) -> Pose:
    """One Euler step: move along the old heading, then turn."""
    dx, dy = displacement(pose.theta, speed * dt)
    return Pose(pose.x + dx, pose.y + dy, fastmath.wrap(pose.theta + turn_rate * dt))


def along_arc(pose: Pose, speed: Scalar, turn_rate: Scalar, dt: Scalar) -> Pose:
    """One step of second order: move along the heading at its middle."""
    dx, dy = displacement(pose.theta + turn_rate * (dt / 2), speed * dt)
    return Pose(pose.x + dx, pose.y + dy, fastmath.wrap(pose.theta + turn_rate * dt))


def shifted(pose: Pose, by: Pose) -> Pose:
    """The sum, part by part."""
    return Pose(pose.x + by.x, pose.y + by.y, pose.theta + by.theta)
