"""A folder of runs as one table and one verdict, for its report and for the terminal."""

import math
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from wmrbatch.errors import RunWarning
from wmrbatch.report import wording
from wmrbatch.report.contents import common
from wmrbatch.report.contents.job import Job, read_job
from wmrbatch.report.document import Table, Verdict
from wmrbatch.report.source import RunFolder
from wmrbatch.runs import terminal
from wmrbatch.runs.figures import handy, is_choice, mean_of
from wmrbatch.runs.load import load

_MOST_KEYS, _MOST_FIGURES = 4, 4


class Jobs:
    """The runs below a folder, and the `settings` that tell them apart."""

    def __init__(self, folder: Path) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RunWarning)
            runs = load(folder)
        self.warnings = [str(x.message) for x in caught if x.category is RunWarning]
        settings = runs.runs.set_index("run")
        self.all = [read_job(x, RunFolder(runs[x].folder or folder)) for x in settings.index]
        self.settings = settings[_telling_keys(runs.settings, settings, self.all)]
        gains = {key for job in self.all for key in job.run.info.get("gains", ())}
        self._choices = [key for key in self.settings if is_choice(key, gains)]
        self.names = list(dict.fromkeys(name for job in self.all for name in job.figures))

    @cached_property
    def differing(self) -> list[str]:
        """The figures that are not the same in all."""
        return [x for x in self.names if figures(self.all, x)["mean"].nunique(dropna=False) > 1]

    def verdicts(self) -> list[Verdict]:
        """The best choice, if all are judged by one figure. Only like conditions are compared."""
        judged = [job for job in self.all if job.figures and job.is_acceptable]
        headlines = {(common.system_of(job.run), next(iter(job.figures))) for job in judged}
        if len(judged) < 2 or len(headlines) > 1 or judged[0].point is None:
            return []
        ((_, name),) = headlines
        means = figures(judged, name)["mean"]
        if not any(map(math.isfinite, means)):
            return [Verdict("In every run, some rollouts diverged.", "bad")]
        if means.nunique() == 1:
            return [Verdict(f"Every run has the same {name}.")]
        conditions = self.settings.drop(columns=self._choices)
        groups: dict[str, list[Job]] = {}
        for job in judged:
            groups.setdefault(label(job, conditions, short=False), []).append(job)
        found = [self._best(x, name, where) for where, x in groups.items() if len(x) > 1]
        if not found:
            ends = (judged[int(k)] for k in (means.argmin(), means.argmax()))
            low, high = (f"{_value(x, name)} ({label(x, conditions, False)})" for x in ends)
            return [Verdict(f"{name} goes from {low} to {high}.")]
        return found[:_MOST_FIGURES]

    def _best(self, jobs: list[Job], name: str, where: str) -> Verdict:
        rows, is_highest = figures(jobs, name), common.more_is_better(jobs[0].run, name)
        best = jobs[int(rows["mean"].argmax() if is_highest else rows["mean"].argmin())]
        chosen = label(best, self.settings[self._choices], short=False)
        text = (
            f"{f'With {where}, run' if where else 'Run'} {best.name}{f' ({chosen})' * bool(chosen)}"
        )
        text += f" has the {'highest' if is_highest else 'lowest'} {name}: {_value(best, name)}."
        rest, own = rows.drop(best.name), best.figures[name]
        close = rest.index[(rest["ci_low"] <= own["ci_high"]) & (rest["ci_high"] >= own["ci_low"])]
        if len(close):
            text += f" Its interval overlaps that of run {wording.listed(close, 5)}."
        return Verdict(text)

    def table(self, out: Path, most: int = _MOST_FIGURES) -> Table:
        """A row per job: its settings, its first figure with the interval, and a few more."""
        jobs, settings = self.all, self.settings
        columns: list[tuple[str, list[Any]]] = [("run", [_link(job, out) for job in jobs])]
        columns += [(key, [wording.number(x) for x in settings[key]]) for key in settings]
        for name in list(dict.fromkeys(self.names[:1] + self.differing))[:most]:
            found = figures(jobs, name).reindex(settings.index)
            factor, unit = handy(unit_of(jobs, name), found["mean"].abs().min())
            cells: list[Any] = [wording.typeset(*mean_of(x, factor)) for _, x in found.iterrows()]
            columns.append((wording.with_unit(name, unit), [mean for mean, _ in cells]))
            columns += [("95% interval", [x for _, x in cells])] * (name == self.names[0])
        header, cells_by_column = zip(*columns, ("", [job.remark for job in jobs]), strict=True)
        rows = list(zip(*cells_by_column, strict=True))
        return Table("Runs", header, rows, labels=1 + len(settings.columns))


def as_text(folder: Path) -> str:
    """With as many figures as fit a terminal."""
    jobs = Jobs(folder)
    for most in range(_MOST_FIGURES, 0, -1):
        table = jobs.table(folder, most)
        rows = [[cell.text for cell in row] for row in table.cells]
        text = terminal.format_table(table.header, rows, table.labels, remarks=True)
        if text.count("\n") == len(rows) and max(map(len, text.split("\n"))) <= terminal.WIDTH:
            break
    said = [table.footnote, *(verdict.text for verdict in jobs.verdicts())]
    return "\n".join([text, "", *map(terminal.paragraph, filter(None, said))]).rstrip()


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


def label(job: Job, settings: pd.DataFrame, short: bool = True) -> str:
    """The job's settings. The short form leaves out sections, and the keys of words."""

    def word(key: str, value: Any) -> str:
        if short and isinstance(value, str):
            return value
        return f"{key.rpartition('.')[2] if short else key}={wording.number(value)}"

    return " ".join(word(key, settings[key][job.name]) for key in settings)


def figures(jobs: list[Job], name: str) -> pd.DataFrame:
    """One figure of each job that has it, by the job's name."""
    return pd.DataFrame.from_dict(
        {x.name: x.figures[name] for x in jobs if name in x.figures}, "index"
    )


def _link(job: Job, out: Path) -> Verdict:
    page = job.run.folder / "report.html"
    relative = os.fsencode(Path(os.path.relpath(page, out)).as_posix())
    return Verdict(job.name, link=quote(relative) if page.exists() else "")


def unit_of(jobs: list[Job], name: str) -> str:
    """A figure's."""
    return " or ".join(filter(None, figures(jobs, name)["unit"].unique()))


def _value(job: Job, name: str) -> str:
    return wording.measured(job.figures[name]["mean"], job.figures[name]["unit"])
