"""The ways in which hardware may differ from the model, and their simulation in few batches."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from wmrbatch.engine.problem import Problem
from wmrbatch.runs.tables import as_columns
from wmrbatch.studies.monte_carlo.study import as_array
from wmrbatch.studies.tune.goals import Samples
from wmrbatch.studies.tune.task import Point, Task, stack

PLANT_ERROR = 0.2


class Case(NamedTuple):
    """One difference from the model."""

    kind: Literal["nominal", "noise", "delay", "plant", "gain"]
    factor: float = 1.0
    key: str = ""  # the one parameter that is multiplied, unknown to the estimator

    def __str__(self) -> str:
        return {
            "nominal": "nominal",
            "noise": f"noise × {self.factor:g}",
            "delay": "delay + 1 step",
            "plant": f"{self.key} {self.factor - 1:+.0%}",
            "gain": f"gains × {self.factor:g}",
        }[self.kind]


NOMINAL, DELAY = Case("nominal"), Case("delay")


class Response(NamedTuple):
    """The metrics in a case: of the noisy rollouts, and of one without noise."""

    noisy: Samples
    quiet: Samples


def plant_cases(task: Task) -> list[Case]:
    """The nominal case, more noise, and an error in each parameter of the plant."""
    noisy = any(problem.params.noise_scale for problem in task.problems)
    errors = (1 - PLANT_ERROR, 1 + PLANT_ERROR)
    return [
        NOMINAL,
        *[Case("noise", 2.0, "noise_scale")] * noisy,
        *(Case("plant", factor, key) for key in _plant_keys(task) for factor in errors),
    ]


def loop_cases(task: Task, gain_factors: Sequence[float]) -> list[Case]:
    """What stands in for the margins, as far as the system's roles allow."""
    return [
        *[DELAY] * bool(_with_role(task.problem, "delay")),
        *(Case("gain", factor) for factor in gain_factors if _gains(task)),
    ]


def simulate_cases(
    task: Task, points: Sequence[Point], cases: Sequence[Case], rollouts: range
) -> dict[Case, Response]:
    """Every point in every case, on the same noise."""
    found: dict[Case, Response] = {}
    if drawn := [case for case in cases if case.key or case == NOMINAL]:
        found |= zip(drawn, _responses(task, task.problems, points, drawn, rollouts), strict=True)
    if DELAY in cases:
        late = [
            problem.replace(_delayed(task, {key: x.value for key, x in problem.leaves.items()}))
            for problem in task.problems
        ]
        late_points = [{**point, **_delayed(task, point)} for point in points]
        (found[DELAY],) = _responses(task, late, late_points, [NOMINAL], rollouts)
    if rungs := [case for case in cases if case.kind == "gain"]:
        grown = [_grown(task, point, case.factor) for case in rungs for point in points]
        (together,) = _responses(task, task.problems, grown, [NOMINAL], rollouts)
        for index, case in enumerate(rungs):
            rows = slice(index * len(points), (index + 1) * len(points))
            found[case] = Response(*(_part(samples, rows) for samples in together))
    return {case: found[case] for case in cases}


def _responses(
    task: Task,
    problems: Sequence[Problem],
    points: Sequence[Point],
    cases: Sequence[Case],
    rollouts: range,
) -> list[Response]:
    """One batch for each scenario, in which the cases take turns along the rollouts."""
    size = len(rollouts) + 1
    numbers = np.tile(np.append(as_array(rollouts), 0), len(cases))
    seed, columns = task.settings.seed, as_columns(points)
    names = [*task.metrics, "diverged"]
    found = (
        task.engine.metrics(x, seed, numbers, columns, _draws(task, x, cases, rollouts))
        for x in problems
    )
    samples = stack([{name: x[name] for name in names} for x in found])
    return [
        Response(
            _part(samples, np.s_[..., end - size : end - 1]),
            _part(samples, np.s_[..., end - 1 : end]),
        )
        for end in range(size, len(numbers) + 1, size)
    ]


def _draws(
    task: Task, problem: Problem, cases: Sequence[Case], rollouts: range
) -> dict[str, np.ndarray]:
    """For each case, the spread's draws and then its middle without noise, one key multiplied."""
    varied, middle = task.spread.draw(rollouts), task.spread.medians()
    given = {key: getattr(problem.leaves.get(key), "value", None) for key in _plant_keys(task)}
    usual = {
        key: np.full(len(rollouts) + 1, value)
        for key, value in (given | {"noise_scale": problem.params.noise_scale}).items()
        if value is not None
    } | {key: np.append(values, middle[key]) for key, values in varied.items()}
    usual["noise_scale"][-1] = 0.0
    return {
        key: np.concatenate(
            [_times(problem, key, x, case.factor if case.key == key else 1.0) for case in cases]
        )
        for key, x in usual.items()
    }


def _with_role(problem: Problem, role: str) -> list[str]:
    return [key for key, leaf in problem.leaves.items() if leaf.spec.role == role]


def _plant_keys(task: Task) -> list[str]:
    """Those that are neither zero nor set by the tuning."""
    keys = (
        key
        for problem in task.problems
        for key in _with_role(problem, "plant")
        if problem.leaves[key].value or key in task.spread.distributions
    )
    return [key for key in dict.fromkeys(keys) if key not in task.space.start]


def _gains(task: Task) -> list[str]:
    return [key for key in task.problem.gains if key in task.space.start]


def _grown(task: Task, point: Point, factor: float) -> Point:
    gains = {key: float(_times(task.problem, key, point[key], factor)) for key in _gains(task)}
    return {**point, **gains}


def _delayed(task: Task, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that are delays, one step longer."""
    return {key: values[key] + 1 for key in _with_role(task.problem, "delay") if key in values}


def _times(problem: Problem, key: str, values: np.ndarray, factor: float) -> np.ndarray:
    spec = problem.leaves[key].spec
    return np.clip(factor * values, spec.at_least, spec.at_most)


def _part(samples: Mapping[str, np.ndarray], index: Any) -> Samples:
    return {name: values[index] for name, values in samples.items()}
