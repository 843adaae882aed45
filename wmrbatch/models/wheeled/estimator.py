"""What a differential-drive robot knows of itself: dead reckoning and the EKF."""

import dataclasses
from typing import Any, Literal, NamedTuple

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.models.wheeled import ekf, kinematics
from wmrbatch.models.wheeled.drive import Geometry, Robot, Wheels
from wmrbatch.models.wheeled.kinematics import Pose


class Estimator(Parameters):
    """The sensors, and what the robot believes. A belief left null is the truth."""

    type: Literal["dr", "kf"]
    wheel_radius: float | None = number("m", default=None, above=0)
    wheel_radius_multiplier_r: float | None = number(default=None, above=0)
    wheel_radius_multiplier_l: float | None = number(default=None, above=0)
    base_diameter: float | None = number("m", default=None, above=0)
    start: Pose | None = None
    noise_pos: float = number("m", default=0.0, at_least=0)
    noise_angle: float = number("rad", default=0.0, at_least=0)
    enc_angle_noise: float = number("rad", default=0.0, at_least=0)
    proc_pos_std: float = number("m", default=0.0, at_least=0)
    proc_theta_std: float = number("rad", default=0.0, at_least=0)

    def believing(self, robot: Robot, start: Pose) -> "Estimator":
        """The estimator with each belief that was left null set to the truth."""
        truth: dict[str, Any] = {
            "wheel_radius": robot.wheel_radius,
            "wheel_radius_multiplier_r": robot.wheel_radius_multiplier_r,
            "wheel_radius_multiplier_l": robot.wheel_radius_multiplier_l,
            "base_diameter": robot.base_diameter,
            "start": start,
        }
        unset = {name: value for name, value in truth.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **unset)

    @property
    def geometry(self: Any) -> Geometry:
        """The believed dimensions, once `believing` has filled them in."""
        multiplier = Wheels(self.wheel_radius_multiplier_r, self.wheel_radius_multiplier_l)
        return Geometry(self.wheel_radius, self.base_diameter, multiplier)


class Belief(NamedTuple):
    """The estimator's state. Dead reckoning has no covariance."""

    pose: Pose
    covariance: ekf.Covariance | None


def first_belief(estimator: Estimator) -> Belief:
    """The belief before any measurement."""
    assert estimator.start is not None, "System.complete fills it in"
    return Belief(estimator.start, ekf.Covariance() if estimator.type == "kf" else None)


def update(
    estimator: Estimator, belief: Belief, wheels: Wheels, measured: Pose, is_new: Any, dt: Scalar
) -> Belief:
    """The belief after a period at these wheel speeds, and after the pose if that is new."""
    speed, turn_rate = estimator.geometry.twist(wheels)
    x, y, theta = belief.pose
    dx, dy = kinematics.displacement(theta, speed * dt)
    predicted = Pose(x + dx, y + dy, theta + turn_rate * dt)
    coasting = Pose(predicted.x, predicted.y, fastmath.wrap(predicted.theta))
    if belief.covariance is None:
        return Belief(coasting, None)

    q = estimator.proc_pos_std**2, estimator.proc_theta_std**2
    r = estimator.noise_pos**2, estimator.noise_angle**2
    covariance = ekf.predict(belief.covariance, dx, dy, *q)
    corrected = Belief(*ekf.update(predicted, covariance, measured, *r))
    return fastmath.choose(is_new, corrected, Belief(coasting, covariance))
