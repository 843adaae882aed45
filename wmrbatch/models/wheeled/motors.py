"""The two motors of a differential-drive robot, and the body's inertia that couples them.

With c the command and u the speed, each wheel is pulled by

    pull = clip(gain · c − u, ±τ · max_wheel_acceleration) − gain · dead_band · sign(u)

Half the sum of the two pulls, over τ, accelerates the wheels' mean speed; half their difference,
over the turning τ, accelerates the part that turns the robot. A centre of mass off the axle adds
∓ understeer · (u_r − u_l) / 2 · the other wheel's speed to each pull, which does no work.
"""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Scalar, number, optional
from wmrbatch.models import motor
from wmrbatch.models.delay import Arrival, Delayed
from wmrbatch.models.friction import MassMatrix, speeds_after_friction

Limits = tuple[Scalar, Scalar]

_AT_REST = 0.01  # of the speed at the breakaway command; a slower wheel sticks again
_MOST_COUPLING = 0.99


class Wheels(NamedTuple):
    """A value for each wheel."""

    right: Scalar = 0.0
    left: Scalar = 0.0


class Motors(Delayed):
    """A wheel's own value wins over the common one, and what is null is not simulated."""

    max_wheel_speed: float = number("rad/s", above=0, role="plant", assumed=True)
    max_wheel_speed_r: float | None = optional("rad/s", above=0, role="plant")
    max_wheel_speed_l: float | None = optional("rad/s", above=0, role="plant")
    min_wheel_speed: float | None = optional("rad/s")
    min_wheel_speed_r: float | None = optional("rad/s")
    min_wheel_speed_l: float | None = optional("rad/s")
    command_unit: Literal["rad/s", "V", "pwm"] | None = None
    max_command: float | None = optional("command", above=0)  # what asks for max_wheel_speed
    time_constant: float = number("s", default=0.0, at_least=0, role="plant", assumed=True)
    turn_time_constant: float | None = optional("s", at_least=0, role="plant")
    understeer: float | None = optional("s/rad", role="plant")  # of a mass ahead of the axle
    motor_gain: float | None = optional("rad/s per command", above=0, role="plant")
    motor_gain_r: float | None = optional("rad/s per command", above=0, role="plant")
    motor_gain_l: float | None = optional("rad/s per command", above=0, role="plant")
    dead_band: float | None = optional("command", at_least=0, role="plant", assumed=True)
    dead_band_r: float | None = optional("command", at_least=0, role="plant")
    dead_band_l: float | None = optional("command", at_least=0, role="plant")
    # Friction opposes the motion. A driver's dead band comes off the command, and does not brake.
    dead_band_type: Literal["friction", "driver"] | None = None
    breakaway: float | None = optional("command", at_least=0, role="plant")
    breakaway_r: float | None = optional("command", at_least=0, role="plant")
    breakaway_l: float | None = optional("command", at_least=0, role="plant")
    max_wheel_acceleration: float | None = optional("rad/s²", above=0, role="plant", assumed=True)
    max_wheel_acceleration_r: float | None = optional("rad/s²", above=0, role="plant")
    max_wheel_acceleration_l: float | None = optional("rad/s²", above=0, role="plant")

    def each(self, name: str, otherwise: Any = None) -> Any:
        """The setting of this name for each wheel, or None if neither has it."""
        common = otherwise if getattr(self, name) is None else getattr(self, name)
        own = (getattr(self, f"{name}_{side}") for side in "rl")
        values = Wheels(*(common if x is None else x for x in own))
        return None if all(x is None for x in values) else values

    @property
    def command_per_speed(self) -> Scalar:
        """The command that asks for 1 rad/s, in the eyes of a controller with no motor model."""
        return 1.0 if self.max_command is None else self.max_command / self.max_wheel_speed

    @property
    def gains(self) -> Wheels:
        """Each wheel's steady speed for a unit of command."""
        return self.each("motor_gain", 1 / self.command_per_speed)

    @property
    def dead_bands(self) -> Wheels:
        """The command that each wheel loses."""
        return self.each("dead_band", 0.0)

    @property
    def time_constants(self) -> tuple[Scalar, Scalar]:
        """For driving, and for turning."""
        turning = self.turn_time_constant
        return self.time_constant, self.time_constant if turning is None else turning

    @property
    def limits(self) -> tuple[Limits, Limits]:
        """The lowest and highest command of the right wheel, and of the left."""
        lows, highs = self.each("min_wheel_speed") or (None, None), self.each("max_wheel_speed")
        right, left = (
            (-high if low is None else low, high) for low, high in zip(lows, highs, strict=True)
        )
        if self.max_command is None:
            return right, left
        full, top = self.max_command, self.max_wheel_speed
        right, left = ((low / top * full, high / top * full) for low, high in (right, left))
        return right, left

    def top_speeds(self) -> list[tuple[float, float]]:
        """The steady speeds at those limits. Not traced."""

        def steady(command: Any, gain: Any, dead_band: Any) -> float:
            return gain * (command - min(max(command, -dead_band), dead_band))

        motors = zip(self.limits, self.gains, self.dead_bands, strict=True)
        return [(steady(low, *rest), steady(high, *rest)) for (low, high), *rest in motors]


