"""CMA-ES as an Optuna sampler, on the `cmaes` library.

Optuna's own sampler ignores constraints, cannot start from given gains without a deprecated
argument, and pickles its optimiser into the trials, which takes longer than simulating them. Here
the optimiser's state follows from the finished trials alone, so a study resumes exactly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cmaes import CMA
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from wmrbatch.studies.tune.space import Space
from wmrbatch.studies.tune.trials import distributions, rank, seed_from

_SHARES = "cma:shares"
_FIRST_STEP = 0.25
_FROM_A_GUESS = 0.07  # a wider step would lose it
_CONVERGED = 1e-3  # the spread of a generation's positions, or of its costs as a share of them


class CmaSampler(BaseSampler):
    """Searches an unbounded z, of which (1 − cos πz) / 2 is the share of each parameter's range.

    That map needs no handling of bounds, and is finest near them, where best gains often lie.
    """

    def __init__(self, space: Space, guess: dict[str, Any], population: int, seed: int) -> None:
        self._space, self._population, self._seed = space, population, seed
        self._distributions = distributions(space)
        first = _position(self._shares(space.first_candidate | guess))
        self._optimiser = self._started_at(
            first, _FROM_A_GUESS if guess.keys() >= space.searched.keys() else _FIRST_STEP
        )
        self._learnt = 0  # trials

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        while (end := self._learnt + self._population) <= trial.number:
            self._learn(study.get_trials(deepcopy=False)[self._learnt : end])
        self._optimiser.reseed_rng(seed_from(self._seed, trial.number))
        shares = (1 - np.cos(np.pi * self._optimiser.ask())) / 2
        # A whole number or a choice does not tell where in its part of the range it was drawn.
        study._storage.set_trial_system_attr(trial._trial_id, _SHARES, shares.tolist())
        axes = self._space.searched.items()
        return {key: axis.at(share) for (key, axis), share in zip(axes, shares, strict=True)}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        raise AssertionError(f"{param_name} is sampled with the others")

    def _learn(self, generation: Sequence[FrozenTrial]) -> None:
        """Tell the optimiser the order of a generation, and start afresh once it has converged."""
        positions = _position(
            [
                trial.system_attrs.get(_SHARES) or self._shares(trial.params)
                for trial in sorted(generation, key=rank)
            ]
        )
        self._optimiser.tell([(z, float(place)) for place, z in enumerate(positions)])
        self._learnt += len(generation)
        ranks = np.array([rank(trial) for trial in generation])
        level = (np.ptp(ranks, axis=0) <= _CONVERGED * np.abs(ranks).min(axis=0)).all()
        if level or np.ptp(positions, axis=0).max() < _CONVERGED or self._optimiser.should_stop():
            anywhere = np.random.default_rng(self._learnt).random(positions.shape[1:])
            self._optimiser = self._started_at(anywhere, _FIRST_STEP)

    def _started_at(self, position: np.ndarray, step: float) -> CMA:
        return CMA(position, step, population_size=self._population)

    def _shares(self, candidate: dict[str, Any]) -> list[float]:
        return [axis.share_of(candidate[key]) for key, axis in self._space.searched.items()]


def _position(shares: Any) -> np.ndarray:
    """The z in [0, 1]. Told z and its mirror image −z, the optimiser would settle between them."""
    return np.arccos(np.clip(1 - 2 * np.array(shares), -1, 1)) / np.pi
