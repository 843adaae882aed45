"""The stages of a tuning, in order."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from wmrbatch.runs.result import Result
from wmrbatch.runs.run import Run, open_run
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.storing import check_size, note_engine
from wmrbatch.studies.tune import records, wording
from wmrbatch.studies.tune.samplers import quiet_optuna
from wmrbatch.studies.tune.search import refuse_other_model, search
from wmrbatch.studies.tune.selection import select
from wmrbatch.studies.tune.settings import Settings
from wmrbatch.studies.tune.storage import JOURNAL, MAY_CHANGE, StoredStudy, hide_password
from wmrbatch.studies.tune.stress_cases import DELAY, list_cases, simulate_cases
from wmrbatch.studies.tune.task import Task, plain_config, read_task
from wmrbatch.studies.tune.verdict import judge


def run(request: Request) -> Result:
    """Search, choose a winner, and judge it against the starting gains on fresh noise."""
    if request.command_line:
        request = dataclasses.replace(request, command_line=hide_password(request.command_line))
    config = resolve(request, Settings)
    task, options, out = read_task(config), config.settings.tune, config.out
    check_size(task.monte_carlo([task.space.start] * 2), config.settings.keep)
    plain = plain_config(config, task)
    deadline = time.monotonic() + (options.timeout or math.inf)

    def open_study() -> StoredStudy:
        place = options.storage or (out and out / JOURNAL)
        stored = StoredStudy(place, options.study, len(task.goals.objectives), plain)
        refuse_other_model(task, stored)
        return stored

    def help_the_holder() -> None:
        search(task, open_study(), deadline)

    with quiet_optuna():
        if options.storage:
            open_study()  # refuses another study before the folder is made
        with (
            open_run(request, out, plain, MAY_CHANGE, while_busy=help_the_holder) as current,
            _compiling_ahead(task),
        ):
            _describe(current, task, config.stated)
            _tune(current, task, open_study(), deadline)
    return Result(current.store)


def _describe(current: Run, task: Task, stated: frozenset[str]) -> None:
    current.warn(*task.warnings)
    current.describe(task.problem, stated, warn=False)
    note_engine(current, task.monte_carlo([task.space.start]))
    for name, problem in task.scenarios:
        where = f"in {name}: " * (len(task.scenarios) > 1)
        current.warn(*(where + text for text in problem.warnings()))
    first = task.space.first_candidate
    if outside := [key for key, value in first.items() if value != task.space.start[key]]:
        moved = ", ".join(f"{key}={task.space.start[key]}" for key in outside)
        current.warn(f"the start lies outside tune.space ({moved}); the search begins at its edge.")


def _tune(current: Run, task: Task, stored: StoredStudy, deadline: float) -> None:
    try:
        with current.timing("search"), current.progress(task.trials, "trials") as advance:
            search(task, stored, deadline, advance)
    finally:  # an interrupted run shows its trials too
        if stored.trials:
            records.store_trials(current, task, stored.trials)
        if (done := len(stored.trials)) < task.trials:
            folder = current.store.folder
            advice = f" The same command with out={folder} carries on." * bool(folder)
            current.warn(f"the search stopped after {done:,} of {task.trials:,} trials.{advice}")
    with current.timing("ranking"):
        selection = select(task, stored.trials)
    verdict = judge(current, task, task.space.point(selection.winner.params))
    records.store_importance(current, task, stored.trials)
    records.store_verdict(current, verdict, selection, len(stored.trials))
    current.warn(*wording.warnings_of(verdict))


@contextlib.contextmanager
def _compiling_ahead(task: Task) -> Iterator[None]:
    """Meanwhile, run one rollout with the stress test's delay, the only other kernel."""
    with ThreadPoolExecutor(1) as spare_core:
        cases = [case for case in list_cases(task, ()) if case == DELAY]
        spare_core.submit(simulate_cases, task, [task.space.start], cases, range(1))
        yield
