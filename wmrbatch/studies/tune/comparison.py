"""Starting against tuned gains on the same fresh noise, as paired differences with intervals."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.studies.sampling import statistics
from wmrbatch.studies.sampling.statistics import Interval
from wmrbatch.studies.tune.goals import Samples
from wmrbatch.studies.tune.task import Task

ALL = "all"
_RESAMPLES = 400
_NEGLIGIBLE = 1e-3  # of the starting value: a smaller change is none, however certain


class Comparison(NamedTuple):
    """One objective or metric, before and after."""

    scenario: str
    metric: str
    unit: str
    statistic: str
    start: Interval
    tuned: Interval
    difference: Interval
    verdict: str  # better, worse or same


def compare(task: Task, groups: Mapping[str, Samples]) -> list[Comparison]:
    """Each objective and metric of points 0 and 1, in each group of scenarios that has it."""
    rows = []
    for scenario, group in groups.items():
        for objective in (x for x in task.goals.objectives if x.weights.keys() <= group.keys()):
            found = paired(objective.losses(group), task.goals.risk)
            heading = scenario, objective.column, objective.unit, task.goals.risk
            rows.append(Comparison(*heading, *found, _verdict(found, False)))
        for name, metric in ((k, x) for k, x in task.metrics.items() if k in group):
            found = paired(group[name], "mean")
            heading = scenario, name, metric.unit, "probability" if metric.is_event else "mean"
            rows.append(Comparison(*heading, *found, _verdict(found, metric.higher_is_better)))
    return rows


def paired(values: np.ndarray, risk: str) -> tuple[Interval, Interval, Interval]:
    """The risk at each of two points, and the second less the first, from (2, scenarios, rollouts).

    Means have Student's interval, probabilities the exact one, and other risks the percentile
    bootstrap's. A rollout's noise is the same in all scenarios, so they are resampled together.
    """
    with np.errstate(invalid="ignore"):
        if risk != "mean":
            return _bootstrap(values, statistics.risk_measure(risk))
        each = values.mean(axis=1, dtype=float)
        start, tuned, difference = (_mean(x) for x in (*each, each[1] - each[0]))
    if values.dtype == bool and values.shape[1] == 1:
        start, tuned = (
            Interval(*map(float, statistics.probability_interval(x[0]))) for x in values
        )
    else:  # a mean lies where its values can
        least, most = -np.inf if (values < 0).any() else 0, 1 if values.dtype == bool else np.inf
        start, tuned = (Interval(*np.clip(x, least, most).tolist()) for x in (start, tuned))
    if values.dtype == bool:
        difference = Interval(*np.clip(difference, -1, 1).tolist())
    if not np.isfinite([start.value, tuned.value]).all():
        difference = Interval(*[tuned.value - start.value] * 3)
    return start, tuned, difference


def _mean(values: np.ndarray) -> Interval:
    if len(values) == 1:  # allowed only without noise
        return Interval(*[float(values[0])] * 3)
    return Interval(*map(float, statistics.mean_interval(values)))


def _bootstrap(values: np.ndarray, risk: statistics.Risk) -> tuple[Interval, Interval, Interval]:
    def figures(rollouts: Any) -> tuple[float, float, float]:
        start, tuned = risk(values[..., rollouts].reshape(2, -1))
        return start, tuned, tuned - start

    count, rng = values.shape[-1], np.random.default_rng(0)
    resampled = np.sort([figures(rng.integers(count, size=count)) for _ in range(_RESAMPLES)], 0)
    outside = round(_RESAMPLES * (1 - statistics.CONFIDENCE) / 2)
    ends = zip(figures(np.arange(count)), resampled[outside], resampled[-outside - 1], strict=True)
    start, tuned, difference = (Interval(*map(float, x)) for x in ends)
    return start, tuned, difference


def _verdict(found: tuple[Interval, Interval, Interval], higher_is_better: bool) -> str:
    start, _, difference = found
    certain = difference.high < 0 or difference.low > 0
    if not certain or abs(difference.value) < _NEGLIGIBLE * abs(start.value):
        return "same"
    return "better" if (difference.value > 0) == higher_is_better else "worse"
