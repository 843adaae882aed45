"""The geometric law that steers a unicycle along a timed reference."""

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.kinematics import Pose


def pose_law(
    pose: Pose, wanted: Pose, v_d: Scalar, omega_d: Scalar, kx: Scalar, ky: Scalar, ktheta: Scalar
) -> tuple[Scalar, Scalar]:
    """Speed and turn rate, from the errors (x_e, y_e, θ_e) in the robot's frame.

    v = v_d cos θ_e + kx x_e
    ω = ω_d + v_d (ky y_e + kθ sin θ_e) + kθ θ_e
    """
    ahead, left = kinematics.to_robot_frame(wanted.x - pose.x, wanted.y - pose.y, pose.theta)
    turn = fastmath.wrap(wanted.theta - pose.theta)
    sine, cosine = fastmath.sincos(turn)
    return v_d * cosine + kx * ahead, omega_d + v_d * (ky * left + ktheta * sine) + ktheta * turn
