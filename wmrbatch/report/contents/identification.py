"""The report of an identification: the fitted parameters, and the models against the logs."""

from typing import Any

import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import bars, logs
from wmrbatch.report.contents import common
from wmrbatch.report.document import Chart, Document, Item, Listing, Section, Table, Verdict
from wmrbatch.report.motion import spread
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import handy, with_interval

_STAGES = {"nominal": "nominal", "fitted": "fitted", "held_out": "left out"}
_ABSENT = "the logs show none"  # the note of a term that the fit did not need
_MOST_CHARTS = 30  # of logs


def document(run: RunFolder) -> Document:
    """What was fitted, how well, and how the logs were read."""
    fit, errors, motion = (run.table(name) for name in ("fit", "errors", "motion"))
    page = common.begin(run, wording.counted(motion["run"].nunique(), "log"))
    overall = errors[errors["run"] == "all"]
    page.verdicts = _verdicts(overall, fit)
    page.answer = [_parameters(run, fit), _errors(overall)]
    page.sections = [
        _overlays(run, motion),
        Section("Error in each log", _by_log(errors[errors["run"] != "all"])),
        Section("How the logs were read", _columns(run.table("columns"))),
        Section("Problem file", [Listing("fit.yaml", run.text("fit.yaml"))]),
    ]
    return page


def _verdicts(overall: pd.DataFrame, fit: pd.DataFrame) -> list[Verdict]:
    fit = fit[fit["note"] != _ABSENT]
    determined = f"The logs determine {fit['determined'].sum()} of {len(fit)} parameters."
    if overall.empty:
        return [Verdict(determined)]
    signal, unit = overall["signal"].iloc[0], overall["unit"].iloc[0]
    rms = overall[overall["signal"] == signal].set_index("stage")["rms"].dropna()
    text = f"The RMS {signal.replace('_', ' ')} error is {wording.measured(rms['fitted'], unit)} "
    text += (
        f"with the fitted model, against {wording.measured(rms['nominal'], unit)} with the nominal"
    )
    if "held_out" in rms:
        text += f", and {wording.measured(rms['held_out'], unit)} on data left out of the fit"
    is_better = rms.get("held_out", rms["fitted"]) < rms["nominal"]
    return [Verdict(f"{text}. {determined}", "good" if is_better else "plain")]


def _parameters(run: RunFolder, fit: pd.DataFrame) -> Table:
    rows = []
    for row in fit.to_dict("records"):
        factor, unit = handy(row["unit"], row["value"])
        found: list[Any] = wording.typeset(
            *with_interval(*(factor * row[x] for x in ("value", "low", "high")), most=5)
        )
        if not row["determined"]:
            found[0] = "none seen" if row["note"] == _ABSENT else Verdict("not determined", "bad")
        rows.append((row["parameter"], unit, wording.number(factor * row["nominal"]), *found))
    notes = (
        [f"Intervals come from resampling {run.info['resampling']}."]
        if run.info.get("resampling")
        else []
    )
    remarked = fit[~fit["note"].isin(["", _ABSENT])]
    notes += [f"{x}: {y}." for x, y in zip(remarked["parameter"], remarked["note"], strict=True)]
    header = ("parameter", "unit", "nominal", "fitted", "95% interval")
    return Table("Parameters", header, rows, 2, " ".join(notes))


def _errors(overall: pd.DataFrame) -> Table:
    rows = []
    for (signal, unit), found in overall.groupby(["signal", "unit"], sort=False):
        stages = found.set_index("stage").reindex(list(_STAGES))
        factor, shown = handy(str(unit), stages["rms"].min())
        for column, name in (("rms", "RMS"), ("max", "largest")):
            cells = (wording.number(factor * x, 3) for x in stages[column])
            rows.append((f"{signal}, {name}", shown, *cells))
    note = "Left out: each part of the data, predicted by a fit to the rest."
    return Table("Errors", ("error", "unit", *_STAGES.values()), rows, 2, note)


def _overlays(run: RunFolder, motion: pd.DataFrame) -> Section:
    """The same charts for each log, kind by kind."""
    units, by_log = run.units("motion"), [(str(k), x) for k, x in motion.groupby("run", sort=False)]
    most = max(2, _MOST_CHARTS // max(1, len(_log_charts(*by_log[0], units, 1))))
    width = 2 if len(by_log) == 1 else 1
    shown = [_log_charts(*by_log[index], units, width) for index in spread(len(by_log), most)]
    kinds = dict.fromkeys(kind for charts in shown for kind in charts)
    charts = [charts[kind] for kind in kinds for charts in shown if kind in charts]
    note = f"For {len(shown)} of the {len(by_log)} logs." if len(shown) < len(by_log) else ""
    return Section("Measured, nominal and fitted", charts[: 2 * _MOST_CHARTS], note)


def _log_charts(
    name: str, rows: pd.DataFrame, units: dict[str, str], width: int
) -> dict[str, Chart]:
    """Each signal overlaid, and its error, which is too small to see in a good overlay."""
    labels = {x: wording.with_unit("time" if x == "t" else x, unit) for x, unit in units.items()}
    name = wording.shortened(name, 24)

    def error(what: str, signals: list[str]) -> dict[str, Chart]:
        what = f"{what} error"
        named = {"t": labels["t"], "error": wording.with_unit(what, units[signals[0]])}
        return {what: logs.overlay(f"{name}: {what}", logs.residuals(rows, signals), named)}

    def known(source: str) -> list[str]:
        numbers = rows[rows["source"] == source].select_dtypes("number")
        return list(numbers.dropna(axis=1, how="all"))

    across, charts = "t" if "t" in known("measured") else "command", {}
    if {"t", "x", "y"} <= set(known("measured")):
        charts["path"] = logs.path(f"{name}: path", rows, width)
        charts |= error("position", ["x", "y"])
    for signal in (x for x in known("measured") if x not in (across, "x", "y")):
        if signal != "theta":  # the path shows it
            named = {across: labels[across], signal: labels[signal]}
            charts[signal] = logs.overlay(
                f"{name}: {signal}", rows, named, width if across == "t" else 1
            )
        if across == "t" and signal in known("fitted"):
            charts |= error(signal, [signal])
    return charts


def _by_log(errors: pd.DataFrame) -> list[Item]:
    charts: list[Item] = []
    for (signal, unit), rows in errors.groupby(["signal", "unit"], sort=False):
        names = list(rows["run"].unique()[: bars.MOST_ROWS])
        rms = rows.pivot_table("rms", "run", "stage", dropna=False).reindex(names)
        series = {label: bars.Estimates(rms[x]) for x, label in _STAGES.items() if x in rms}
        label = wording.with_unit("RMS error", str(unit))
        charts += [bars.bar_chart(str(signal), names, label, series)] if len(names) > 1 else []
    return charts


def _columns(columns: pd.DataFrame) -> list[Item]:
    """One table for all the logs that were read alike."""
    header = ("column", "name", "unit", "reason")
    alike: dict[tuple, list[str]] = {}
    for name, rows in columns.groupby("run", sort=False):
        alike.setdefault(tuple(map(tuple, rows[list(header)].to_numpy())), []).append(str(name))
    return [
        Table(wording.listed(names, 2), ("column", "read as", "unit", "because"), rows, labels=4)
        for rows, names in list(alike.items())[:12]
    ]
