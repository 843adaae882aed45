"""Getting from waypoint to waypoint: by the clock, or by feedback on the pose."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot

_SAME_PLACE = 1e-9  # m


def with_headings(knots: Sequence[Knot]) -> Pose:
    """The knots as a pose of arrays. One without a heading has that of the leg leading to it."""
    x, y = jnp.stack([knot.x for knot in knots]), jnp.stack([knot.y for knot in knots])
    is_given = np.array([knot.theta is not None for knot in knots])
    # Any parameter can stand in for a missing heading, and keeps the array one of parameters.
    given = jnp.stack([knot.x if knot.theta is None else knot.theta for knot in knots])
    if is_given.all():
        return Pose(x, y, given)

    def arrive(before: Pose, knot: Any) -> tuple[Pose, Scalar]:
        x, y, theta, has_heading = knot
        dx, dy = x - before.x, y - before.y
        along = jnp.where(abs(dx) + abs(dy) > _SAME_PLACE, fastmath.atan2(dy, dx), before.theta)
        theta = jnp.where(has_heading, theta, along)
        return Pose(x, y, theta), theta

    return Pose(x, y, jax.lax.scan(arrive, Pose(x[0], y[0], 0.0), (x, y, given, is_given))[1])


class Schedule(NamedTuple):
    """A timed route, as the corners between which each of its columns changes steadily."""

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    theta: np.ndarray  # not wrapped
    distance: np.ndarray  # driven so far
    departures: np.ndarray  # when each waypoint is done with

    def sample(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """The pose and the waypoints done at each time, and the mean rates over the next step."""
        dt = times[1] - times[0]

        def rate(column: np.ndarray) -> np.ndarray:
            return np.diff(np.interp(np.append(times, times[-1] + dt), self.t, column)) / dt

        return {
            "x": np.interp(times, self.t, self.x),
            "y": np.interp(times, self.t, self.y),
            "theta": (np.interp(times, self.t, self.theta) + math.pi) % math.tau - math.pi,
            "v": rate(self.distance),
            "omega": rate(self.theta),
            "done": np.searchsorted(self.departures, times, side="right").astype(float),
        }


def turn_drive_turn(
    knots: Sequence[Knot], speed: float, turn_rate: float, pause: float
) -> Schedule:
    """For each waypoint: turn towards it, drive there, turn to its heading if it has one, and rest.

    Each move lasts its distance or angle divided by its speed. Turns go the short way round.
    """
    t, theta, distance = 0.0, knots[0].theta or 0.0, 0.0
    corners = [(t, knots[0].x, knots[0].y, theta, distance)]
    departures = []

    def turn(at: Knot, heading: float) -> None:
        nonlocal t, theta
        angle = math.remainder(heading - theta, math.tau)
        t, theta = t + abs(angle) / turn_rate, theta + angle
        corners.append((t, at.x, at.y, theta, distance))

    for here, there in itertools.pairwise(knots):
        dx, dy = there.x - here.x, there.y - here.y
        if (length := math.hypot(dx, dy)) > _SAME_PLACE:
            turn(here, math.atan2(dy, dx))
            t, distance = t + length / speed, distance + length
            corners.append((t, there.x, there.y, theta, distance))
        if there.theta is not None:
            turn(there, there.theta)
        t += pause
        corners.append((t, there.x, there.y, theta, distance))
        departures.append(t)
    return Schedule(*np.array(corners).T, np.array(departures))  # type: ignore[call-arg]


def pick(poses: Pose, index: Any) -> Pose:
    """One of the poses of `with_headings`, by an index that may be traced."""
    return Pose(*(jax.lax.dynamic_index_in_dim(column, index, keepdims=False) for column in poses))


def leg(poses: Pose, done: Scalar) -> tuple[Pose, Pose]:
    """The ends of the leg that follows `done` others, or of the last one."""
    index = jnp.minimum(done, jnp.size(poses.x) - 2).astype(int)
    return pick(poses, index), pick(poses, index + 1)


def squared_distance_to_leg(pose: Pose, start: Pose, end: Pose) -> Scalar:
    """The squared distance from a pose to the straight line segment between two others."""
    leg_x, leg_y, x, y = end.x - start.x, end.y - start.y, pose.x - start.x, pose.y - start.y
    along = fastmath.clip((x * leg_x + y * leg_y) / (leg_x**2 + leg_y**2 + 1e-12), 0.0, 1.0)
    return (x - along * leg_x) ** 2 + (y - along * leg_y) ** 2
