"""The report of a folder of runs, such as a multirun's: the jobs side by side."""

import math
import os
import shlex
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import bars, style, surfaces
from wmrbatch.report.contents import common
from wmrbatch.report.contents.job import Job
from wmrbatch.report.contents.jobs_table import Jobs, figures, label, unit_of
from wmrbatch.report.contents.movement import key_to, motion_sections, read_motion
from wmrbatch.report.document import Chart, Document, Section
from wmrbatch.report.motion import spread

_MOST_WARNINGS, _MOST_COMMANDS = 12, 12


def document(folder: Path, out: Path) -> Document:
    """The runs below `folder`, for a page in `out` that links to their own."""
    found = Jobs(folder)
    jobs, settings, names, differing = found.all, found.settings, found.names, found.differing
    kinds = dict.fromkeys(
        x for job in jobs for x in (job.run.info["command"], common.system_of(job.run))
    )
    page = Document(
        title=Path(os.path.abspath(folder)).name,
        subtitle=" · ".join((wording.counted(len(jobs), "run"), *filter(None, kinds))),
        warnings=found.warnings + _warnings(jobs),
        command=_command(jobs),
    )
    labels = {job.name: label(job, settings) for job in jobs}
    labels = labels if len(set(labels.values())) == len(jobs) else {x: x for x in labels}
    page.verdicts, page.answer = found.verdicts(), [found.table(out)]
    charts = [_chart(name, jobs, settings, labels) for name in differing[: common.MOST_METRICS]]
    page.sections = [
        Section("Comparison", charts, _note(jobs, names, differing)),
        *_motion(jobs, labels),
    ]
    return page


def _warnings(jobs: list[Job]) -> list[str]:
    where: dict[str, list[str]] = {}
    for job in jobs:
        for text in common.warnings_of(job.run):
            where.setdefault(text, []).append(job.name)
    found = [
        text if len(names) == len(jobs) else f"in {wording.listed(names)}: {text}"
        for text, names in where.items()
    ]
    more = ["further warnings are in the runs' own reports."] if len(found) > _MOST_WARNINGS else []
    return found[:_MOST_WARNINGS] + more


def _command(jobs: list[Job]) -> str:
    """The multirun that gives just these jobs, or else each job's own command."""
    lines = [common.command_of(job.run) for job in jobs]
    split = [[word.partition("=") for word in shlex.split(line)] for line in lines]
    if len({tuple(key for key, _, _ in words) for words in split}) == 1 and len(set(lines)) > 1:
        columns = [list(dict.fromkeys(column)) for column in zip(*split, strict=True)]
        is_typed = all(job.run.info.get("command_line") for job in jobs)
        has_out = any(x[0][0] == "out" and len(x) > 1 for x in columns)
        if is_typed and not has_out and math.prod(map(len, columns)) == len(jobs):
            words = ["".join(x[0][:2]) + ",".join(value for *_, value in x) for x in columns]
            return shlex.join([*words[:2], "-m", *words[2:]])
    return "\n".join(lines[:_MOST_COMMANDS] + (["…"] if len(lines) > _MOST_COMMANDS else []))


def _chart(name: str, jobs: list[Job], settings: pd.DataFrame, labels: dict[str, str]) -> Chart:
    """Curves over a numeric setting if there is one, or else a row per job."""
    rows, title = figures(jobs, name), wording.with_unit(name, unit_of(jobs, name))
    settings = settings.loc[rows.index]
    numeric = [key for key in settings.select_dtypes("number").dropna(axis=1) if key != "seed"]
    if numeric and not settings.duplicated().any():
        key = max(numeric, key=lambda key: settings[key].nunique())
        series: dict[str, list[str]] = {}
        for job in (job for job in jobs if name in job.figures):
            series.setdefault(label(job, settings.drop(columns=key)), []).append(job.name)
        if len(series) <= len(style.SERIES) and settings[key].nunique() > 1:
            axis = surfaces.Key.of(wording.with_unit(key, jobs[0].run.unit(key)), settings[key])
            rows = rows.assign(x=settings[key])
            return surfaces.curve(name, axis, title, {k: rows.loc[x] for k, x in series.items()})
    rows = rows[: bars.MOST_ROWS]
    found = {"": bars.Estimates(rows["mean"], rows["ci_low"], rows["ci_high"])}
    return bars.bar_chart(name, [labels[job] for job in rows.index], title, found, dots=True)


def _note(jobs: list[Job], names: list[str], differing: list[str]) -> str:
    note = "Dots are means or fitted values, with 95% intervals; bands hold 90% of the rollouts."
    if same := [x for x in names if x not in differing and len(figures(jobs, x)) > 1]:
        note += f" No difference in: {wording.listed(same)}."
    if len(jobs) > bars.MOST_ROWS:
        note += f" A plot with a row per run has the first {bars.MOST_ROWS}."
    return note


def _motion(jobs: list[Job], labels: dict[str, str]) -> list[Section]:
    """Some jobs of the most common system, overlaid."""
    moving = [job for job in jobs if job.point is not None]
    if not moving:
        return []
    ((system, _),) = Counter(common.system_of(job.run) for job in moving).most_common(1)
    moving = [job for job in moving if common.system_of(job.run) == system]
    shown: list[Any] = [moving[index] for index in spread(len(moving), len(style.SERIES))]
    motion = read_motion([(job.run, job.point, labels[job.name]) for job in shown])
    note = f"Of run {wording.listed(job.name for job in shown)}. " if len(shown) < len(jobs) else ""
    if any(job.run.info["views"] != shown[-1].run.info["views"] for job in shown):
        note += f"Limits and the map's fixed marks are those of run {shown[-1].name}. "
    return motion_sections(motion, note + key_to(motion, shown[-1].run))[:1]
