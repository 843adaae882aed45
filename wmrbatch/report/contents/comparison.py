"""The report of a folder of runs, such as a multirun's: the jobs side by side."""

import math
import os
import shlex
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from wmrbatch.errors import RunWarning
from wmrbatch.report import wording
from wmrbatch.report.charts import bars, style, surfaces
from wmrbatch.report.contents import common
from wmrbatch.report.contents.job import Job, read_job
from wmrbatch.report.contents.movement import key_to, motion_sections, read_motion
from wmrbatch.report.document import Chart, Document, Section, Table, Verdict
from wmrbatch.report.motion import spread
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.load import load

_MOST_KEYS, _MOST_FIGURES, _MOST_WARNINGS, _MOST_COMMANDS = 4, 4, 12, 12


def document(folder: Path, out: Path) -> Document:
    """The runs below `folder`, for a page in `out` that links to their own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RunWarning)
        runs = load(folder)
    settings = runs.runs.set_index("run")
    jobs = [read_job(name, RunFolder(runs[name].folder or folder)) for name in settings.index]
    settings = settings[_telling_keys(runs.settings, settings, jobs)]
    kinds = dict.fromkeys(
        x for job in jobs for x in (job.run.info["command"], common.system_of(job.run))
    )
    page = Document(
        title=Path(os.path.abspath(folder)).name,
        subtitle=" · ".join((wording.counted(len(jobs), "run"), *filter(None, kinds))),
        warnings=[str(x.message) for x in caught if x.category is RunWarning] + _warnings(jobs),
        command=_command(jobs),
    )
    labels = {job.name: _label(job, settings) for job in jobs}
    labels = labels if len(set(labels.values())) == len(jobs) else {x: x for x in labels}
    names = list(dict.fromkeys(name for job in jobs for name in job.figures))
    differing = [name for name in names if _figures(jobs, name)["mean"].nunique(dropna=False) > 1]
    page.verdicts = _verdicts(jobs, settings)
    page.answer = [_table(jobs, settings, list(dict.fromkeys(names[:1] + differing)), out)]
    charts = [_chart(name, jobs, settings, labels) for name in differing[: common.MOST_METRICS]]
    page.sections = [
        Section("Comparison", charts, _note(jobs, names, differing)),
        *_motion(jobs, labels),
    ]
    return page


def _telling_keys(keys: list[str], settings: pd.DataFrame, jobs: list[Job]) -> list[str]:
    """The settings that tell the jobs apart. Those that were typed imply the others."""
    words = (word for job in jobs for word in (job.run.info.get("command_line") or "").split())
    typed = {word.partition("=")[0].lstrip("'+") for word in words}
    chosen = [key for key in keys if key in typed and settings[key].notna().mean() >= 0.5]
    if not chosen or settings[chosen].duplicated().any():
        chosen += [
            key for key in keys if key not in (*typed, "report") and settings[key].notna().all()
        ]
    return chosen[:_MOST_KEYS]


def _label(job: Job, settings: pd.DataFrame, short: bool = True) -> str:
    """The job's settings. The short form leaves out sections, and the keys of words."""

    def word(key: str, value: Any) -> str:
        if short and isinstance(value, str):
            return value
        return f"{key.rpartition('.')[2] if short else key}={wording.number(value)}"

    return " ".join(word(key, settings[key][job.name]) for key in settings)


def _figures(jobs: list[Job], name: str) -> pd.DataFrame:
    """One figure of each job that has it, by the job's name."""
    return pd.DataFrame.from_dict(
        {x.name: x.figures[name] for x in jobs if name in x.figures}, "index"
    )


