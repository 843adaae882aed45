"""The samplers that `tune.sampler` names, each in an Optuna study that lives in memory."""

import contextlib
import secrets
import warnings
from collections.abc import Iterator, Sequence

import optuna
from optuna.samplers import BaseSampler, nsgaii
from optuna.trial import FrozenTrial

from wmrbatch.studies.tune.task import Task
from wmrbatch.studies.tune.trials import seed_from


@contextlib.contextmanager
def quiet_optuna() -> Iterator[None]:
    """Hold back Optuna's log lines and notices, and leave the host program's settings as found."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def working_study(task: Task, finished: Sequence[FrozenTrial], shared: bool) -> optuna.Study:
    """A study to ask and tell, which knows the finished trials or else begins with the start.

    Where the study is `shared`, each process needs random numbers of its own.
    """
    sampler = _sampler(task, secrets.randbits(32) if shared else task.settings.seed, len(finished))
    directions = [optuna.study.StudyDirection.MINIMIZE] * len(task.goals.objectives)
    study = optuna.create_study(sampler=sampler, directions=directions)
    study.add_trials(finished)
    if not finished:
        study.enqueue_trial(task.space.first_candidate)
    if isinstance(sampler, optuna.samplers.NSGAIISampler):
        # Oldest first: left to itself, it would recurse once for each past generation.
        newest = study.get_trials(deepcopy=False)[-1]
        for generation in range(sampler.get_trial_generation(study, newest)):
            sampler.get_parent_population(study, generation)
    return study


def _sampler(task: Task, seed: int, finished: int) -> BaseSampler:
    if task.sampler == "cmaes":
        from wmrbatch.studies.tune.cma_sampler import CmaSampler

        return CmaSampler(task.space, dict(task.advice.guess), task.population, seed)
    seed = seed_from(seed, finished)  # the first seed would repeat the first trials
    if task.sampler == "tpe":
        return optuna.samplers.TPESampler(seed=seed, n_startup_trials=task.population)
    if task.sampler == "nsga2":
        # The default operators only swap values or draw them anew, and so never refine a trial.
        return optuna.samplers.NSGAIISampler(
            population_size=task.population,
            crossover=nsgaii.BLXAlphaCrossover(),
            mutation=nsgaii.PolynomialMutation(),
            crossover_prob=1.0,
            seed=seed,
        )
    if task.sampler == "qmc":
        return optuna.samplers.QMCSampler(scramble=True, seed=seed)
    return optuna.samplers.RandomSampler(seed=seed)
