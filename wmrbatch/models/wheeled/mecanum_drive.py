"""A mecanum robot whose motors take raw commands, and what its controller believes about it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Parameters, Scalar, Vector, fields, number
from wmrbatch.core.tick import Tick
from wmrbatch.models import motor
from wmrbatch.models.delay import Delayed, Transit
from wmrbatch.models.wheeled import kinematics, mecanum, speed_curve
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.speed_curve import Measurement

WHEELS = ("fl", "fr", "bl", "br")

Four = tuple[Scalar, ...]
"""A value for each of `WHEELS`."""


class Trim(Vector):
    """One row of a table: the extra command with which the right motors keep up."""

    command: float = number("counts", above=0)
    front: float = number("counts")
    back: float = number("counts")


class Robot(Delayed):
    """The true robot. Its speed tables describe the left motors, at battery level 1."""

    wheel_radius: float = number("m", above=0, role="plant")
    wheel_radius_multiplier_fl: float = number(default=1.0, above=0)
    wheel_radius_multiplier_fr: float = number(default=1.0, above=0)
    wheel_radius_multiplier_bl: float = number(default=1.0, above=0)
    wheel_radius_multiplier_br: float = number(default=1.0, above=0)
    lx: float = number("m", above=0, role="plant")
    ly: float = number("m", above=0, role="plant")
    drive_table: tuple[Measurement, ...]  # driving straight
    turn_table: tuple[Measurement, ...]  # turning on the spot
    trim_table: tuple[Trim, ...]
    dead_band: float = number("counts", at_least=0, role="plant", assumed=True)
    max_command: float = number("counts", above=0, assumed=True)
    imbalance: float = number(above=-1, role="plant")  # the right side's weakness beyond its trim
    battery: float = number(above=0, role="plant")
    time_constant: float = number("s", at_least=0, role="plant")
    slip: float = number(at_least=0, at_most=1, role="plant", assumed=True)
    turn_slip: float = number(at_least=0, at_most=1, role="plant", assumed=True)
    turn_slip_time: float = number("s", at_least=0, assumed=True)


class Estimator(Parameters):
    """The pose sensor, and what the controller believes. A belief left null is the truth."""

    noise_pos: float = number("m", at_least=0, assumed=True)
    noise_angle: float = number("rad", at_least=0, assumed=True)
    wheel_radius: float | None = number("m", default=None, above=0)
    wheel_radius_multiplier_fl: float | None = number(default=None, above=0)
    wheel_radius_multiplier_fr: float | None = number(default=None, above=0)
    wheel_radius_multiplier_bl: float | None = number(default=None, above=0)
    wheel_radius_multiplier_br: float | None = number(default=None, above=0)
    lx: float | None = number("m", default=None, above=0)
    ly: float | None = number("m", default=None, above=0)
    drive_table: tuple[Measurement, ...] | None = None
    turn_table: tuple[Measurement, ...] | None = None
    trim_table: tuple[Trim, ...] | None = None
    dead_band: float | None = number("counts", default=None, at_least=0)

    def believing(self, robot: Robot) -> "Estimator":
        """The estimator with each belief that was left null set to the truth."""
        unset = [name for name in fields(Estimator) if getattr(self, name) is None]
        return dataclasses.replace(self, **{name: getattr(robot, name) for name in unset})


class DriveState(NamedTuple):
    """The robot at one instant."""

    pose: Pose
    motors: Four  # rad/s, before slip
    in_transit: tuple[Transit, ...]  # commands that have yet to arrive
    turn_slip: Scalar  # the share of the turn rate that the floor takes now


def at_rest(robot: Robot, pose: Pose) -> DriveState:
    """The robot standing still at `pose`."""
    pose = Pose(pose.x, pose.y, fastmath.wrap(pose.theta))
    return DriveState(pose, (0.0,) * 4, (robot.nothing_sent(),) * 4, 0.0)


def wheel_speeds_for(model: Any, vx: Scalar, vy: Scalar, turn_rate: Scalar) -> Four:
    """The wheel speeds that give this motion, according to a `Robot` or an `Estimator`."""
    speeds = mecanum.inverse(vx, vy, turn_rate, model.wheel_radius, model.lx, model.ly)
    return tuple(u * (1 / m) for u, m in zip(speeds, _multipliers(model), strict=True))


def commands_for(model: Any, speeds: Four) -> Four:
    """The commands that give these wheel speeds, according to a `Robot` or an `Estimator`."""
    return _between_tables(speed_curve.command_for, model, speeds)


def trimmed(table: Sequence[Trim], commands: Four, undo: bool = False) -> Four:
    """The commands with the right side's raised to keep up with the left, or the inverse."""

    def shifted(command: Scalar, column: str) -> Scalar:
        knots = [(0.0, 0.0), *((row.command, getattr(row, column)) for row in table)]
        if undo:
            knots = [(plain + extra, -extra) for plain, extra in knots]
        trim = jnp.sign(command) * speed_curve.interpolate(knots, jnp.abs(command))
        return command + lifted(trim, lambda: 0.0)

    fl, fr, bl, br = commands
    return fl, shifted(fr, "front"), bl, shifted(br, "back")


