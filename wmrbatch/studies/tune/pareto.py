"""Pareto fronts of costs, given as (points, objectives)."""

import numpy as np


def front(costs: np.ndarray) -> np.ndarray:
    """The points that no other beats in every objective, in the order of the first objective."""
    kept: list[int] = []
    for index in np.lexsort(costs.T[::-1]):  # a point can only be beaten by an earlier one
        if not (costs[kept] <= costs[index]).all(axis=1).any():
            kept.append(int(index))
    return np.array(kept, int)


def knee(costs: np.ndarray) -> int:
    """The point of a front with the least sum of costs, each scaled to [0, 1] along the front.

    With two objectives, it is the one farthest below the line between the front's ends.
    """
    scaled = _scaled(costs)
    return int(np.lexsort((scaled.max(axis=1), scaled.sum(axis=1).round(12)))[0])


def spread_out(costs: np.ndarray, count: int) -> np.ndarray:
    """At most `count` points of a front: its knee and ends, then always the loneliest one."""
    scaled = _scaled(costs)
    chosen = list(dict.fromkeys([knee(costs), *costs.argmin(axis=0).tolist()]))
    while len(chosen) < min(count, len(costs)):
        distances = np.linalg.norm(scaled[:, None] - scaled[chosen], axis=-1).min(axis=1)
        chosen.append(int(distances.argmax()))
    return np.sort(chosen)


def _scaled(costs: np.ndarray) -> np.ndarray:
    span = np.ptp(costs, axis=0)
    return (costs - costs.min(axis=0)) / np.where(span > 0, span, 1.0)
