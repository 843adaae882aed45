"""What a differential-drive robot knows of itself: dead reckoning and the EKF."""

import dataclasses
from typing import Any, Literal, NamedTuple

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number, optional
from wmrbatch.models import delay
from wmrbatch.models.delay import History
from wmrbatch.models.wheeled import ekf, kinematics
from wmrbatch.models.wheeled.drive import Geometry, Robot, Wheels
from wmrbatch.models.wheeled.kinematics import Pose


class Estimator(Parameters):
    """What the robot believes. A belief left null is the truth."""

    type: Literal["dr", "kf"]
    wheel_radius: float | None = number("m", default=None, above=0)
    wheel_radius_multiplier_r: float | None = number(default=None, above=0)
    wheel_radius_multiplier_l: float | None = number(default=None, above=0)
    base_diameter: float | None = number("m", default=None, above=0)
    start: Pose | None = None
    noise_pos: float = number("m", default=0.0, at_least=0, assumed=True)
    noise_angle: float = number("rad", default=0.0, at_least=0, assumed=True)
    enc_angle_noise: float = number("rad", default=0.0, at_least=0, assumed=True)
    proc_pos_std: float = number("m", default=0.0, at_least=0)
    proc_theta_std: float = number("rad", default=0.0, at_least=0)
    compensate: bool | None = None  # for the motors and the pose's latency, by the beliefs below
    motor_gain_r: float | None = optional("rad/s per command", above=0)
    motor_gain_l: float | None = optional("rad/s per command", above=0)
    dead_band_r: float | None = optional("command", at_least=0)
    dead_band_l: float | None = optional("command", at_least=0)
    time_constant: float | None = optional("s", at_least=0)
    turn_time_constant: float | None = optional("s", at_least=0)
    delay: float | None = optional("s", at_least=0)
    pose_latency: float | None = optional("s", at_least=0, role="lateness")

    def believing(self, robot: Robot, start: Pose, dt: Scalar) -> "Estimator":
        """The estimator with each belief that was left null set to the truth."""
        truth: dict[str, Any] = {
            "wheel_radius": robot.wheel_radius,
            "wheel_radius_multiplier_r": robot.wheel_radius_multiplier_r,
            "wheel_radius_multiplier_l": robot.wheel_radius_multiplier_l,
            "base_diameter": robot.base_diameter,
            "start": start,
        }
        if self.compensate:
            truth |= zip(("motor_gain_r", "motor_gain_l"), robot.gains, strict=True)
            truth |= zip(("dead_band_r", "dead_band_l"), robot.dead_bands, strict=True)
            truth |= zip(("time_constant", "turn_time_constant"), robot.time_constants, strict=True)
            truth |= {"delay": robot.total_delay(dt), "pose_latency": robot.pose_latency}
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
    recent: Wheels | None = None  # the speeds' histories, to allow for the pose's latency


def first_belief(estimator: Estimator, standing: History) -> Belief:
    """The belief before any measurement. `standing` is a history of zeros."""
    assert estimator.start is not None, "System.complete fills it in"
    if estimator.type == "dr":
        return Belief(estimator.start, None)
    is_late = estimator.compensate and estimator.pose_latency is not None
    return Belief(
        estimator.start, ekf.Covariance(), Wheels(standing, standing) if is_late else None
    )


def update(
    estimator: Estimator, belief: Belief, wheels: Wheels, measured: Pose, is_new: Any, dt: Scalar
) -> Belief:
    """The belief after a period at these wheel speeds, and after the pose if that is new."""
    speed, turn_rate = estimator.geometry.twist(wheels)
    x, y, theta = belief.pose
    heading = theta + turn_rate * (dt / 2) if estimator.compensate else theta
    dx, dy = kinematics.displacement(heading, speed * dt)
    predicted = Pose(x + dx, y + dy, theta + turn_rate * dt)
    coasting = Pose(predicted.x, predicted.y, fastmath.wrap(predicted.theta))
    if belief.covariance is None:
        return Belief(coasting, None)

    q = estimator.proc_pos_std**2, estimator.proc_theta_std**2
    r = estimator.noise_pos**2, estimator.noise_angle**2
    covariance = ekf.predict(belief.covariance, dx, dy, *q)
    recent = belief.recent and Wheels(*map(delay.remember, belief.recent, wheels))  # type: ignore[arg-type]
    if recent:
        measured = _brought_up_to_date(estimator, measured, predicted.theta, recent, dt)
    corrected = ekf.update(predicted, covariance, measured, *r)
    return Belief(*fastmath.choose(is_new, corrected, (coasting, covariance)), recent)


def _brought_up_to_date(
    estimator: Any, measured: Pose, heading: Scalar, recent: Any, dt: Scalar
) -> Pose:
    """A late pose, plus the odometry since it was taken: an arc that ends at this heading."""
    turned = Wheels(*(delay.total(speeds, estimator.pose_latency / dt) * dt for speeds in recent))
    distance, angle = estimator.geometry.twist(turned)
    return kinematics.shifted(
        measured, Pose(*kinematics.displacement(heading - angle / 2, distance), angle)
    )
