"""How fast wmrbatch is, against what one would write without it. Prints Markdown tables.

    python experiments/benchmark.py [--yardstick yardstick.c] [--only wheeled haptic ...]

Run it on an idle machine. Contenders take turns for several rounds, compiling is left out, and each
figure is a median. Even so, times drift between runs: trust the ratios within one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from baselines import haptic, wheeled

import wmrbatch
from wmrbatch.engine.backends import cores, local_backend
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.problem import Problem
from wmrbatch.settings import nested
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings

SATURATING = {"problem": str(Path(__file__).with_name("saturating.yaml"))}
BASELINES = {
    "NumPy loop": "numpy_loop",
    "vmap of scan": "plain_jax",
    "Numba prange": "numba_prange",
}
SIMULATE = "`simulate`, all metrics"
YARDSTICK_STEPS = 262_144 * 501
GCC = "gcc -O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp"


class Contender(NamedTuple):
    """Something to time. `run` returns a metric for each rollout, if it is to be compared."""

    steps: int
    run: Callable[[], Any]


class Timing(NamedTuple):
    """A contender's median time, and its last result."""

    seconds: float
    rate: float  # million steps a second
    result: Any


def race(contenders: dict[str, Contender], rounds: int) -> dict[str, Timing]:
    """Time each contender once a round, after a round that compiles."""
    results = {name: contender.run() for name, contender in contenders.items()}
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            started = time.perf_counter()
            results[name] = contender.run()
            seconds[name].append(time.perf_counter() - started)
    medians = {name: float(np.median(times)) for name, times in seconds.items()}
    return {k: Timing(x, contenders[k].steps / x / 1e6, results[k]) for k, x in medians.items()}


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """A Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row), "|")
    print(flush=True)


def problem_of(settings: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The problem, and its configuration as plain data."""
    config = resolve(Request("simulate", settings), RunSettings)
    return config.problem, config.to_plain()


def compare(timings: dict[str, Timing], metric: str) -> None:
    """Print the speeds, and stop if a baseline's mean is not ours within four standard errors."""
    ours, rows = timings[SIMULATE], []
    for name, timing in timings.items():
        agreement = ""
        if isinstance(values := timing.result, np.ndarray):
            error = np.hypot(*(x.std() / np.sqrt(x.size) for x in (values, ours.result)))
            agreement = f"{values.mean():.4g} ± {values.std() / np.sqrt(values.size):.1g}"
            if abs(values.mean() - ours.result.mean()) > 4 * error:
                sys.exit(f"{name} disagrees: {metric} {agreement}, against {ours.result.mean()}")
        rows.append((name, timing.seconds, timing.rate, ours.rate / timing.rate, agreement))
    print_table(("", "s", "M steps/s", "`simulate` ÷ this", f"mean `{metric}`"), rows)


def simulation(settings: dict[str, Any], rollouts: int, rows: int, metric: str) -> Contender:
    """The whole Python call: settings, rollouts, summary, kept trajectories and bands."""

    def run() -> np.ndarray:
        return wmrbatch.simulate(**settings, rollouts=rollouts).rollouts[metric].to_numpy(float)

    return Contender(rollouts * rows, run)


def baselines(module: Any, rollouts: int, rows: int, *inputs: Any) -> dict[str, Contender]:
    """The three ways of doing without wmrbatch."""
    return {
        name: Contender(rollouts * rows, partial(getattr(module, function), *inputs, rollouts))
        for name, function in BASELINES.items()
    }


