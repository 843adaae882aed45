"""Choose the winner: rank the best few trials again, on noise that the search never saw."""

from collections.abc import Sequence
from typing import NamedTuple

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


class Selection(NamedTuple):
    """The winner, and for several objectives the front that it is the knee of."""

    winner: FrozenTrial
    front: Sequence[FrozenTrial] = ()
    front_costs: np.ndarray = np.empty((0, 0))


def select(task: Task, trials: Sequence[FrozenTrial]) -> Selection:
    """The best of the finalists that meet the limits, or else the nearest to them."""
    several = len(task.goals.objectives) > 1
    finalists = _finalists(trials, several)
    scores = score(task, [task.space.point(x.params) for x in finalists], task.noise.ranking)
    order = np.lexsort((scores.costs[:, 0], scores.violation, ~scores.feasible))
    usable = np.isfinite(scores.costs).all(axis=1) & scores.feasible
    if (usable & (scores.violation == 0)).any():
        usable &= scores.violation == 0
    if not several or not usable.any():
        return Selection(finalists[order[0]])
    members = np.flatnonzero(usable)[pareto.front(scores.costs[usable])]
    front, costs = [finalists[index] for index in members], scores.costs[members]
    return Selection(front[pareto.knee(costs)], front, costs)


def _finalists(trials: Sequence[FrozenTrial], several: bool) -> list[FrozenTrial]:
    ordered = sorted(trials, key=lambda trial: (not trial.user_attrs["feasible"], *rank(trial)))
    allowed = [x for x in ordered if rank(x)[0] == 0 and np.isfinite(costs_of([x])).all()]
    if not several or not allowed:
        return [ordered[place] for place in _PLACES if place < len(ordered)]
    costs = costs_of(allowed)
    members = pareto.front(costs)
    return [allowed[index] for index in members[pareto.spread_out(costs[members], _FRONT_SIZE)]]
