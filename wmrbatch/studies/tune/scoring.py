"""Score candidates: their costs, and how far they are from being allowed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.studies.tune import stress
from wmrbatch.studies.tune.goals import Samples
from wmrbatch.studies.tune.safety import assess
from wmrbatch.studies.tune.task import Point, Task

ROBUST = "the stress test"
# The best candidate sits on its limits, where half of all fresh samples would be beyond them.
_STANDARD_ERRORS = 2.0
_ROOM = 0.04  # for the search's coarser margins
_LARGEST_EXCESS = 1e6
_JUST_BROKEN = 1e-9


class Scores(NamedTuple):
    """Arrays with a row per point."""

    costs: np.ndarray  # (points, objectives)
    constraints: dict[str, np.ndarray]  # each is met at 0 and below, with room for sampling noise
    feasible: np.ndarray  # whether the limits and conditions hold in this sample
    means: dict[str, np.ndarray]  # of each metric, and of `diverged`

    @property
    def violation(self) -> np.ndarray:
        """The sum of what the constraints are missed by."""
        return np.sum([np.maximum(x, 0) for x in self.constraints.values()], axis=0)


def score(task: Task, points: Sequence[Point], rollouts: range, with_safety: bool = True) -> Scores:
    """Simulate the points on common noise. One that the system refuses counts as diverged."""
    possible = np.array([_is_possible(task, point) for point in points])
    points = [point if ok else task.space.start for point, ok in zip(points, possible, strict=True)]
    samples = dict(task.simulate(points, rollouts))
    samples["diverged"][~possible] = True
    for name, metric in task.metrics.items():
        samples[name][~possible] = metric.worst

    constraints = excesses(task, points, samples, _STANDARD_ERRORS)
    exact = excesses(task, points, samples)
    if task.settings.tune.robust and with_safety:
        safe = assess(task, points, fine=False)
        constraints |= {text: x + _ROOM * (x > -1) for text, x in safe.excesses.items()}
        exact |= safe.excesses
        if not safe.analyses:
            constraints[ROBUST] = _bounded(stress.fragility(task, points, rollouts))
    feasible = np.all([x <= 0 for x in exact.values()], axis=0)
    means = {name: x.mean(axis=(1, 2), dtype=float) for name, x in samples.items()}
    return Scores(task.goals.costs(samples), constraints, feasible, means)


def excesses(
    task: Task, points: Sequence[Point], samples: Samples, standard_errors: float = 0.0
) -> dict[str, np.ndarray]:
    """For all that must hold, by how much each point misses it. It holds at 0 and below."""
    found = {"no divergence": _LARGEST_EXCESS * samples["diverged"].mean(axis=(1, 2))}
    found |= {str(limit): limit.excess(samples, standard_errors) for limit in task.goals.limits}
    system = task.problem.system
    for problem in (x for x in task.problems if system.constraints(x.params)):
        each = [system.constraints(problem.replace(point).params) for point in points]
        for text in dict.fromkeys(text for conditions in each for text in conditions):
            values = np.array([float(conditions.get(text, -1.0)) for conditions in each])
            values = np.where(values < 0, values, values + _JUST_BROKEN)
            found[text] = np.maximum(values, found.get(text, -np.inf))
    return {text: _bounded(excess) for text, excess in found.items()}


def _bounded(excess: np.ndarray) -> np.ndarray:
    return np.nan_to_num(excess, nan=_LARGEST_EXCESS).clip(-_LARGEST_EXCESS, _LARGEST_EXCESS)


def _is_possible(task: Task, point: Point) -> bool:
    try:
        for problem in task.problems:
            if any(map(problem.is_structural, point)):
                problem.replace(point).reference  # noqa: B018
    except InputError:
        return False
    return True
