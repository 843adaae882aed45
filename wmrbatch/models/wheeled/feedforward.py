"""The command that gives a wanted wheel speed, by the motors that the robot believes in."""

from typing import Any

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Scalar
from wmrbatch.models.wheeled.motors import Wheels

_RAMP = 0.25  # of the speed that the dead band is worth; below it, only a part is made up for


def commands_per_speed(believed: Any, otherwise: Scalar) -> Wheels:
    """What each wheel's command must grow by for 1 rad/s."""
    if not believed.compensate:
        return Wheels(otherwise, otherwise)
    return Wheels(1 / believed.motor_gain_r, 1 / believed.motor_gain_l)


def extra_commands(believed: Any, planned: Wheels, before: Wheels, dt: Scalar) -> Wheels:
    """(τ + delay + dt / 2) · acceleration / gain + dead band · sign(speed), for each wheel.

    The speeds are the plan's, now and one step `before`, so that noise cannot make this chatter.
    """
    late = believed.delay + dt / 2
    right, left = planned.right - before.right, planned.left - before.left
    driving = (believed.time_constant + late) / (2 * dt) * (right + left)
    turning = (believed.turn_time_constant + late) / (2 * dt) * (right - left)

    def extra(lead: Scalar, speed: Scalar, gain: Scalar, dead_band: Scalar) -> Scalar:
        ahead = lead * (1 / gain)
        against_friction = fastmath.clip(speed * (1 / (_RAMP * gain)), -dead_band, dead_band)
        return ahead + lifted(against_friction, lambda: 0.0)

    return Wheels(
        extra(driving + turning, planned.right, believed.motor_gain_r, believed.dead_band_r),
        extra(driving - turning, planned.left, believed.motor_gain_l, believed.dead_band_l),
    )
