"""Monte Carlo simulation of one problem."""

import numpy as np

from wmrbatch.io.config import resolve
from wmrbatch.io.request import Request
from wmrbatch.io.result import Result
from wmrbatch.io.run import open_run
from wmrbatch.io.tables import make_table
from wmrbatch.io.terminal import format_table
from wmrbatch.studies.settings import RunSettings


def run(request: Request) -> Result:
    """Simulate, and store the rollouts and kept trajectories."""
    config = resolve(request, RunSettings)
    problem, settings = config.problem, config.settings
    engine = settings.engine()
    with open_run(request, config.out, config.to_plain()) as current:
        current.warn(*config.warnings)
        current.describe(problem)
        numbers = np.arange(settings.rollouts)
        with current.progress(settings.rollouts, "rollouts") as advance:
            metrics = engine.metrics(problem, settings.seed, numbers, progress=advance)
        units = {name: metric.unit for name, metric in problem.metrics.items()}
        columns = {"point": np.zeros_like(numbers), "rollout": numbers, **metrics}
        current.store.write_table("rollouts", make_table(columns, units))

        kept = numbers[: 8 if settings.keep is None else settings.keep]
        for recording in engine.record(problem, settings.seed, kept) if len(kept) else ():
            rollout, step = np.meshgrid(kept, np.arange(len(recording.times)), indexing="ij")
            index = {"point": 0 * rollout, "rollout": rollout, "step": step}
            columns = {**index, "t": recording.times[step], **recording.signals}
            table = make_table(columns, {"t": "s", **problem.system.units})
            current.store.write_table("trajectories", table)
        rows = [(name, units.get(name, ""), float(x.mean())) for name, x in metrics.items()]
        current.store.write_text("summary.txt", format_table(("metric", "unit", "mean"), rows, 2))
    return Result(current.store)
