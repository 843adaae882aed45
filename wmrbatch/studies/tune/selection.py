"""Choose the winner: rank the best few trials again, on noise that the search never saw."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial

from wmrbatch.studies.tune import pareto
from wmrbatch.studies.tune.scoring import score
from wmrbatch.studies.tune.task import Task
from wmrbatch.studies.tune.trials import costs_of, rank

# The best trials are near copies of each other, and share their luck. Those further down keep
# more distance from the limits.
_PLACES = (0, 1, 2, 3, 5, 7, 11, 15, 23, 31, 47, 63, 95, 127, 191, 255)
_FRONT_SIZE = 48
_NOTICEABLE = 0.01


class Selection(NamedTuple):
    """The winner, and for several objectives the front that it is the knee of."""

    winner: FrozenTrial
    front: Sequence[FrozenTrial] = ()
    front_costs: np.ndarray = np.empty((0, 0))
    # The winner and those that may take its place, best first, with their constraints' values.
    shortlist: Sequence[tuple[FrozenTrial, Mapping[str, float]]] = ()

    def without(self, missed: Mapping[str, float]) -> "Selection | None":
        """The next winner, after this one has missed some conditions by so much."""
        (_, failed), *others = self.shortlist or [(self.winner, {})]
        for share in (1.0, 0.0):  # safer by as much as was missed, or else by anything
            safer = [
                (trial, own)
                for trial, own in others
                if all(own[k] < failed[k] - share * x for k, x in missed.items() if k in failed)
            ]
            if safer:
                return self._replace(winner=safer[0][0], shortlist=safer)
        return None


def select(task: Task, trials: Sequence[FrozenTrial]) -> Selection:
    """The best of the finalists that meet the limits, or else the nearest to them.

    One with room to spare comes first, unless it is no better than a start that meets them too.
    """
    several = len(task.goals.objectives) > 1
    finalists = _finalists(trials, several)
    points = [*(task.space.point(x.params) for x in finalists), task.space.start]
    scores = score(task, points, task.noise.ranking)
    costs, violation, feasible = scores.costs[:-1], scores.violation[:-1], scores.feasible[:-1]
    is_idle = feasible & scores.feasible[-1] & (costs >= scores.costs[-1]).all(axis=1)
    order = np.lexsort((costs[:, 0], violation, is_idle, ~feasible))
    usable = np.isfinite(costs).all(axis=1) & feasible

    def listed(rows: Any) -> list[tuple[FrozenTrial, Mapping[str, float]]]:
        return [
            (finalists[k], {text: x[k] for text, x in scores.constraints.items()}) for k in rows
        ]

    if not several or not usable.any():
        return Selection(finalists[order[0]], shortlist=listed(order[usable[order]]))
    if (usable & (violation == 0)).any():
        usable &= violation == 0
    members = np.flatnonzero(usable)[pareto.front(costs[usable])]
    knee = pareto.knee(costs[members])
    nearest = members[np.argsort(np.abs(np.arange(len(members)) - knee), kind="stable")]
    front = [finalists[index] for index in members]
    return Selection(front[knee], front, costs[members], listed(nearest))


def binding(trials: Sequence[FrozenTrial], cost: float) -> list[str]:
    """The conditions that keep the cost from falling: most of the cheaper trials break them."""
    cheaper = [x for x in trials if x.values[0] < cost - _NOTICEABLE * abs(cost) and rank(x)[0] > 0]
    broken = Counter(text for x in cheaper for text, y in x.constraints.items() if y > 0)
    return [text for text, count in broken.most_common(2) if count > len(cheaper) / 3]


def _finalists(trials: Sequence[FrozenTrial], several: bool) -> list[FrozenTrial]:
    ordered = sorted(trials, key=lambda trial: (not trial.user_attrs["feasible"], *rank(trial)))
    allowed = [x for x in ordered if rank(x)[0] == 0 and np.isfinite(costs_of([x])).all()]
    if not several or not allowed:
        return [ordered[place] for place in _PLACES if place < len(ordered)]
    costs = costs_of(allowed)
    members = pareto.front(costs)
    return [allowed[index] for index in members[pareto.spread_out(costs[members], _FRONT_SIZE)]]
