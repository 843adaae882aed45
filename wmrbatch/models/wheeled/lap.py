"""How closely a robot keeps to a path, and when it has driven all of it, whatever the timing."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Scalar
from wmrbatch.core.path import Path
from wmrbatch.core.tick import Tick
from wmrbatch.models.wheeled.kinematics import Pose

UNITS = {"cross_track_error": "m", "progress": "m", "v": "m/s", "lateral_acceleration": "m/s²"}


class Lap(NamedTuple):
    """Of the true pose, in metres."""

    progress: Scalar = 0.0
    cross_track: Scalar = 0.0
    to_goal: Scalar = 0.0
    is_over: Scalar = 0.0  # 1 once it has been within the tolerance of the end


def followed(lap: Lap, pose: Pose, path: Path, tolerance: Scalar) -> Lap:
    """The lap at the next pose."""
    progress, cross_track = path.nearest(pose.x, pose.y, lap.progress)
    end_x, end_y = path.at(path.length)
    to_goal = fastmath.hypot(end_x - pose.x, end_y - pose.y)
    is_there = (to_goal < tolerance) & (path.length - progress < 2 * tolerance)
    return Lap(progress, cross_track, to_goal, jnp.where(is_there, 1.0, lap.is_over))


def lap_signals(lap: Lap, speed: Scalar, turn_rate: Scalar) -> dict[str, Scalar]:
    """What `lap_metrics` reads."""
    return {
        **{"cross_track_error": lap.cross_track, "progress": lap.progress, "v": speed},
        **{"lateral_acceleration": speed * turn_rate, "_to_goal": lap.to_goal},
        "_is_over": lap.is_over,
    }


def lap_metrics(tolerance: Scalar) -> dict[str, Metric]:
    """The RMS error is of the lap alone, so that waiting at the goal does not dilute it."""

    def gather(sums: Any, row: Signals, tick: Tick) -> Any:
        counts = jnp.where(tick.first, 1.0, 1 - row["_is_over"])
        return sums[0] + counts * row["cross_track_error"] ** 2, sums[1] + counts

    at_the_end = metrics.final(lambda row: row["_is_over"] * (row["_to_goal"] < tolerance))
    return {
        "cross_track_rmse": Metric("m", (0.0, 0.0), gather, lambda x: fastmath.sqrt(x[0] / x[1])),
        "cross_track_max": metrics.maximum("cross_track_error", "m"),
        "lap_time": metrics.first_time("_is_over"),
        "arrived": at_the_end.event(lambda flag: flag > 0).desirable(),
        "lateral_acceleration": metrics.maximum(lambda x: abs(x["lateral_acceleration"]), "m/s²"),
    }