def wheeled_loop(options: argparse.Namespace) -> None:
    """The tracking loop against the baselines and the C yardstick."""
    problem, config = problem_of(SATURATING)
    reference = np.column_stack([problem.reference[x] for x in ("x", "y", "theta", "v", "omega")])
    rows, many = len(reference), options.size(1_000_000)

    def generations(trials: int, rollouts: int) -> Contender:
        candidates = {key: np.random.default_rng(0).uniform(0, 5, trials) for key in problem.gains}
        count = max(1, options.size(2**18) // (trials * rollouts))

        def search() -> None:
            for _ in range(count):
                Engine().metrics(problem, 0, np.arange(rollouts), candidates)

        return Contender(count * trials * rollouts * rows, search)

    contenders = {
        SIMULATE: simulation(SATURATING, many, rows, "position_rmse"),
        "generations of 16 × 64": generations(16, 64),  # the default `tune`'s
        "generations of 32 × 256": generations(32, 256),
        "`simulate engine=xla`": simulation(
            SATURATING | {"engine": "xla"}, options.size(65_536), rows, "position_rmse"
        ),
        **baselines(wheeled, options.size(4096), rows, config, reference),
    }
    with tempfile.TemporaryDirectory() as folder:
        if options.yardstick:
            program = Path(folder, "yardstick")
            subprocess.run([*GCC.split(), options.yardstick, "-o", program, "-lm"], check=True)
            contenders["C yardstick"] = Contender(
                YARDSTICK_STEPS, lambda: subprocess.check_output(program)
            )
        timings = race(contenders, options.rounds)
    compare(timings, "position_rmse")
    if options.yardstick:
        shares = [(name, x.rate / timings["C yardstick"].rate) for name, x in timings.items()]
        print_table(("", "÷ the yardstick"), shares[:4])


def haptic_loop(options: argparse.Namespace) -> None:
    """1000 rollouts of the thesis's task against the baselines. A step has ten sub-steps."""
    settings = {"system": "haptic", "sim_time": 1.0 if options.small else 20.0}
    problem, config = problem_of(settings)
    rows, rollouts = len(problem.times), options.size(1000)
    contenders = {
        SIMULATE: simulation(settings, rollouts, rows, "iae"),
        "its rollouts alone": Contender(
            rollouts * rows, lambda: Engine().metrics(problem, 0, np.arange(rollouts))
        ),
        **baselines(haptic, rollouts, rows, config),
    }
    compare(race(contenders, min(options.rounds, 3)), "iae")


def scaling(options: argparse.Namespace) -> None:
    """The engine's cost against cores, rollouts and steps."""
    problem, _ = problem_of(SATURATING)
    usual = options.size(50_000)

    def engine(problem: Problem, rollouts: int, threads: int | None = None) -> Contender:
        metrics, numbers = Engine(backend=local_backend(threads)).metrics, np.arange(rollouts)
        return Contender(rollouts * len(problem.times), lambda: metrics(problem, 0, numbers))

    contenders = {
        f"{usual:,} rollouts, {cores()} cores": engine(problem, usual),
        "one core": engine(problem, usual, threads=1),
        "ten times the rollouts": engine(problem, 10 * usual),
        "ten times the steps": engine(problem.replace({"sim_time": 50.0}), usual),
    }
    timings = race(contenders, options.rounds)
    first = next(iter(timings.values())).seconds
    rows = [(name, x.seconds, x.rate, x.seconds / first) for name, x in timings.items()]
    print_table(("", "s", "M steps/s", "time ÷ the first's"), rows)


def compiling(options: argparse.Namespace) -> None:
    """The time from a problem to machine code, as each of its sizes grows."""
    spots = [[1 + k, 2 + k % 2] for k in range(200)]
    boxes = [{"center": spot, "size": [0.1, 0.1]} for spot in spots]
    cases = [
        *(("haptic", "substeps", count, count) for count in (12, 1000)),
        *(("diffdrive", "robot.delay_steps", count, count) for count in (0, 20, 1000)),
        *(("mecanum", "planner.waypoints", count, spots[:count]) for count in (3, 200)),
        *(("diffdrive", "environment.obstacles", count, boxes[:count]) for count in (10, 200)),
    ]
    rows = []
    for system, key, count, value in cases[: 1 if options.small else None]:
        problem, _ = problem_of(nested.nest({"system": system, key: value}))
        started = time.perf_counter()
        kernel: Any = Engine().kernel(problem)
        traced = time.perf_counter()
        with mock.patch("wmrbatch.engine.llvm.kernel._cache_folder", return_value=None):
            kernel.compiled()
        rows.append((f"{system}, `{key}`", count, traced - started, time.perf_counter() - traced))
    print_table(("", "size", "trace and flatten, s", "compile, s"), rows)


def processes(options: argparse.Namespace) -> None:
    """Whole commands, with an empty compilation cache and then with a warm one."""
    lines = ["--help", "simulate rollouts=4096 report=false"]
    if not options.small:
        lines += ["simulate rollouts=4096", "tune", "tune system=haptic"]
    rows = []
    for line in lines:
        with tempfile.TemporaryDirectory() as folder:
            (cold, _), *warm = (
                _run_command(line, folder) for _ in range(1 + min(options.rounds, 3))
            )
        seconds, memory = np.median(warm, axis=0).tolist()
        rows.append((f"`wmrbatch {line}`", cold, seconds, round(memory)))
    print_table(("", "first run, s", "later runs, s", "peak memory, MB"), rows)


def large_runs(options: argparse.Namespace) -> None:
    """One million rollouts and ten million, as whole commands, once each after compiling."""
    counts = (10_000, options.size(1_000_000), 10 * options.size(1_000_000))
    with tempfile.TemporaryDirectory() as folder:
        runs = [(n, *_run_command(f"simulate rollouts={n} report=false", folder)) for n in counts]
    rows = [(f"{count:,}", seconds, round(memory)) for count, seconds, memory in runs[1:]]
    print_table(("rollouts", "s", "peak memory, MB"), rows)


def _run_command(line: str, folder: str) -> tuple[float, float]:
    """Seconds and peak megabytes. A small go-between keeps this process's memory out of it."""
    measure = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)[2])"
    )
    command = [sys.executable, "-c", measure, sys.executable, "-m", "wmrbatch", *line.split()]
    printed = subprocess.check_output(
        command, cwd=folder, env=os.environ | {"XDG_CACHE_HOME": folder}
    )
    seconds, peak = map(float, printed.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


PARTS = {
    "wheeled": wheeled_loop,
    "haptic": haptic_loop,
    "scaling": scaling,
    "compiling": compiling,
    "processes": processes,
    "large": large_runs,
}


def main() -> None:
    """Run the parts that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yardstick", help="a C file of the wheeled loop, to compile and time")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--small", action="store_true", help="just check that it works")
    options = parser.parse_args()
    options.size = lambda usual: min(usual // 16, 1000) if options.small else usual
    warnings.simplefilter("ignore", wmrbatch.RunWarning)
    for name in options.only:
        print(f"### {name}\n")
        PARTS[name](options)


if __name__ == "__main__":
    main()
