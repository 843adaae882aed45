"""The stress test: how gains do with more noise and on another plant. They fail if they diverge.

A loop that has no margins is also tried with more delay and larger gains, and must neither
oscillate nor have its cost explode.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wmrbatch.studies.tune.goals import Samples
from wmrbatch.studies.tune.stress_cases import (
    NOMINAL,
    Case,
    Response,
    loop_cases,
    plant_cases,
    simulate_cases,
)
from wmrbatch.studies.tune.task import Point, Task

GAIN_FACTORS = (1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0, 8.0)
REQUIRED_MARGIN = 1.25
_EXPLODED = 100.0  # times the nominal cost, its own or the start's, whichever is larger
_JITTER_RATIO = 4.0
_JITTER_FLOOR = 0.05  # of the jitter with noise: a ratio to almost nothing says nothing
_OVERTAKEN = 0.1  # of the starting gains' cost in the same case
_HALVED = Case("gain", 0.5)  # shows a loop that oscillates even in the nominal case
_SLACK = 0.8  # a robust search stays this far inside each rule, to pass on fresh noise too


class Strain(NamedTuple):
    """One sign of failure at each point."""

    share: np.ndarray  # of what is allowed: the loop fails above 1
    figure: np.ndarray
    wording: str  # with a place for the figure


class Row(NamedTuple):
    """How point 0, the starting gains, and point 1, the tuned ones, fared in a case."""

    case: Case
    costs: np.ndarray  # the first objective
    reasons: tuple[str, ...] = ("", "")  # empty where they passed

    @property
    def is_overtaken(self) -> bool:
        """Whether the tuned gains do clearly worse than the starting gains."""
        start, tuned = self.costs.tolist()
        return tuned > start + _OVERTAKEN * abs(start)


@dataclass(frozen=True)
class StressTable:
    """A row for each case; the nominal one is first, and the gains' factors rise."""

    rows: Sequence[Row]

    def margin(self, point: int) -> float | None:
        """The largest factor tried that all gains can grow by, with no failure on the way."""
        margin = None
        for row in (row for row in self.rows if row.case.kind == "gain"):
            if row.reasons[point]:
                return margin or 1.0
            margin = row.case.factor
        return margin

    def failures(self, point: int) -> list[str]:
        """Why the gains are fragile, if they are."""
        failed = [row for row in self.rows if row.reasons[point]]
        if failed and failed[0].case == NOMINAL:  # the other cases add nothing to that
            del failed[1:]
        rungs = [x for x in failed if x.case.kind == "gain" and x.case.factor <= REQUIRED_MARGIN]
        others = [row for row in failed if row.case.kind != "gain"]
        return [f"{row.case}: {row.reasons[point]}" for row in (*others, *rungs[:1])]


def stress_test(task: Task, points: Sequence[Point], has_margins: bool) -> StressTable:
    """Run every case with the starting and the tuned gains."""
    cases = plant_cases(task)
    if not has_margins:
        cases += loop_cases(task, (_HALVED.factor, *GAIN_FACTORS))
    responses = simulate_cases(task, points, cases, task.noise.stress)
    return StressTable([_row(task, case, responses) for case in cases if case != _HALVED])


def fragility(task: Task, points: Sequence[Point], rollouts: range) -> np.ndarray:
    """A constraint for the search, on a quarter of the rollouts: at most 0 where a point passes."""
    cases = plant_cases(task) + loop_cases(task, (_HALVED.factor, REQUIRED_MARGIN / _SLACK**0.5))
    points = [task.space.start, *points]
    responses = simulate_cases(task, points, cases, rollouts[: max(1, len(rollouts) // 4)])
    shares = [x.share for case in cases if case != _HALVED for x in _strains(task, case, responses)]
    return np.fmax.reduce(shares)[1:] / _SLACK - 1


def _row(task: Task, case: Case, responses: Mapping[Case, Response]) -> Row:
    strains = _strains(task, case, responses)
    reasons = (
        next((x.wording.format(x.figure[point]) for x in strains if x.share[point] > 1), "")
        for point in range(2)
    )
    return Row(case, _cost(task, responses[case].noisy), tuple(reasons))


def _strains(task: Task, case: Case, responses: Mapping[Case, Response]) -> list[Strain]:
    diverged = _mean(responses[case].noisy, "diverged")
    strains = [Strain(np.where(diverged > 0, 1e3 + diverged, 0), diverged, "{:.0%} diverge")]
    stands_in = any(x.kind in ("gain", "delay") for x in responses)
    if not stands_in or case.kind in ("noise", "plant"):
        return strains
    with np.errstate(invalid="ignore", divide="ignore"):
        if "jitter" in task.metrics:
            strains.append(_oscillation(case, responses))
        nominal, cost = (_cost(task, responses[x].noisy) for x in (NOMINAL, case))
        ratio = cost / np.maximum(np.abs(nominal), abs(nominal[0]))  # point 0 is the start
    return [*strains, Strain(ratio / _EXPLODED, ratio, "cost × {:.3g}")]


def _oscillation(case: Case, responses: Mapping[Case, Response]) -> Strain:
    """Without noise, a stable loop's jitter grows smoothly with its gains; a limit cycle's leaps.

    Saturation bounds an unstable loop, and a slow plant can hide its cycle from the cost.
    """
    calm = _mean(responses[NOMINAL].quiet, "jitter")
    if _HALVED in responses:
        # Twice the gain both doubles a command and doubles the rate at which it changes.
        calm = np.minimum(calm, _mean(responses[_HALVED].quiet, "jitter") / _HALVED.factor**2)
    calm = np.maximum(calm, _JITTER_FLOOR * _mean(responses[NOMINAL].noisy, "jitter"))
    ratio = _mean(responses[case].quiet, "jitter") / calm
    allowed = _JITTER_RATIO * (case.factor if case.kind == "gain" else 1.0)
    return Strain(ratio / allowed, ratio, "oscillates (jitter × {:.3g})")


def _mean(samples: Samples, name: str) -> np.ndarray:
    return samples[name].mean(axis=(1, 2), dtype=float)


def _cost(task: Task, samples: Samples) -> np.ndarray:
    return task.goals.cost(task.goals.objectives[0], samples)
