"""Loss against time for each way of searching, on two tracking problems and several seeds.

    python experiments/sampler_benchmark.py

Every method minimises `pose_mse` over the same seven gains, on the same 64 rollouts, from the same
start. Its best gains so far are then scored on 4096 fresh rollouts. Compiling is not counted.
"""

import argparse
import contextlib
import dataclasses
import gc
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import optuna
import pandas as pd

from wmrbatch.settings import nested
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.differentiable import as_function
from wmrbatch.studies.monte_carlo.study import as_array
from wmrbatch.studies.tune import Settings
from wmrbatch.studies.tune.samplers import quiet_optuna
from wmrbatch.studies.tune.search import search
from wmrbatch.studies.tune.storage import StoredStudy
from wmrbatch.studies.tune.task import Point, Task, read_task
from wmrbatch.studies.tune.trials import distributions

NOISY = {
    "sim_time": 5.0,
    "planner.time": 5.0,
    "estimator": {"noise_pos": 0.02, "noise_angle": 0.07, "enc_angle_noise": 0.01}
    | {"proc_pos_std": 0.02, "proc_theta_std": 0.05},
}
LOOP = [[0.5, 0.4], [1.0, 0.0], [0.5, -0.4], [0.0, 0.0]]
PROBLEMS = {
    "slalom": {
        "goal": [2.0, 1.0, 1.57],
        "planner.waypoints": [[0.5, 0.0, -1.57], [1.0, 0.5, 1.57]],
        "controller.gains": [5.0, 5.0, 3.5, 5.0, 5.0, 0.0, 0.0],
    },
    "figure eight": {
        "goal": [0.0, 0.0, 0.0],
        "planner.waypoints": LOOP + [[-x, y] for x, y in LOOP],
        "controller.gains": [5.0, 5.0, 3.0, 0.4, 0.4, 0.2, 0.2],
    },
}
MOMENTS = np.array([1 / 12, 1 / 6, 1 / 3, 2 / 3, 1])  # of the budget
FRESH = range(4096)
ADAM_STEP, POLISH_STEP = 0.03, 0.005  # of each gain's range


class OutOfTimeError(Exception):
    """Ends a method."""


class Race:
    """One method's run against the clock: its best gains at each of the `MOMENTS`."""

    def __init__(self, task: Task, budget: float, clock: Callable[[], float]) -> None:
        self.task, self._budget, self._clock, self._started = task, budget, clock, clock()
        self.loss, self.best, self.evaluations = np.inf, task.space.first_candidate, 0
        self.at_moments = [self.best] * len(MOMENTS)

    @property
    def used(self) -> float:
        """The share of the budget that has gone."""
        return (self._clock() - self._started) / self._budget

    def record(self, gains: Point, loss: float) -> None:
        """Note an evaluation, or end the method if it came too late."""
        if (used := self.used) > 1:
            raise OutOfTimeError
        self.evaluations += 1
        if loss < self.loss:
            self.loss, self.best = loss, dict(gains)
            first = int(np.searchsorted(MOMENTS, used))
            self.at_moments[first:] = [self.best] * (len(MOMENTS) - first)

    def simulate(self, candidates: list[Point]) -> list[float]:
        """The loss of each candidate, recorded."""
        losses = loss_of(self.task, candidates, self.task.noise.search)
        for gains, loss in zip(candidates, losses, strict=True):
            self.record(gains, loss)
        return losses


def loss_of(task: Task, candidates: list[Point], rollouts: range) -> list[float]:
    return task.goals.costs(task.simulate(candidates, rollouts))[:, 0].tolist()


def batched(sampler: Any, until: float = 1.0) -> Callable[[Race], None]:
    """The search of `wmrbatch tune`."""

    def method(race: Race) -> None:
        settings = race.task.settings
        options = dataclasses.replace(settings.tune, sampler=sampler, trials=10**6)
        task = dataclasses.replace(race.task, settings=dataclasses.replace(settings, tune=options))
        stored = StoredStudy(None, "benchmark", 1, {})

        def record(count: int) -> None:
            for trial in stored.trials[len(stored.trials) - count :]:
                race.record(trial.params, trial.values[0])
            if race.used > until:
                raise OutOfTimeError

        search(task, stored, progress=record)

    return method


def optuna_cmaes(race: Race) -> None:
    """Optuna's own CMA-ES, also a generation at a time."""
    sampler = optuna.samplers.CmaEsSampler(seed=race.task.settings.seed, popsize=16)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(race.best)
    while True:
        asked = [study.ask(distributions(race.task.space)) for _ in range(16)]
        for trial, loss in zip(asked, race.simulate([x.params for x in asked]), strict=True):
            study.tell(trial, loss)


