"""The stress test: whether gains survive more noise, more delay, another plant and their growth.

A loop fails a case if, against its own nominal run on the same noise, rollouts diverge, an event
such as a collision goes wrong more often, or its cost or its jitter grows beyond a set ratio.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from wmrbatch.engine.parameters import Spec
from wmrbatch.errors import InputError
from wmrbatch.studies.tune.goals import Samples
from wmrbatch.studies.tune.space import gain_keys
from wmrbatch.studies.tune.task import Change, Point, Task

Kind = Literal["nominal", "noise", "delay", "plant", "gain"]

GAIN_FACTORS = (1.1, 1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
REQUIRED_MARGIN = 1.25
_PLANT_ERROR = 0.2
# Twice the noise or a wrong model rightly multiplies a squared error; one step of delay does not.
_COST_RATIOS = {"nominal": np.inf, "noise": 10.0, "plant": 100.0, "delay": 2.0, "gain": 2.0}
_JITTER_RATIO = 3.0
_EVENT_RISE = 0.1
_FLOOR = 0.01  # of the starting gains' cost: the ratio to a cost of almost nothing says nothing
_REVERSAL = (1.5, 1.1)  # times the loop's own nominal cost, and the start's under the same stress
_SLACK = 0.8  # a robust search stays this far inside each ratio, to pass on fresh noise too


class Case(NamedTuple):
    """One way in which the hardware may differ from the model."""

    name: str
    kind: Kind
    factor: float
    change: Change
    subject: str  # what the cases of a parameter's two directions have in common


class Strain(NamedTuple):
    """One sign of failure at each point."""

    share: np.ndarray  # of what is allowed: the loop fails above 1
    figure: np.ndarray
    wording: str  # with a place for the figure


class Row(NamedTuple):
    """How the starting and the tuned gains fared in a case."""

    case: Case
    costs: np.ndarray
    reasons: tuple[str, ...]  # empty where they passed


@dataclass(frozen=True)
class StressTable:
    """The rows for point 0, the starting gains, and point 1, the tuned ones."""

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
        rungs = [x for x in failed if x.case.kind == "gain" and x.case.factor <= REQUIRED_MARGIN]
        others = [row for row in failed if row.case.kind != "gain"]
        return [f"{row.case.name}: {row.reasons[point]}" for row in (*others, *rungs[:1])]


def stress_test(task: Task, points: Sequence[Point]) -> StressTable:
    """Run every case with the starting and the tuned gains."""

    def simulate(case: Case) -> Samples | None:
        try:
            return task.simulate(points, task.noise.stress, case.change)
        except InputError:  # the system knows that no such plant exists
            return None

    cases = list_cases(task)
    with ThreadPoolExecutor(task.engine.backend.workers) as pool:  # a case is too small for all
        nominal, *_ = results = list(pool.map(simulate, cases))
    assert nominal is not None
    pairs = zip(cases, results, strict=True)
    return StressTable([_row(task, case, nominal, found) for case, found in pairs if found])


def robustness(
    task: Task, points: Sequence[Point], rollouts: range, nominal: Samples
) -> np.ndarray:
    """What `tune.robust` adds to the constraints: at most 0 where delay and growth are survived."""
    cases = [*delay_cases(task), *_gain_cases(task, [REQUIRED_MARGIN / _SLACK**0.5])]
    excess = np.full(len(points), -1.0)
    for case in cases:
        stressed = task.simulate(points, rollouts, case.change)
        for strain in _strains(task, case, nominal, stressed, floor=0.0):
            excess = np.fmax(excess, strain.share / _SLACK - 1)
    return excess


def list_cases(task: Task) -> list[Case]:
    """The nominal case, then all that apply to the system."""
    doubled = Case("noise × 2", "noise", 2.0, {"noise_scale": lambda x: 2 * x}, "")
    return [
        Case("nominal", "nominal", 1.0, {}, ""),
        *([doubled] if any(x.params.noise_scale for x in task.problems) else []),
        *delay_cases(task),
        *_plant_cases(task),
        *_gain_cases(task, GAIN_FACTORS),
    ]


def delay_cases(task: Task) -> list[Case]:
    """One more step of delay, if the system has a parameter for it."""
    keys = [key for key, leaf in task.problem.leaves.items() if leaf.spec.role == "delay"]
    change = dict.fromkeys(keys, lambda steps: steps + 1)
    return [Case("delay + 1 step", "delay", 1.0, change, "")] if keys else []


def _plant_cases(task: Task) -> list[Case]:
    specs = {
        key: leaf.spec
        for problem in task.problems
        for key, leaf in problem.leaves.items()
        if leaf.spec.role == "plant" and (leaf.value or key in task.spread.distributions)
    }
    return [
        Case(f"{key} {error:+.0%}", "plant", 1 + error, {key: _times(1 + error, spec)}, key)
        for key, spec in specs.items()
        for error in (-_PLANT_ERROR, _PLANT_ERROR)
    ]


def _gain_cases(task: Task, factors: Sequence[float]) -> list[Case]:
    leaves = task.problem.leaves
    in_controller = (key for key in task.space.start if key.startswith("controller."))
    keys = gain_keys(task.problem) or [key for key in in_controller if leaves[key].kind is float]
    return [
        Case(f"gains × {x:g}", "gain", x, {key: _times(x, leaves[key].spec) for key in keys}, "")
        for x in (factors if keys else ())
    ]


def _times(factor: float, spec: Spec) -> Any:
    def scale(value: Any) -> Any:
        scaled = np.clip(factor * value, spec.at_least, spec.at_most)
        return scaled if isinstance(value, np.ndarray) else float(scaled)

    return scale


def _row(task: Task, case: Case, nominal: Samples, stressed: Samples) -> Row:
    size = _size(task, nominal)
    floor = _FLOOR * size[0] if np.isfinite(size[0]) else 0.0
    strains = _strains(task, case, nominal, stressed, floor)
    reasons = [
        next((x.wording.format(x.figure[point]) for x in strains if x.share[point] > 1), "")
        for point in range(2)
    ]
    before, after = (task.goals.costs(samples)[:, 0] for samples in (nominal, stressed))
    with np.errstate(invalid="ignore"):
        grown = after[1] - before[1] > (_REVERSAL[0] - 1) * max(size[1], floor)
        overtaken = after[1] - after[0] > (_REVERSAL[1] - 1) * abs(after[0])
    if case.kind != "gain" and before[1] < before[0] and grown and overtaken:
        reasons[1] = ", ".join(filter(None, (reasons[1], "worse than the starting gains")))
    return Row(case, after, tuple(reasons))


def _strains(
    task: Task, case: Case, nominal: Samples, stressed: Samples, floor: float
) -> list[Strain]:
    def mean(samples: Samples, name: str) -> np.ndarray:
        return samples[name].mean(axis=(1, 2), dtype=float)

    diverged = mean(stressed, "diverged")
    strains = [Strain(np.where(diverged > 0, 1e3 + diverged, 0), diverged, "{:.0%} diverge")]
    for name, metric in task.metrics.items():
        if metric.is_event:
            rise = mean(stressed, name) - mean(nominal, name)
            share = (-rise if metric.higher_is_better else rise) / _EVENT_RISE
            strains.append(Strain(share, mean(stressed, name), f"{name} in {{:.0%}} of rollouts"))

    before, after = (task.goals.costs(samples)[:, 0] for samples in (nominal, stressed))
    size = np.maximum(_size(task, nominal), floor)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.where(size > 0, 1 + (after - before) / size, 1.0)
        strains.append(Strain(ratio / _COST_RATIOS[case.kind], ratio, "cost × {:.3g}"))
        if "jitter" in task.metrics:
            # A stable loop's jitter follows the noise and the gains; a limit cycle's leaps.
            ratio = mean(stressed, "jitter") / mean(nominal, "jitter")
            allowed = _JITTER_RATIO * (case.factor if case.kind in ("noise", "gain") else 1.0)
            strains.append(Strain(ratio / allowed, ratio, "jitter × {:.3g}"))
    return strains


def _size(task: Task, samples: Samples) -> np.ndarray:
    """The cost with each term counted as positive, which a reward cannot cancel."""
    weights = task.goals.objectives[0].weights
    terms = (abs(w) * np.abs(samples[name].mean(axis=(1, 2))) for name, w in weights.items())
    return np.maximum(sum(terms), np.abs(task.goals.costs(samples)[:, 0]))
