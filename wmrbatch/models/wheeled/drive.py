"""The differential-drive robot: command delay, motors, encoders, slip and motion."""

from typing import NamedTuple

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar, number
from wmrbatch.core.tick import Tick
from wmrbatch.models import encoder, motor
from wmrbatch.models.delay import Transit
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.motors import Limits, Motors, Wheels, spin
from wmrbatch.models.wheeled.pose_sensor import PoseSensor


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


class Robot(PoseSensor, Motors):
    """The true robot."""

    wheel_radius: float = number("m", above=0, role="plant", assumed=True)
    wheel_radius_multiplier_r: float = number(default=1.0, above=0)
    wheel_radius_multiplier_l: float = number(default=1.0, above=0)
    base_diameter: float = number("m", above=0, role="plant", assumed=True)
    body_radius: float = number("m", default=0.0, at_least=0)
    slip_r: float = number(default=0.0, at_least=0, at_most=1, role="plant", assumed=True)
    slip_l: float = number(default=0.0, at_least=0, at_most=1, role="plant", assumed=True)
    encoder_counts: float | None = number("1/turn", default=None, at_least=1, assumed=True)

    @property
    def geometry(self) -> Geometry:
        """Its true dimensions."""
        multiplier = Wheels(self.wheel_radius_multiplier_r, self.wheel_radius_multiplier_l)
        return Geometry(self.wheel_radius, self.base_diameter, multiplier)

    @property
    def is_continuous(self) -> bool:
        """Whether it has more than wmr-simulator's robot, whose speeds jump once in each step."""
        own = self.max_command, self.turn_time_constant, self.understeer, self.encoder_counts
        each = map(self.each, ("motor_gain", "dead_band", "breakaway", "max_wheel_acceleration"))
        return any(x is not None for x in (self.delay, *own, *each))


class DriveState(NamedTuple):
    """The robot at one instant."""

    pose: Pose
    motors: Wheels  # rad/s, before slip
    in_transit: tuple[Transit, Transit]  # commands that have yet to arrive
    counted: Wheels | None = None  # rad/s over the last step, as the encoders have it
    part_count: Wheels | None = None  # how far each encoder is from its last whole count

    @property
    def encoders(self) -> Wheels:
        """The speeds that the encoders give, before their noise."""
        return self.counted or self.motors


def at_rest(robot: Robot, pose: Pose) -> DriveState:
    """The robot standing still at `pose`."""
    pose, line = Pose(pose.x, pose.y, fastmath.wrap(pose.theta)), robot.nothing_sent()
    counted = Wheels() if robot.is_continuous else None
    return DriveState(
        pose, Wheels(), (line, line), counted, None if robot.encoder_counts is None else Wheels()
    )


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
    state, mean = turn_wheels(robot, state, command, tick.dt)
    ground = Wheels(
        mean.right * (1 - tick.uniform(robot.slip_r)), mean.left * (1 - tick.uniform(robot.slip_l))
    )
    move = kinematics.along_arc if robot.is_continuous else kinematics.advance
    return state._replace(pose=move(state.pose, *robot.geometry.twist(ground), tick.dt))


def turn_wheels(
    robot: Robot, state: DriveState, command: Wheels, dt: Scalar
) -> tuple[DriveState, Wheels]:
    """The motors and encoders one step later, and the wheels' mean speeds in that step."""
    line_r, right = robot.send(state.in_transit[0], command.right, dt)
    line_l, left = robot.send(state.in_transit[1], command.left, dt)
    state = state._replace(in_transit=(line_r, line_l))
    if not robot.is_continuous:
        factor, before = motor.lag_factor(robot.time_constant, dt), state.motors
        speeds = Wheels(
            motor.lag(before.right, right.newer, factor), motor.lag(before.left, left.newer, factor)
        )
        return state._replace(motors=speeds), speeds

    speeds, mean = spin(robot, state.motors, (right, left), dt)
    state = state._replace(motors=speeds, counted=mean)
    if robot.encoder_counts is None or state.part_count is None:
        return state, mean
    pairs = zip(state.part_count, mean, strict=True)
    parts, counted = zip(*(encoder.count(*x, robot.encoder_counts, dt) for x in pairs), strict=True)
    return state._replace(counted=Wheels(*counted), part_count=Wheels(*parts)), mean
