"""A tuning, checked and ready: what to simulate, for which goals, and on how much noise."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wmrbatch.core.advice import Advice
from wmrbatch.core.metrics import Metric
from wmrbatch.engine import tracing
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError
from wmrbatch.runs.tables import as_columns
from wmrbatch.settings import nested
from wmrbatch.settings.config import Config
from wmrbatch.studies.margins.records import UNITS as MARGIN_UNITS
from wmrbatch.studies.monte_carlo.study import PART_ROLLOUTS, PART_STEPS, MonteCarlo, as_array
from wmrbatch.studies.sampling.vary import Spread, read_spread
from wmrbatch.studies.tune.goals import Goals, Samples, read_goals
from wmrbatch.studies.tune.scenarios import Scenario, as_settings, read_scenarios
from wmrbatch.studies.tune.settings import MAX_ROLLOUTS, SamplerName, Settings
from wmrbatch.studies.tune.space import Space, read_space

Point: TypeAlias = Mapping[str, Any]

_TRIALS_PER_PARAMETER = 144, 2  # and the fewest parameters that are counted
_ADVISED_TRIALS = 80, 6  # ranges that suit the problem need fewer
_USUAL_ROLLOUTS = 64
_MOST_UNASKED = 512
_IN_THE_TAIL = 8  # rollouts of a trial that lie beyond a quantile or a limit's probability
_SET_DISTANCE = 10**9
_STRESS_CASES = 64  # about, for two points; the ranking holds fewer
_MOST_BYTES = 2e9


class NoiseSets(NamedTuple):
    """The rollout numbers of each stage. No two stages meet the same noise or draws."""

    search: range
    ranking: range
    validation: range  # those of a plain `simulate`, which therefore repeats the figures
    stress: range


@dataclass(frozen=True)
class Task:
    """All that the stages of a tuning share."""

    settings: Settings
    engine: Engine
    scenarios: Sequence[Scenario]
    moves: Sequence[Scenario]  # variants of the first, which the search serves too
    unseen: Sequence[Scenario]
    space: Space
    goals: Goals
    spread: Spread
    metrics: Mapping[str, Metric]  # those that every scenario has
    warnings: tuple[str, ...]
    is_advised: bool

    @property
    def problem(self) -> Problem:
        """The first scenario, which the run's rollouts and trajectories show."""
        return self.scenarios[0].problem

    @property
    def problems(self) -> list[Problem]:
        """All that the search meets: the scenarios, and then the moves."""
        return [scenario.problem for scenario in (*self.scenarios, *self.moves)]

    @cached_property
    def advice(self) -> Advice:
        """The system's, for the first scenario."""
        return self.problem.system.advice(self.problem.params, self.problem.reference)

    @property
    def units(self) -> dict[str, str]:
        """Of the parameters, metrics, objectives and margins."""
        return {
            **{key: leaf.spec.unit for key, leaf in self.problem.leaves.items()},
            **{name: metric.unit for name, metric in self.metrics.items()},
            **{objective.column: objective.unit for objective in self.goals.objectives},
            **MARGIN_UNITS,
        }

    @property
    def sampler(self) -> SamplerName:
        """The sampler that was asked for, or the default."""
        several = len(self.goals.objectives) > 1
        return self.settings.tune.sampler or ("nsga2" if several else "cmaes")

    @property
    def population(self) -> int:
        """How many trials a generation has."""
        return self.settings.tune.population or (16 if self.sampler in ("cmaes", "tpe") else 32)

    @property
    def trials(self) -> int:
        """How many finished trials the study is to have."""
        each, fewest = _ADVISED_TRIALS if self.is_advised else _TRIALS_PER_PARAMETER
        return self.settings.tune.trials or each * max(fewest, len(self.space.searched))

    @cached_property
    def is_noise_free(self) -> bool:
        """Whether all rollouts of a point are the same."""
        quiet = all(problem.params.noise_scale == 0 for problem in self.problems)
        return quiet and not self.spread.distributions and "noise_scale" not in self.space.start

    @cached_property
    def noise(self) -> NoiseSets:
        """The sets of rollouts."""
        final = self.settings.rollouts
        wanted = max(_USUAL_ROLLOUTS, math.ceil(_IN_THE_TAIL / max(self.goals.rarest, 1e-9)))
        search = self.settings.tune.rollouts or min(wanted, _MOST_UNASKED, final)
        sizes = search, max(search, min(4 * search, final)), search
        search_set, ranking, stress = (
            range(n * _SET_DISTANCE, n * _SET_DISTANCE + (1 if self.is_noise_free else size))
            for n, size in enumerate(sizes, start=1)
        )
        return NoiseSets(search_set, ranking, range(final), stress)

    @property
    def at_once(self) -> int:
        """The most trials in a batch, so that memory stays flat and the timeout is heeded."""
        each = len(self.noise.search)
        steps = each * sum(len(problem.times) for problem in self.problems)
        return max(1, min(PART_STEPS // steps, PART_ROLLOUTS // (each * len(self.problems))))

    def check_size(self) -> None:
        """Refuse a tuning whose largest stage would not fit in memory."""
        stages = {
            "rollouts": (len(self.noise.validation), 2),
            "tune.rollouts": (len(self.noise.stress), _STRESS_CASES),
        }
        numbers = len(self.problems) * (len(self.metrics) + 1) + len(self.spread.distributions)
        for key, (given, copies) in stages.items():
            if (size := 12 * given * copies * (numbers + 8)) > _MOST_BYTES:
                raise InputError(
                    f"{key}={given:,} would need about {size / 1e9:.0f} GB; the limit is "
                    f"{_MOST_BYTES / 1e9:.0f} GB. Lower it to {int(given * _MOST_BYTES / size)}."
                )

    def simulate(self, points: Sequence[Point], rollouts: range) -> Samples:
        """Every point in every scenario, on the same noise."""
        return stack([self.simulate_in(problem, points, rollouts) for problem in self.problems])

    def simulate_in(
        self, problem: Problem, points: Sequence[Point], rollouts: range
    ) -> dict[str, np.ndarray]:
        """The metrics of one scenario, as (points, rollouts)."""
        columns, draws = as_columns(points), self.spread.draw(rollouts)
        found = self.engine.metrics(problem, self.settings.seed, as_array(rollouts), columns, draws)
        return {name: found[name] for name in (*self.metrics, "diverged") if name in found}

    def monte_carlo(self, points: Sequence[Point]) -> MonteCarlo:
        """The validation of these points in the first scenario."""
        seed, rollouts, columns = self.settings.seed, self.noise.validation, as_columns(points)
        return MonteCarlo(self.engine, self.problem, seed, rollouts, columns, self.spread)


def stack(scenarios: Sequence[Mapping[str, np.ndarray]]) -> Samples:
    """The metrics of each scenario, together."""
    return {name: np.stack([x[name] for x in scenarios], axis=1) for name in scenarios[0]}


def read_task(config: Config[Settings], is_advised: bool) -> Task:
    """Check all the settings against each other."""
    settings, options = config.settings, config.settings.tune
    space = read_space(options, config.problem)
    scenarios, notes = read_scenarios(options.scenarios, config.problem, space.start)
    moves, unseen = (
        read_scenarios(raw, scenarios[0].problem, space.start, key)[0] if raw else []
        for key, raw in (("moves", options.moves), ("unseen", options.unseen))
    )
    space, idle = _without_idle_keys(space, scenarios, settings.precision)
    idle_notes = [
        f"tune.space.{key} is not searched: this problem does not read it."
        for key in idle
        if any(nested.is_within(x, f"tune.space.{key}") for x in config.stated)
    ]
    spread, *_ = (read_spread(scenario.problem, settings) for scenario in scenarios)
    for key in spread.distributions.keys() & space.start.keys():
        raise InputError(
            f"vary.{key}: tuning sets this parameter, so it cannot vary too. The margins "
            "show how far gains can be off."
        )
    metrics = {
        name: metric
        for name, metric in scenarios[0].problem.metrics.items()
        if all(name in scenario.problem.metrics for scenario in (*scenarios, *moves))
    }
    goals = read_goals(options, metrics)
    if len(goals.objectives) > 1 and options.sampler == "cmaes":
        raise InputError("tune.sampler=cmaes takes one objective. For several, use nsga2 or tpe.")

    is_own = not is_advised or any(key.startswith("vary.") for key in config.written)
    warnings = (*config.warnings, *notes, *idle_notes, *spread.warnings * is_own)
    engine = settings.make_engine()
    task = Task(
        settings,
        engine,
        scenarios,
        moves,
        unseen,
        space,
        goals,
        spread,
        metrics,
        warnings,
        is_advised,
    )
    if not (1 if task.is_noise_free else 2) <= settings.rollouts <= MAX_ROLLOUTS:
        raise InputError(
            f"rollouts must be 2 to {MAX_ROLLOUTS:,} to judge a tuning; got {settings.rollouts:,}."
        )
    task.check_size()
    if any(np.isnan(limit.bound) for limit in goals.limits):
        at_start = task.simulate([space.start], task.noise.validation)
        return dataclasses.replace(task, goals=goals.from_start(at_start))
    return task


def _without_idle_keys(
    space: Space, scenarios: Sequence[Scenario], precision: int
) -> tuple[Space, list[str]]:
    """Leave out what no scenario reads, such as the gains of a controller that is switched off."""
    leaves = scenarios[0].problem.leaves
    if any(leaves[key].kind is not float for key in space.searched):
        return space, []  # another structure may read them
    idle = list(space.start)
    for _, scenario in scenarios:
        problem = scenario.replace(space.point(space.first_candidate))
        read = tracing.keys_read(problem, precision)
        idle = [key for key in idle if key not in read and not problem.is_structural(key)]
    rest = space.without(idle)
    dropped = [key for key in space.searched if key not in rest.searched]
    if not rest.searched:
        raise InputError(
            f"tune.space has nothing to search: this problem does not read {', '.join(dropped)}."
        )
    return rest, dropped


def plain_config(config: Config[Settings], task: Task) -> dict[str, Any]:
    """The content of `config.yaml`. It names no other file, and no storage with its password."""
    plain = dataclasses.replace(config, problem=task.problem).to_plain()
    options = plain["tune"]
    del options["storage"]
    options["limits"] = options["limits"] or None  # an empty mapping would let the defaults in
    for key in ("scenarios", "moves", "unseen"):
        options[key] = as_settings(getattr(task, key), task.problem) if options[key] else []
    return plain
