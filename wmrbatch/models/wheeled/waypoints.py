"""Getting from waypoint to waypoint: by the clock, or by feedback on the pose."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot

_SAME_PLACE = 1e-9  # m


def with_headings(knots: Sequence[Knot]) -> list[Pose]:
    """The knots as poses. One without a heading keeps that of the leg that leads to it."""
    poses = [Pose(knots[0].x, knots[0].y, 0.0 if knots[0].theta is None else knots[0].theta)]
    for x, y, theta in knots[1:]:
        if theta is None:
            dx, dy = x - poses[-1].x, y - poses[-1].y
            moves = abs(dx) + abs(dy) > _SAME_PLACE
            theta = jnp.where(moves, fastmath.atan2(dy, dx), poses[-1].theta)
        poses.append(Pose(x, y, theta))
    return poses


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


def pick(poses: Sequence[Pose], index: Scalar) -> Pose:
    """The pose with this traced index, or the last one if the index is beyond it."""
    whole = jnp.minimum(index, len(poses) - 1).astype(int)
    return Pose(*(jnp.array(column)[whole] for column in zip(*poses, strict=True)))


def squared_distance_to_leg(pose: Pose, start: Pose, end: Pose) -> Scalar:
    """The squared distance from a pose to the straight line segment between two others."""
    leg_x, leg_y, x, y = end.x - start.x, end.y - start.y, pose.x - start.x, pose.y - start.y
    along = fastmath.clip((x * leg_x + y * leg_y) / (leg_x**2 + leg_y**2 + 1e-12), 0.0, 1.0)
    return (x - along * leg_x) ** 2 + (y - along * leg_y) ** 2
