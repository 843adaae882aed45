"""The stages of a tuning, in order."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from wmrbatch.core.system import Infeasible
from wmrbatch.errors import presenting
from wmrbatch.runs.result import Result
from wmrbatch.runs.run import Run, open_run
from wmrbatch.settings import nested
from wmrbatch.settings.config import Config, resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.storing import check_size, note_engine
from wmrbatch.studies.tune import records, wording
from wmrbatch.studies.tune.advised import advised
from wmrbatch.studies.tune.safety import assess
from wmrbatch.studies.tune.samplers import quiet_optuna
from wmrbatch.studies.tune.search import refuse_other_model, search
from wmrbatch.studies.tune.selection import select
from wmrbatch.studies.tune.settings import Settings
from wmrbatch.studies.tune.storage import (
    JOURNAL,
    MAY_CHANGE,
    StoredStudy,
    hide_password,
    stored_configuration,
)
from wmrbatch.studies.tune.task import Task, plain_config, read_task
from wmrbatch.studies.tune.verdict import decide


def run(request: Request) -> Result:
    """Search, choose a winner, and judge it against the starting gains on fresh noise."""
    if request.command_line:
        request = dataclasses.replace(request, command_line=hide_password(request.command_line))
    config, task, plain = _prepare(request)
    options, out = config.settings.tune, config.out
    check_size(task.monte_carlo([task.space.start] * 2), config.settings.keep)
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
            _describe(current, task, config)
            _tune(current, task, open_study(), deadline)
    return Result(current.store)


def configuration(request: Request) -> dict[str, Any]:
    """The settings that a request would run with, advice included."""
    return _resolved(request)[0].to_plain()


def _resolved(request: Request) -> tuple[Config[Settings], bool]:
    """The settings, and whether they extend a study of format 1, which had no advice."""
    config = resolve(request, Settings)
    options, out = config.settings.tune, config.out
    with quiet_optuna():
        stored = stored_configuration(options.storage or (out and out / JOURNAL), options.study)
    if not stored or "tune.margins.gain" in stored:
        return advised(config), False
    if "tune.robust" not in config.stated:
        settings = nested.merge(request.settings, {"tune": {"robust": stored["tune.robust"]}})
        config = resolve(dataclasses.replace(request, settings=settings), Settings)
    return config, True


def _prepare(request: Request) -> tuple[Config[Settings], Task, dict[str, Any]]:
    """The settings, checked."""
    config, is_older = _resolved(request)
    task = read_task(config, is_advised=config.settings.tune.robust and not is_older)
    plain = plain_config(config, task)
    for key in ("margins", "moves", "unseen") * is_older:
        if not any(nested.is_within(x, f"tune.{key}") for x in config.stated):
            del plain["tune"][key]
    return config, task, plain


def _describe(current: Run, task: Task, config: Config[Settings]) -> None:
    current.warn(*task.warnings)
    current.describe(task.problem, config.sources, warn=False)
    note_engine(current, task.monte_carlo([task.space.start]))
    beyond = []
    for name, problem in task.scenarios:
        where = f"in {name}: " * (len(task.scenarios) > 1)
        found = problem.warnings()
        current.warn(*(where + text for text in found))
        beyond += [where + text for text in found if isinstance(text, Infeasible)]
    current.note(infeasible=beyond)
    first = task.space.first_candidate
    if outside := [
        k
        for k, x in first.items()
        if x != task.space.start[k] and (task.space.start[k] or not task.is_advised)
    ]:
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
    verdict, selection = decide(current, task, selection)
    records.store_verdict(current, verdict, selection, stored.trials)
    with presenting("importance.parquet", current.warn):
        records.store_importance(current, task, stored.trials)
    current.warn(*wording.warnings_of(verdict))


@contextlib.contextmanager
def _compiling_ahead(task: Task) -> Iterator[None]:
    """Meanwhile, compile what the margins need."""
    with ThreadPoolExecutor(1) as spare_core:
        spare_core.submit(assess, task, [task.space.start], fine=False)
        yield
