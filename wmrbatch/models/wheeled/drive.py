"""The differential-drive robot: speed limits, command delay, motor lag, slip and motion."""

from typing import NamedTuple

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.tick import Tick
from wmrbatch.models import motor
from wmrbatch.models.delay import MAX_DELAY_STEPS, DelayLine, delay_line, delay_step
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.kinematics import Pose

Limits = tuple[Scalar, Scalar]


class Wheels(NamedTuple):
    """A value for each wheel."""

    right: Scalar = 0.0
    left: Scalar = 0.0


class Geometry(NamedTuple):
    """A robot's dimensions, true or believed, in metres. A multiplier scales one wheel's radius."""

    wheel_radius: Scalar
    base_diameter: Scalar
    multiplier: Wheels

    def twist(self, wheels: Wheels) -> tuple[Scalar, Scalar]:
        """Speed and turn rate at these wheel speeds."""
        right, left = wheels.right * self.multiplier.right, wheels.left * self.multiplier.left
        return kinematics.forward(right, left, self.wheel_radius, self.base_diameter)

    def wheels(self, speed: Scalar, turn_rate: Scalar) -> Wheels:
        """The wheel speeds that give this speed and turn rate."""
        right, left = kinematics.inverse(speed, turn_rate, self.wheel_radius, self.base_diameter)
        return Wheels(right * (1 / self.multiplier.right), left * (1 / self.multiplier.left))


class Robot(Parameters):
    """The true robot. A wheel's own limit wins over the common one; an unset lower is −upper."""

    wheel_radius: float = number("m", above=0, role="plant")
    wheel_radius_multiplier_r: float = number(default=1.0, above=0)
    wheel_radius_multiplier_l: float = number(default=1.0, above=0)
    base_diameter: float = number("m", above=0, role="plant")
    body_radius: float = number("m", default=0.0, at_least=0)
    max_wheel_speed: float = number("rad/s", above=0, role="plant")
    max_wheel_speed_r: float | None = number("rad/s", default=None, above=0, role="plant")
    max_wheel_speed_l: float | None = number("rad/s", default=None, above=0, role="plant")
    min_wheel_speed: float | None = number("rad/s", default=None)
    min_wheel_speed_r: float | None = number("rad/s", default=None)
    min_wheel_speed_l: float | None = number("rad/s", default=None)
    time_constant: float = number("s", default=0.0, at_least=0, role="plant")
    delay_steps: int = number("steps", default=0, at_least=0, at_most=MAX_DELAY_STEPS, role="delay")
    slip_r: float = number(default=0.0, at_least=0, at_most=1, role="plant")
    slip_l: float = number(default=0.0, at_least=0, at_most=1, role="plant")

    @property
    def geometry(self) -> Geometry:
        """Its true dimensions."""
        multiplier = Wheels(self.wheel_radius_multiplier_r, self.wheel_radius_multiplier_l)
        return Geometry(self.wheel_radius, self.base_diameter, multiplier)

    @property
    def limits(self) -> tuple[Limits, Limits]:
        """The lowest and highest command of the right wheel, and of the left."""

        def of_wheel(low: Scalar | None, high: Scalar | None) -> Limits:
            high = self.max_wheel_speed if high is None else high
            low = self.min_wheel_speed if low is None else low
            return -high if low is None else low, high

        return (
            of_wheel(self.min_wheel_speed_r, self.max_wheel_speed_r),
            of_wheel(self.min_wheel_speed_l, self.max_wheel_speed_l),
        )


class DriveState(NamedTuple):
    """The robot at one instant."""

    pose: Pose
    motors: Wheels  # rad/s, before slip
    in_transit: tuple[DelayLine, DelayLine]  # commands that have yet to arrive


def at_rest(robot: Robot, pose: Pose) -> DriveState:
    """The robot standing still at `pose`."""
    line = delay_line(robot.delay_steps)
    return DriveState(Pose(pose.x, pose.y, fastmath.wrap(pose.theta)), Wheels(), (line, line))


def saturate(limits: tuple[Limits, Limits], command: Wheels) -> Wheels:
    """The command within each wheel's limits."""
    return Wheels(*(fastmath.clip(x, *lim) for x, lim in zip(command, limits, strict=True)))


def is_saturated(robot: Robot, command: Wheels) -> Scalar:
    """Whether either command is at one of its limits."""
    (low_r, high_r), (low_l, high_l) = robot.limits
    right, left = command
    return (right <= low_r) | (right >= high_r) | (left <= low_l) | (left >= high_l)


def drive(robot: Robot, state: DriveState, command: Wheels, tick: Tick) -> DriveState:
    """The robot one step later, given a command that is within its limits."""
    line_r, due_r = delay_step(state.in_transit[0], command.right)
    line_l, due_l = delay_step(state.in_transit[1], command.left)
    factor = motor.lag_factor(robot.time_constant, tick.dt)
    motors = Wheels(
        motor.lag(state.motors.right, due_r, factor), motor.lag(state.motors.left, due_l, factor)
    )
    ground = Wheels(
        motors.right * (1 - tick.uniform(robot.slip_r)),
        motors.left * (1 - tick.uniform(robot.slip_l)),
    )
    pose = kinematics.advance(state.pose, *robot.geometry.twist(ground), tick.dt)
    return DriveState(pose, motors, (line_r, line_l))
