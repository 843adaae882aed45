"""Where the five-bar's tip is asked to be: a step, straight lines or a circle."""

from typing import Literal

import numpy as np

from wmrbatch.core.parameters import Parameters, Scalar, Vector, number
from wmrbatch.models.timing import minimum_jerk


class TipPoint(Vector):
    """A point in the frame of the linkage, whose origin is the left motor."""

    x: Scalar = number("m")
    y: Scalar = number("m")


class TipPath(Parameters):
    """How the target moves.

    `step`: it is at the goal from the start. `line`: it goes from the tip's start through the
    waypoints to the goal in `time`, from rest to rest. `circle`: it goes round the goal once in
    each `time`, counter-clockwise from the top.
    """

    type: Literal["step", "line", "circle"] = "step"
    time: float = number("s", default=4.0, above=0)
    radius: float = number("m", default=0.02, above=0)
    waypoints: tuple[TipPoint, ...] = ()


def sample(
    path: TipPath, start: TipPoint, goal: TipPoint, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The target's x and y at each time."""
    if path.type == "circle":
        turned = 2 * np.pi * times / path.time
        left, up = path.radius * np.sin(turned), path.radius * np.cos(turned)
        return float(goal.x) - left, float(goal.y) + up
    knots = [goal] if path.type == "step" else [start, *path.waypoints, goal]
    x, y = np.array([tuple(knot) for knot in knots]).T
    lengths = np.append(0.0, np.cumsum(np.hypot(np.diff(x), np.diff(y))))
    travelled = lengths[-1] * minimum_jerk(np.minimum(times / path.time, 1.0))
    return np.interp(travelled, lengths, x), np.interp(travelled, lengths, y)