def one_at_a_time(race: Race) -> None:
    """The usual Optuna loop, with its default sampler, on the same fast simulator."""
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=race.task.settings.seed))
    study.enqueue_trial(race.best)
    while True:
        trial = study.ask(distributions(race.task.space))
        study.tell(trial, race.simulate([trial.params])[0])


def adam(gradient: Callable[..., Any], step: float) -> Callable[[Race], None]:
    """Adam (Kingma and Ba, 2015) from the best gains so far, projected into the ranges."""

    def method(race: Race) -> None:
        axes = race.task.space.searched
        shares = np.array([axis.share_of(race.best[key]) for key, axis in axes.items()])
        spans = np.array([axis.at(1) - axis.at(0) for axis in axes.values()])
        mean, square = np.zeros(len(axes)), np.zeros(len(axes))
        for count in range(1, 10**6):
            gains = {key: axis.at(x) for (key, axis), x in zip(axes.items(), shares, strict=True)}
            loss, slopes = gradient(gains)
            race.record(gains, float(loss))
            slope = np.nan_to_num([float(slopes[key]) for key in axes]) * spans / float(loss)
            mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
            size = np.sqrt(square / (1 - 0.999**count)) + 1e-12
            shares = np.clip(shares - step * mean / (1 - 0.9**count) / size, 0, 1)

    return method


def methods(task: Task, clock: Callable[[], float]) -> tuple[dict[str, list[Any]], float]:
    """Each method as its stages, and the time that compiling the gradient took."""
    metrics = as_function(task.problem, task.settings.seed, as_array(task.noise.search))
    gradient = jax.jit(jax.value_and_grad(lambda gains: metrics(gains)["pose_mse"].mean()))
    started = clock()
    jax.block_until_ready(gradient(task.space.first_candidate))
    return {
        **{f"`{name}`": [batched(name)] for name in ("cmaes", "tpe", "nsga2", "qmc", "random")},
        "Optuna's `CmaEsSampler`, batched": [optuna_cmaes],
        "Optuna's TPE, one trial at a time": [one_at_a_time],
        "Adam through `jax.grad`": [adam(gradient, ADAM_STEP)],
        "`cmaes` for half, then Adam": [batched("cmaes", 0.5), adam(gradient, POLISH_STEP)],
    }, clock() - started


def measure(problem: str, seed: int, budget: float, clock: Any) -> Iterator[dict[str, Any]]:
    settings = (
        NOISY
        | PROBLEMS[problem]
        | {"seed": seed, "tune": {"objective": "pose_mse", "robust": False}}
    )
    task = read_task(resolve(Request("tune", nested.nest(settings)), Settings), is_advised=False)
    loss_of(task, [task.space.start], range(1))
    contestants, compiling = methods(task, clock)
    for name, stages in contestants.items():
        gc.collect()  # or one method would pay for another's garbage
        race = Race(task, budget, clock)
        for stage in stages:
            with contextlib.suppress(OutOfTimeError):
                stage(race)
        losses = 1000 * np.array(loss_of(task, race.at_moments, FRESH))
        yield {
            **{"problem": problem, "method": name, "compiling": compiling},
            **{f"{x * budget:.2g} s": loss for x, loss in zip(MOMENTS, losses, strict=True)},
            **{"worst seed": losses[-1], "trials": race.evaluations},
        }


def markdown(rows: pd.DataFrame) -> str:
    """The median over the seeds at each moment, and the worst seed at the end."""
    grouped = rows.drop(columns="compiling").groupby(["problem", "method"], sort=False)
    table = grouped.median().assign(**{"worst seed": grouped["worst seed"].max()}).reset_index()
    lines = [list(table.columns), ["---"] * 2 + ["---:"] * (len(table.columns) - 2)]
    for problem, method, *losses, trials in table.itertuples(index=False):
        lines.append([problem, method, *(f"{x:#.3g}".rstrip(".") for x in losses), f"{trials:.0f}"])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=2.4, help="for each method and seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    import scipy.stats  # noqa: F401  (or the first sampler that needs it would pay for the import)

    with quiet_optuna():
        rows = pd.DataFrame(
            row
            for problem in arguments.problems
            for seed in range(arguments.seeds)
            for row in measure(problem, seed, arguments.seconds, clock)
        )
    print(f"1000 × pose_mse on fresh noise, median of {arguments.seeds} seeds\n\n{markdown(rows)}")
    print(f"\nCompiling the gradient took up to {rows['compiling'].max():.1f} s more.")


if __name__ == "__main__":
    main()
