"""The search: ask for a generation, simulate it as one batch, tell the sampler and store it."""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.studies.monte_carlo import rounding
from wmrbatch.studies.monte_carlo.study import as_array
from wmrbatch.studies.tune.samplers import working_study
from wmrbatch.studies.tune.scoring import score
from wmrbatch.studies.tune.storage import StoredStudy
from wmrbatch.studies.tune.task import Point, Task
from wmrbatch.studies.tune.trials import distributions, tell

_RESCORED = 16  # trials


def search(
    task: Task,
    stored: StoredStudy,
    deadline: float = math.inf,
    progress: Callable[[int], object] = lambda done: None,
) -> None:
    """Add trials until the study has enough, or `time.monotonic()` has passed the deadline.

    An empty study gets its first trials whatever the time.
    """
    progress(len(stored.trials))
    if len(stored.trials) >= task.trials:
        return
    described, shared = distributions(task.space), False
    study = working_study(task, stored.trials, shared)
    while (done := len(stored.trials)) < task.trials and (not done or time.monotonic() < deadline):
        known = len(study.get_trials(deepcopy=False)) if done else 0
        count = min(task.population - known % task.population, task.trials - done, task.at_once)
        asked = [study.ask(described) for _ in range(count)]
        scores = score(task, [task.space.point(x.params) for x in asked], task.noise.search)
        finished = [tell(study, trial, scores, row) for row, trial in enumerate(asked)]
        foreign = stored.add(finished, task.trials)
        if foreign and not shared:
            shared = True
            study = working_study(task, stored.trials, shared)
        else:
            study.add_trials(foreign)
        progress(len(stored.trials) - done)


def refuse_other_model(task: Task, stored: StoredStudy) -> None:
    """The configuration is the same, but the code may not be: score some stored trials again."""
    trials = stored.trials[:: math.ceil(len(stored.trials) / _RESCORED) or 1]
    if not trials:
        return
    points = [task.space.point(trial.params) for trial in trials]
    means = score(task, points, task.noise.search, with_safety=False).means
    changes = []
    for row, (trial, point) in enumerate(zip(trials, points, strict=True)):
        fresh = {name: x[row] for name, x in means.items()}
        agree = rounding.agreement(trial.user_attrs, fresh, partial(_nudged_means, task, point))
        changes += [
            f"trial {trial.number} had {name} {trial.user_attrs.get(name, math.nan):.5g}, and now "
            f"has {fresh[name]:.5g}"
            for name in fresh
            if not agree[name]
        ][:1]
    if len(changes) >= min(2, len(trials)):  # one alone may have tipped over a threshold
        raise InputError(
            f"the study in '{stored.place}' was made with another model: {changes[0]}. The "
            "system's code, or something that it reads, has changed. Choose another out or "
            "tune.storage."
        )


def _nudged_means(task: Task, point: Point) -> dict[str, np.ndarray]:
    numbers, draws = as_array(task.noise.search), task.spread.draw(task.noise.search)
    try:
        each = [
            rounding.nudged(task.engine, problem.replace(point), task.settings.seed, numbers, draws)
            for problem in task.problems
        ]
    except InputError:  # the system refuses this point
        return {}
    names = *task.metrics, "diverged"
    return {name: np.mean([x[name] for x in each], axis=(0, 2), dtype=float) for name in names}
