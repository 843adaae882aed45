"""A pose sensor that is noisy, slow and late."""

from typing import Any, NamedTuple

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.tick import Tick
from wmrbatch.models import delay, timing
from wmrbatch.models.delay import History
from wmrbatch.models.wheeled.kinematics import Pose, shifted


class PoseSensor(Parameters):
    """What the sensor does. A noise left null is what the filter believes."""

    pose_rate: float | None = number("Hz", default=None, above=0, role="rate", assumed=True)
    pose_latency: float | None = number(
        "s", default=None, at_least=0, role="lateness", assumed=True
    )
    noise_pos: float | None = number("m", default=None, at_least=0)
    noise_angle: float | None = number("rad", default=None, at_least=0)


class Reading(NamedTuple):
    """The state of a sensor that has a rate or a latency."""

    pose: Pose  # the latest that has arrived, with its noise
    is_new: Scalar
    wait: Scalar  # s until the next
    moves: Pose | None  # the histories of each step's move, where there is a latency


def noise(believed: Any, tick: Tick, sensor: PoseSensor | None = None) -> Pose:
    """A draw of the sensor's error."""
    position, heading = (
        getattr(believed if getattr(sensor, name, None) is None else sensor, name)
        for name in ("noise_pos", "noise_angle")
    )
    return Pose(*map(tick.normal, (position, position, heading)))


def first_reading(sensor: PoseSensor, pose: Pose, no_moves: History) -> Reading | None:
    """Of a robot that has been standing at `pose`."""
    if sensor.pose_rate is None and sensor.pose_latency is None:
        return None
    wait = 0.0 if sensor.pose_rate is None else 1 / sensor.pose_rate
    return Reading(pose, 1.0, wait, None if sensor.pose_latency is None else Pose(*[no_moves] * 3))


def next_reading(
    sensor: PoseSensor, reading: Reading, before: Pose, after: Pose, error: Pose, dt: Scalar
) -> Reading:
    """The reading once the robot has moved from one pose to the next."""
    seen, moves = after, reading.moves
    if moves and sensor.pose_latency is not None:
        move = after.x - before.x, after.y - before.y, fastmath.wrap(after.theta - before.theta)
        moves = Pose(*map(delay.remember, moves, move))  # type: ignore[arg-type]
        seen = shifted(after, Pose(*(-delay.total(x, sensor.pose_latency / dt) for x in moves)))  # type: ignore[arg-type]
    seen = shifted(seen, error)
    if sensor.pose_rate is None:
        return Reading(seen, 1.0, 0.0, moves)
    wait, is_due = timing.count_down(reading.wait, 1 / sensor.pose_rate, dt)
    return Reading(fastmath.choose(is_due, seen, reading.pose), 1.0 * is_due, wait, moves)
