"""The search: ask for a generation, simulate it as one batch, tell the sampler and store it."""

import math
import time
from collections.abc import Callable

from wmrbatch.studies.tune.samplers import working_study
from wmrbatch.studies.tune.scoring import score
from wmrbatch.studies.tune.storage import StoredStudy
from wmrbatch.studies.tune.task import Task
from wmrbatch.studies.tune.trials import distributions, tell


def search(
    task: Task,
    stored: StoredStudy,
    deadline: float = math.inf,
    progress: Callable[[int], object] = lambda done: None,
) -> None:
    """Add trials until the study has enough, or `time.monotonic()` has passed the deadline.

    An empty study gets its first generation whatever the time.
    """
    progress(len(stored.trials))
    if len(stored.trials) >= task.trials:
        return
    described, shared = distributions(task.space), False
    study = working_study(task, stored.trials, shared)
    while (done := len(stored.trials)) < task.trials and (not done or time.monotonic() < deadline):
        known = len(study.get_trials(deepcopy=False)) if done else 0
        count = min(task.population - known % task.population, task.trials - done)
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
