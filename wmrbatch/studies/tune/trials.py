"""Between our candidates and scores, and Optuna's trials."""

from collections.abc import Sequence

import numpy as np
from optuna import Study, Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from wmrbatch.studies.tune.scoring import Scores
from wmrbatch.studies.tune.space import Choice, Range, Space

_PENALTY = 1e30  # stands for an infinite cost, which samplers cannot learn from


def distributions(space: Space) -> dict[str, BaseDistribution]:
    """The searched parameters, as Optuna describes them."""

    def describe(axis: Range | Choice) -> BaseDistribution:
        if isinstance(axis, Choice):
            return CategoricalDistribution(axis.options)
        if axis.whole:
            return IntDistribution(int(axis.low), int(axis.high), log=axis.log)
        return FloatDistribution(axis.low, axis.high, log=axis.log)

    return {key: describe(axis) for key, axis in space.searched.items()}


def tell(study: Study, trial: Trial, scores: Scores, row: int) -> FrozenTrial:
    """Finish a trial. The result carries the metrics too, for the stored study."""
    for text, excess in scores.constraints.items():
        trial.set_constraint(text, excess[row])
    finished = study.tell(trial, np.minimum(scores.costs[row], _PENALTY).tolist())
    finished.user_attrs = {name: float(x[row]) for name, x in scores.means.items()}
    finished.user_attrs["feasible"] = bool(scores.feasible[row])
    return finished


def costs_of(trials: Sequence[FrozenTrial]) -> np.ndarray:
    """As (trials, objectives)."""
    values = np.array([trial.values for trial in trials])
    return np.where(values < _PENALTY, values, np.inf)


def rank(trial: FrozenTrial) -> tuple[float, ...]:
    """Sorts the trials that meet the constraints first, by cost; then the rest, nearest first."""
    return sum(max(excess, 0.0) for excess in trial.constraints.values()), *trial.values


def seed_from(*numbers: int) -> int:
    """A 32-bit seed that is unrelated to that of any other numbers."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])