def _verdicts(jobs: list[Job], settings: pd.DataFrame) -> list[Verdict]:
    """The best job, if all are judged by the same figure."""
    judged = [job for job in jobs if job.figures and job.is_acceptable]
    headlines = {(common.system_of(job.run), next(iter(job.figures))) for job in judged}
    if len(judged) < 2 or len(headlines) > 1 or judged[0].point is None:
        return []
    ((_, name),) = headlines
    means = _figures(judged, name)["mean"]
    is_highest = common.more_is_better(judged[0].run, name)
    best = judged[int(means.argmax() if is_highest else means.argmin())]
    if not math.isfinite(means[best.name]):
        return [Verdict("In every run, some rollouts diverged.", "bad")]
    if means.nunique() == 1:
        return [Verdict(f"Every run has the same {name}.")]
    which = f" ({_label(best, settings, short=False)})" if len(settings.columns) else ""
    value = wording.quantity(means[best.name], best.figures[name]["unit"])
    extreme = "highest" if is_highest else "lowest"
    text = f"Run {best.name}{which} has the {extreme} {name}: {value}."
    rest, bounds = _figures(judged, name).drop(best.name), best.figures[name]
    close = rest.index[
        (rest["ci_low"] <= bounds["ci_high"]) & (rest["ci_high"] >= bounds["ci_low"])
    ]
    if len(close):
        text += f" Its interval overlaps that of run {wording.listed(close, 5)}."
    return [Verdict(text)]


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


def _table(jobs: list[Job], settings: pd.DataFrame, names: list[str], out: Path) -> Table:
    """A row per job: its settings, its first figure with the interval, and a few more."""
    columns: list[tuple[str, list[Any]]] = [("run", [_link(job, out) for job in jobs])]
    columns += [(key, [wording.number(x) for x in settings[key]]) for key in settings]
    columns.append(("", [job.remark for job in jobs]))
    for name in names[:_MOST_FIGURES]:
        found = _figures(jobs, name).reindex(settings.index)
        columns.append((_axis_label(jobs, name), [wording.number(x) for x in found["mean"]]))
        if name == names[0]:
            columns.append(
                ("95% interval", [*map(wording.interval, found["ci_low"], found["ci_high"])])
            )
    header, cells = zip(*columns, strict=True)
    return Table("Runs", header, list(zip(*cells, strict=True)), labels=2 + len(settings.columns))


def _link(job: Job, out: Path) -> Verdict:
    page = job.run.folder / "report.html"
    relative = os.fsencode(Path(os.path.relpath(page, out)).as_posix())
    return Verdict(job.name, link=quote(relative) if page.exists() else "")


def _axis_label(jobs: list[Job], name: str) -> str:
    return wording.with_unit(name, " or ".join(filter(None, _figures(jobs, name)["unit"].unique())))


def _chart(name: str, jobs: list[Job], settings: pd.DataFrame, labels: dict[str, str]) -> Chart:
    """Curves over a numeric setting if there is one, or else a row per job."""
    rows, label = _figures(jobs, name), _axis_label(jobs, name)
    settings = settings.loc[rows.index]
    numeric = [key for key in settings.select_dtypes("number").dropna(axis=1) if key != "seed"]
    if numeric and not settings.duplicated().any():
        key = max(numeric, key=lambda key: settings[key].nunique())
        series: dict[str, list[str]] = {}
        for job in (job for job in jobs if name in job.figures):
            series.setdefault(_label(job, settings.drop(columns=key)), []).append(job.name)
        if len(series) <= len(style.SERIES) and settings[key].nunique() > 1:
            axis = surfaces.Key.of(wording.with_unit(key, jobs[0].run.unit(key)), settings[key])
            rows = rows.assign(x=settings[key])
            return surfaces.curve(name, axis, label, {k: rows.loc[x] for k, x in series.items()})
    rows = rows[: bars.MOST_ROWS]
    found = {"": bars.Estimates(rows["mean"], rows["ci_low"], rows["ci_high"])}
    return bars.bar_chart(name, [labels[job] for job in rows.index], label, found, dots=True)


def _note(jobs: list[Job], names: list[str], differing: list[str]) -> str:
    note = "Dots are means or fitted values, with 95% intervals; bands hold 90% of the rollouts."
    if same := [x for x in names if x not in differing and len(_figures(jobs, x)) > 1]:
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
