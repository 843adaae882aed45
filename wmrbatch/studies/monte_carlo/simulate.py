"""`simulate`: Monte Carlo rollouts of one problem, over a grid and a spread."""

import dataclasses
from typing import Any

from wmrbatch.errors import InputError
from wmrbatch.runs.result import Result
from wmrbatch.runs.run import open_run
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings
from wmrbatch.studies.monte_carlo.storing import check_size, divergence_warnings, store_study
from wmrbatch.studies.monte_carlo.study import MonteCarlo
from wmrbatch.studies.monte_carlo.summary import summary_text
from wmrbatch.studies.sampling.grid import read_grid
from wmrbatch.studies.sampling.vary import read_spread


class Settings(RunSettings):
    """The keys of conf/simulate.yaml."""

    grid: dict[str, Any] = dataclasses.field(default_factory=dict)


def run(request: Request) -> Result:
    """Simulate, and store the rollouts, their summary and the kept trajectories."""
    config = resolve(request, Settings)
    problem, settings = config.problem, config.settings
    grid, spread = read_grid(problem, settings.grid), read_spread(problem, settings)
    for key in grid.points.keys() & spread.distributions.keys():
        raise InputError(
            f"grid.{key} and vary.{key} both set this parameter. To move the spread's centre, "
            f"sweep it with -m {key}=a,b."
        )
    rollouts = range(settings.rollouts)
    study = MonteCarlo(
        settings.make_engine(), problem, settings.seed, rollouts, grid.points, spread
    )
    check_size(study, settings.keep)

    with open_run(request, config.out, config.to_plain()) as current:
        current.warn(*config.warnings, *grid.warnings, *spread.warnings)
        # The grid has the warnings of the actual points.
        current.describe(problem, config.sources, warn=False)
        if not study.points:
            current.store_controller(problem)
        overview = store_study(current, study, settings.keep)
        current.warn(*divergence_warnings(study, overview))
        current.write_summary(summary_text(current.store, study, overview))
    return Result(current.store)
