"""The report of an identification: the fitted parameters, and the models against the logs."""

import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import bars, logs
from wmrbatch.report.contents import common
from wmrbatch.report.document import Chart, Document, Item, Listing, Section, Table, Verdict
from wmrbatch.report.motion import spread
from wmrbatch.report.source import RunFolder

_STAGES = {"nominal": "nominal", "fitted": "fitted", "held_out": "left out"}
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
    determined = f"The logs determine {fit['determined'].sum()} of {len(fit)} parameters."
    if overall.empty:
        return [Verdict(determined)]
    signal, unit = overall["signal"].iloc[0], overall["unit"].iloc[0]
    rms = overall[overall["signal"] == signal].set_index("stage")["rms"].dropna()
    text = f"The RMS {signal.replace('_', ' ')} error is {wording.quantity(rms['fitted'], unit)} "
    text += (
        f"with the fitted model, against {wording.quantity(rms['nominal'], unit)} with the nominal"
    )
    if "held_out" in rms:
        text += f", and {wording.quantity(rms['held_out'], unit)} on data left out of the fit"
    is_better = rms.get("held_out", rms["fitted"]) < rms["nominal"]
    return [Verdict(f"{text}. {determined}", "good" if is_better else "plain")]


def _parameters(run: RunFolder, fit: pd.DataFrame) -> Table:
    rows = [
        (
            *(row["parameter"], row["unit"], wording.number(row["nominal"], 5)),
            wording.number(row["value"], 5)
            if row["determined"]
            else Verdict("not determined", "bad"),
            wording.interval(row["low"], row["high"]),
        )
        for row in fit.to_dict("records")
    ]
    notes = (
        [f"Intervals come from resampling {run.info['resampling']}."]
        if run.info.get("resampling")
        else []
    )
    remarked = fit[fit["determined"] & (fit["note"] != "")]  # the others' notes are warnings
    notes += [f"{x}: {y}." for x, y in zip(remarked["parameter"], remarked["note"], strict=True)]
    header = ("parameter", "unit", "nominal", "fitted", "95% interval")
    return Table("Parameters", header, rows, 2, " ".join(notes))


def _errors(overall: pd.DataFrame) -> Table:
    rows = []
    for (signal, unit), found in overall.groupby(["signal", "unit"], sort=False):
        stages = found.set_index("stage").reindex(list(_STAGES))
        for column, name in (("rms", "RMS"), ("max", "largest")):
            rows.append((f"{signal}, {name}", str(unit), *map(wording.number, stages[column])))
    note = "Left out: each part of the data, predicted by a fit to the rest."
    return Table("Errors", ("error", "unit", *_STAGES.values()), rows, 2, note)


def _overlays(run: RunFolder, motion: pd.DataFrame) -> Section:
    """The same charts for each log: all maps first, and then signal by signal."""
    units = run.units("motion")
    per_log = [
        _log_charts(str(name), rows, units) for name, rows in motion.groupby("run", sort=False)
    ]
    most = max(2, _MOST_CHARTS // max(map(len, per_log), default=1))
    shown = [per_log[index] for index in spread(len(per_log), most)]
    kinds = dict.fromkeys(kind for charts in shown for kind in charts)
    charts = [charts[kind] for kind in kinds for charts in shown if kind in charts]
    note = f"For {len(shown)} of the {len(per_log)} logs." if len(shown) < len(per_log) else ""
    return Section("Measured, nominal and fitted", charts[: 2 * _MOST_CHARTS], note)


def _log_charts(name: str, rows: pd.DataFrame, units: dict[str, str]) -> dict[str, Chart]:
    def chart(what: str, *columns: str) -> Chart:
        labels = {x: wording.with_unit("time" if x == "t" else x, units[x]) for x in columns}
        return logs.overlay(f"{wording.shortened(name, 30)}: {what}", rows, labels, what == "path")

    present = [x for x in rows.select_dtypes("number") if rows[x].notna().any()]
    across = "t" if "t" in present else "command"
    charts = {"path": chart("path", "x", "y")} if {"x", "y"} <= set(present) else {}
    return charts | {x: chart(x, across, x) for x in present if x not in (across, "x", "y")}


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
        Table(wording.listed(names, 6), ("column", "read as", "unit", "because"), rows, labels=4)
        for rows, names in list(alike.items())[:12]
    ]