def spin(
    motors: Motors, speeds: Wheels, arrivals: tuple[Arrival, Arrival], dt: Scalar, load: Any = None
) -> tuple[Wheels, Wheels]:
    """The wheels' speeds after a step, and their mean speeds during it.

    A `load` on each wheel is given as the command that carries it.
    """
    right, left = arrivals
    if right.share is None:
        return _under(motors, speeds, Wheels(right.newer, left.newer), dt, load)
    share = right.share
    between, early = _under(motors, speeds, Wheels(right.older, left.older), share * dt, load)
    after, late = _under(motors, between, Wheels(right.newer, left.newer), (1 - share) * dt, load)
    return after, Wheels(*(b + share * (a - b) for a, b in zip(early, late, strict=True)))


def _under(
    motors: Motors, speeds: Wheels, commands: Wheels, dt: Scalar, load: Any
) -> tuple[Wheels, Wheels]:
    """As `spin`, for commands that hold. Exact while no limit is reached and no wheel stops."""
    driving, turning = (1 - motor.lag_factor(x, dt) + 1e-20 for x in motors.time_constants)
    pulls = []
    for side, (speed, command, gain) in enumerate(zip(speeds, commands, motors.gains, strict=True)):
        pulls.append(gain * _felt(motors, side, command, speed, load) - speed)
        if motors.each("max_wheel_acceleration"):
            most = motors.each("max_wheel_acceleration", 1e12)[side] * dt / driving
            pulls[side] = fastmath.clip(pulls[side], -most, most)

    if motors.understeer is not None:
        swing = motors.understeer / 2 * (speeds.right - speeds.left)
        pulls = [pulls[0] - swing * speeds.left, pulls[1] + swing * speeds.right]

    after = _moved(speeds, Wheels(*pulls), driving, turning)
    if motors.each("dead_band") and motors.dead_band_type != "driver":
        after = _with_friction(motors, after, driving, turning)
    change = Wheels(after.right - speeds.right, after.left - speeds.left)
    return after, _moved(speeds, change, *(motor.mean_share(x, dt) for x in motors.time_constants))


def _felt(motors: Motors, side: int, given: Scalar, speed: Scalar, load: Any) -> Scalar:
    """What the load, a driver's dead band and the breakaway leave of a command."""
    command = net = given if load is None else given - load
    if motors.each("dead_band") and motors.dead_band_type == "driver":
        command = net - fastmath.clip(given, -motors.dead_bands[side], motors.dead_bands[side])
    if motors.each("breakaway"):
        least, gain = motors.each("breakaway", 0.0)[side], motors.gains[side]
        stuck = (jnp.abs(speed) <= _AT_REST * gain * least) & (jnp.abs(net) < least)
        command = jnp.where(stuck, 0.0, command)
    return lifted(command, lambda: given)


def _moved(speeds: Wheels, by: Wheels, driving: Scalar, turning: Scalar) -> Wheels:
    """The speeds plus one share of what `by` has in common, and another of its difference."""
    common, apart = driving / 2 * (by.right + by.left), turning / 2 * (by.right - by.left)
    return Wheels(speeds.right + (common + apart), speeds.left + (common - apart))


def _with_friction(motors: Motors, free: Wheels, driving: Scalar, turning: Scalar) -> Wheels:
    own = (driving + turning) / 2  # how much of a pull on a wheel shows in its own speed
    other = fastmath.clip((driving - turning) / (2 * own), -_MOST_COUPLING, _MOST_COUPLING)
    inertia = 1 / (1 - other * other)
    mass = MassMatrix(inertia, -other * inertia, inertia)
    right, left = (own * gain * x for gain, x in zip(motors.gains, motors.dead_bands, strict=True))
    return Wheels(*speeds_after_friction(mass, mass.times(*free), (right, left)))
