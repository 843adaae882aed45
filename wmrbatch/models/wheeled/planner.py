"""A minimum-jerk path through waypoints, and its timing. NumPy, in float64, once per run.

x(u) and y(u) are C² quintic splines on [0, 1] with equally spaced knots, minimising ∫ jerk² du.
A segment is fixed by the value and two derivatives at each end, so the cost is a quadratic in
the derivatives that no knot fixes, and its minimum is one linear solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from wmrbatch.core.parameters import Vector, number
from wmrbatch.models.timing import minimum_jerk

# Column j: the quintic on [0, 1] whose j-th of (p, p′, p″ at 0; p, p′, p″ at 1) is 1, the rest 0.
_HERMITE = np.linalg.inv(
    [polynomial.polyval(end, polynomial.polyder(np.eye(6), k)) for end in (0, 1) for k in range(3)]
)
_JERK = polynomial.polyder(_HERMITE, 3)
_JERK_COST = _JERK.T @ (1 / (1 + np.add.outer(range(3), range(3)))) @ _JERK
_VANISHING = 1e-9  # of the longest tangent; shorter ones have no direction, only rounding


class Knot(Vector):
    """A point that the path passes, with the heading there if that matters."""

    x: float = number("m", axis=0)
    y: float = number("m", axis=1)
    theta: float | None = number("rad", default=None)


class Plan(NamedTuple):
    """The reference motion, a value per time."""

    x: np.ndarray  # m
    y: np.ndarray
    theta: np.ndarray  # rad
    v: np.ndarray  # m/s
    omega: np.ndarray  # rad/s
    curvature: np.ndarray  # 1/m
    vx: np.ndarray  # m/s
    vy: np.ndarray
    ax: np.ndarray  # m/s²
    ay: np.ndarray


def plan(knots: Sequence[Knot], duration: float, times: np.ndarray) -> Plan:
    """Follow the path from rest to rest in `duration` seconds, then hold.

    Knots that all lie on one point give a turn on the spot through their headings.
    """
    s = np.minimum(times, duration) / duration
    u = minimum_jerk(s)
    du = 30 * (s * (1 - s)) ** 2 / duration
    ddu = 60 * s * (1 - s) * (1 - 2 * s) / duration / duration
    if len({(knot.x, knot.y) for knot in knots}) == 1:
        return _turn_on_the_spot(knots, u, du)

    derivatives = _knot_derivatives(knots)
    (x, y), tangent, bend = (_evaluate(derivatives, u, order) for order in range(3))
    length = np.hypot(*tangent)
    defined = length > _VANISHING * len(knots) * np.ptp(derivatives[:, 0], axis=0).max()
    cross = tangent[0] * bend[1] - tangent[1] * bend[0]
    curvature = np.divide(cross, length**3, out=np.zeros_like(u), where=defined)
    theta = _hold_nearest(np.arctan2(tangent[1], tangent[0]), defined, times)
    v = length * du
    (vx, vy), (ax, ay) = tangent * du, bend * du**2 + tangent * ddu
    return Plan(x, y, theta, v, curvature * v, curvature, vx, vy, ax, ay)


def _knot_derivatives(knots: Sequence[Knot]) -> np.ndarray:
    """(knot, order, axis): the value and two derivatives, by a parameter that is 1 per segment."""
    count = len(knots)
    values = np.zeros((count, 3, 2))
    fixed = np.zeros((count, 3), dtype=bool)
    fixed[:, 0] = fixed[0] = fixed[-1] = True
    cost = np.zeros((3 * count, 3 * count))
    for index, knot in enumerate(knots):
        values[index, 0] = knot.x - knots[0].x, knot.y - knots[0].y
        if knot.theta is not None:
            values[index, 1] = np.array([np.cos(knot.theta), np.sin(knot.theta)]) / (count - 1)
            fixed[index, 1] = True
        if index:
            segment = slice(3 * index - 3, 3 * index + 3)
            cost[segment, segment] += _JERK_COST

    flat, free = values.reshape(-1, 2), ~fixed.ravel()
    flat[free] = np.linalg.solve(cost[np.ix_(free, free)], -cost[free] @ flat)
    values[:, 0] += knots[0].x, knots[0].y
    return values


def _evaluate(derivatives: np.ndarray, u: np.ndarray, order: int) -> np.ndarray:
    """(axis, sample): the spline's derivative of this order with respect to u."""
    segments = len(derivatives) - 1
    segment = np.minimum((u * segments).astype(int), segments - 1)
    ends = np.concatenate([derivatives[:-1], derivatives[1:]], axis=1)
    # Measured from each segment's start, so that rounding does not grow with the coordinates.
    start = ends[:, 0].copy()
    ends[:, [0, 3]] -= start[:, None]
    basis = polynomial.polyval(u * segments - segment, polynomial.polyder(_HERMITE, order))
    relative = np.einsum("jn,nja->an", basis, ends[segment]) * segments**order
    return relative if order else relative + start[segment].T


def _hold_nearest(values: np.ndarray, defined: np.ndarray, times: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(defined)
    if not known.size:
        return np.zeros_like(values)
    return values[known[np.rint(np.interp(times, times[known], range(known.size))).astype(int)]]


def _turn_on_the_spot(knots: Sequence[Knot], u: np.ndarray, du: np.ndarray) -> Plan:
    headings = np.unwrap([knot.theta for knot in knots if knot.theta is not None] or [0.0])
    turns = np.append(np.diff(headings), 0.0)
    position = u * (len(headings) - 1)
    segment = position.astype(int)
    theta = headings[segment] + turns[segment] * (position - segment)
    omega = turns[segment] * (len(headings) - 1) * du
    still = np.zeros_like(u)
    wrapped = np.arctan2(np.sin(theta), np.cos(theta))
    return Plan(still + knots[0].x, still + knots[0].y, wrapped, still, omega, *[still] * 5)
