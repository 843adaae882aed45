"""The report of a problem that has not been simulated. Only this one resolves a system."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from wmrbatch.core.parameters import Parameters
from wmrbatch.core.system import signal_units
from wmrbatch.errors import RunWarning
from wmrbatch.report import wording
from wmrbatch.report.contents.movement import motion_sections, unwrapped
from wmrbatch.report.document import Document, Verdict
from wmrbatch.report.motion import Ensemble, Motion, Rollout, read_views, spread
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request

_ROWS = 20_000


class _Settings(Parameters):
    """The keys of conf/report.yaml, which the command has checked."""

    run: Any
    format: Any


def document(request: Request) -> Document:
    """The reference on its map and against time, with what the system has to say against it."""
    config = resolve(request, _Settings)
    problem, name = config.problem, config.system_name
    # A system's signal for the reference's column c is c_ref.
    columns = {f"{column}_ref": x for column, x in problem.reference.items()}
    rows = spread(len(problem.times), _ROWS)
    signals = {k: x[rows] for k, x in problem.to_world({"t": problem.times, **columns}).items()}
    units = {key: signal_units(problem.system, problem.params).get(key, "") for key in signals} | {
        "t": "s"
    }

    views = read_views(dataclasses.asdict(problem.system.views(problem.params)), units)
    panels = [dataclasses.replace(panel, topic="plan") for panel in views.panels]
    panels = list({panel.signals: panel for panel in panels}.values())
    views = dataclasses.replace(views, panels=tuple(panels))
    motion = Motion(views, units, [unwrapped(Ensemble(kept=[Rollout("plan", signals)]), views)])
    moving, planned = motion_sections(motion, title="Plan")

    page = Document(
        title="Plan",
        subtitle=f"{name if isinstance(name, str) else name['_target_']} · not simulated",
        verdicts=_verdicts(motion),
        warnings=[*config.warnings, *problem.warnings()],
        command=request.command_line or "",
        sections=[dataclasses.replace(moving, items=[*moving.items, *planned.items])],
    )
    for message in page.warnings:
        warnings.warn(message, RunWarning, stacklevel=2)
    return page


def _verdicts(motion: Motion) -> list[Verdict]:
    if motion.scene is None or not motion.scene.tracks:
        return (
            [Verdict("This system has no path that is planned in advance.")]
            if not motion.views.panels
            else []
        )
    plan, track = motion.ensembles[0].example, motion.scene.tracks[0]
    steps = np.hypot(*np.diff(plan.place((track.x, track.y)), axis=0).T)
    if not steps.any():
        return [Verdict("The reference stands still.")]
    times = plan.signals["t"]
    end, fastest = times[np.flatnonzero(steps)[-1] + 1], np.max(steps / np.diff(times))
    figures = (wording.number(x, 3) for x in (steps.sum(), end, fastest))
    return [Verdict("The path is {} m long and takes {} s, at up to {} m/s.".format(*figures))]
