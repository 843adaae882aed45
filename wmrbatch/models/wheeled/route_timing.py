"""The fastest timing of a curve, or of a turn on the spot, from rest to rest within limits."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.models.wheeled.drive import Robot

# What a plan may use. The rest is for feedback, a low battery and a load.
_OF_TOP_SPEED, _OF_THE_COMMAND, _OF_THE_CURRENT = 0.8, 0.95, 0.7
_GRIP = 2.5  # m/s²; a quarter of g, which tyres and loads bear


class Limits(NamedTuple):
    """In m, s and rad. A wheel's are those of its rim, without headroom."""

    speed: float
    acceleration: float
    lateral_acceleration: float
    turn_rate: float
    turn_acceleration: float
    wheel_speed: float
    reverse_speed: float
    wheel_acceleration: float
    lag: float
    turning: float  # how much more of a wheel's pull it takes to turn than to drive; at least 1
    track: float


def limits_of(robot: Robot, planner: Any) -> Limits:
    """The planner's own, and for each that is null, what the robot can do."""
    radii = [robot.wheel_radius * float(x) for x in robot.geometry.multiplier]  # type: ignore[arg-type]
    lows, highs = np.transpose(robot.top_speeds()) * radii
    if highs.min() <= 0:
        raise InputError(
            "robot.max_wheel_speed does not exceed the dead band, so nothing can move."
        )
    most = np.multiply(robot.each("max_wheel_acceleration", math.inf), radii).min()
    (driving, turning), track = robot.time_constants, robot.base_diameter
    lag, top, ratio = max(driving, 1e-3), float(highs.min()), max(turning / max(driving, 1e-3), 1)

    speed = planner.max_speed or _OF_TOP_SPEED * top
    pull = (_OF_THE_COMMAND * top - min(speed, _OF_TOP_SPEED * top)) / lag
    rim = min(_OF_THE_CURRENT * most, pull, _GRIP)
    acceleration = planner.max_acceleration or rim
    values: Any = (
        *(speed, acceleration, planner.max_lateral_acceleration or acceleration),
        planner.max_turn_rate or min(speed, _OF_TOP_SPEED * top) / (track / 2),
        planner.max_turn_acceleration or max(rim, acceleration) / (ratio * track / 2),
        *(top, -lows.max(), most, lag, ratio, track),
    )
    return Limits(*map(float, values))


class Stretch(NamedTuple):
    """Samples of a move. Its measure is the distance if it `is_driven`, and else the angle."""

    is_driven: bool
    along: np.ndarray
    place: np.ndarray  # complex
    theta: np.ndarray  # unwrapped
    bend: np.ndarray  # dθ by the measure
    speed: np.ndarray
    t: np.ndarray

    def at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The measure and its two derivatives. The second is constant between samples."""
        k = np.clip(np.searchsorted(self.t, t, "right") - 1, 0, len(self.t) - 2)
        since = np.minimum(t, self.t[-1]) - self.t[k]
        gain = (np.diff(self.speed) / np.diff(self.t))[k]
        speed, is_on = self.speed[k] + gain * since, t < self.t[-1]
        return self.along[k] + (self.speed[k] + speed) / 2 * since, speed * is_on, gain * is_on


def drive(curve: np.ndarray, theta: np.ndarray, bend: np.ndarray, limits: Limits) -> Stretch:
    """Along these complex points, which have these headings and curvatures."""
    along = np.append(0.0, np.cumsum(np.abs(np.diff(curve))))
    sharp = _worst_nearby(np.abs(bend)) + 1e-12
    swerve = _worst_nearby(np.abs(np.append(np.diff(bend) / np.diff(along), 0.0))) + 1e-12
    aside = sharp * limits.track / 2  # a wheel's speed is the robot's times 1 ± this
    caps = [
        np.full_like(sharp, limits.speed),
        np.sqrt(limits.lateral_acceleration / sharp),
        limits.turn_rate / sharp,
        _OF_TOP_SPEED * limits.wheel_speed / (1 + aside),
        np.where(aside > 1, _reverse_speed(limits) / np.maximum(aside - 1, 1e-12), np.inf),
    ]
    cap, inertia = np.min(caps, axis=0), limits.turning * limits.track / 2
    demands = [
        (1.0, 0.0, limits.acceleration),
        (sharp, swerve, limits.turn_acceleration),
        (1 + inertia * sharp, inertia * swerve, _rim_acceleration(limits, cap * (1 + aside))),
    ]
    return Stretch(True, along, curve, theta, bend, *_fastest(along, cap, demands))


def turn(place: complex, heading: float, angle: float, limits: Limits) -> Stretch:
    """On the spot, by this angle."""
    along, arm = np.linspace(0.0, abs(angle), 201), limits.track / 2
    rim = min(_OF_TOP_SPEED * limits.wheel_speed, _reverse_speed(limits), limits.turn_rate * arm)
    demands = [
        (1.0, 0.0, limits.turn_acceleration),
        (limits.turning * arm, 0.0, _rim_acceleration(limits, rim)),
    ]
    way, timing = (
        np.full_like(along, np.sign(angle)),
        _fastest(along, 0 * along + rim / arm, demands),
    )
    return Stretch(False, along, 0 * along + place, heading + way * along, way, *timing)


def _reverse_speed(limits: Limits) -> float:
    if limits.reverse_speed <= 0:
        raise InputError(
            "planner.type=route turns on the spot, but robot.min_wheel_speed lets no wheel reverse."
        )
    return _OF_TOP_SPEED * limits.reverse_speed


def _rim_acceleration(limits: Limits, speed: Any) -> Any:
    """What the current limit allows, and the command that is left at this speed."""
    left = (_OF_THE_COMMAND * limits.wheel_speed - speed) / limits.lag
    return np.minimum(_OF_THE_CURRENT * limits.wheel_acceleration, left)


def _worst_nearby(values: np.ndarray) -> np.ndarray:
    """So that a limit holds between the samples too."""
    padded = np.pad(values, 1, "edge")
    return np.maximum(values, np.maximum(padded[:-2], padded[2:]))


def _fastest(
    along: np.ndarray, cap: np.ndarray, demands: Sequence[tuple[Any, Any, Any]]
) -> tuple[np.ndarray, np.ndarray]:
    """The speeds v below the cap and their times, with p |v̇| + q v² ≤ A for each (p, q, A).

    v² may use half of each A, and v̇ gets what is left. v² then changes by at most 2 v̇ a metre,
    which a running minimum from each end enforces.
    """
    square = cap**2
    for _, q, most in demands:
        square = np.minimum(square, most / np.maximum(2 * q, 1e-12))
    highest = _worst_nearby(square)
    gain = np.min(
        [np.maximum(most - q * highest, most / 4) / p + 0 * cap for p, q, most in demands], 0
    )
    reach = np.append(0.0, np.cumsum(2 * np.minimum(gain[:-1], gain[1:]) * np.diff(along)))
    square[[0, -1]] = 0.0
    forwards = reach + np.minimum.accumulate(square - reach)
    backwards = np.minimum.accumulate((square + reach)[::-1])[::-1] - reach
    speed = np.sqrt(np.maximum(np.minimum(forwards, backwards), 0.0))
    return speed, np.append(0.0, np.cumsum(2 * np.diff(along) / (speed[:-1] + speed[1:])))