def steady_speeds(robot: Robot, commands: Four) -> Four:
    """The speeds at which the motors settle. The battery scales a command, as it does a voltage."""
    left, right = robot.battery, robot.battery / (1 + robot.imbalance)
    fl, fr, bl, br = trimmed(robot.trim_table, commands, undo=True)
    felt = fl * left, fr * right, bl * left, br * right
    return _between_tables(speed_curve.speed_at, robot, felt)


def drive(robot: Robot, state: DriveState, commands: Four, tick: Tick) -> DriveState:
    """The robot one step later, given commands that are within its limit."""
    sent = [robot.send(*pair, tick.dt) for pair in zip(state.in_transit, commands, strict=True)]
    in_transit, due = tuple(x for x, _ in sent), tuple(arrival.mean for _, arrival in sent)
    factor = motor.lag_factor(robot.time_constant, tick.dt)
    steady = steady_speeds(robot, due)
    motors = tuple(motor.lag(u, to, factor) for u, to in zip(state.motors, steady, strict=True))
    u1, u2, u3, u4 = (
        u * m * (1 - tick.uniform(robot.slip))
        for u, m in zip(motors, _multipliers(robot), strict=True)
    )
    vx, vy, turn_rate = mecanum.forward(u1, u2, u3, u4, robot.wheel_radius, robot.lx, robot.ly)

    # A stationary Gauss-Markov process: grip drifts slowly, and does not average out in a turn.
    memory = jnp.where(tick.first, 0.0, motor.lag_factor(robot.turn_slip_time, tick.dt))
    slip = memory * state.turn_slip + fastmath.sqrt(1 - memory**2) * tick.normal(robot.turn_slip)

    x, y, theta = state.pose
    dx, dy = kinematics.to_world_frame(vx * tick.dt, vy * tick.dt, theta)
    pose = Pose(x + dx, y + dy, fastmath.wrap(theta + turn_rate * (1 - slip) * tick.dt))
    return DriveState(pose, motors, in_transit, slip)


def _multipliers(model: Any) -> Four:
    return tuple(getattr(model, f"wheel_radius_multiplier_{wheel}") for wheel in WHEELS)


def _between_tables(curve: Callable[..., Scalar], model: Any, values: Four) -> Four:
    """Read both tables, and weigh them by how much of the motion is turning."""
    fl, fr, bl, br = values
    ahead, left, around = (jnp.abs(x) for x in mecanum.forward(fl, fr, bl, br, 1.0, 1.0, 0.0))
    turning = lifted(around / (ahead + left + around + 1e-9), lambda: 0.0)
    return tuple(
        (1 - turning) * curve(model.drive_table, model.dead_band, value)
        + turning * curve(model.turn_table, model.dead_band, value)
        for value in values
    )
