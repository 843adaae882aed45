"""One run among several, reduced to the figures that can be compared."""

import math
from dataclasses import dataclass, field
from typing import Any

from wmrbatch.report.contents import common
from wmrbatch.report.contents.grid import Grid
from wmrbatch.report.document import Verdict
from wmrbatch.report.source import RunFolder

_NO_SPREAD = dict.fromkeys(("ci_low", "ci_high", "p05", "p95"), math.nan)
_OUTCOMES = {
    "improved": Verdict("tuned"),
    "unchanged": Verdict("start kept"),
    "infeasible": Verdict("limits missed", "bad"),
}


@dataclass(frozen=True)
class Job:
    """`figures` has `unit`, `mean`, `ci_low`, `ci_high`, `p05` and `p95`; the headline is first."""

    name: str
    run: RunFolder
    remark: Verdict
    figures: dict[str, dict[str, Any]] = field(default_factory=dict)
    point: int | None = None  # the one that the figures are of

    @property
    def is_acceptable(self) -> bool:
        """Whether it may be called the best."""
        return self.remark != _OUTCOMES["infeasible"]


def read_job(name: str, run: RunFolder) -> Job:
    """A grid counts by its best point, a tuning by the gains that it ends with."""
    if not common.has_results(run):
        return Job(name, run, Verdict(run.info["status"], "bad"))
    if run.info["command"] == "identify":
        fit = run.table("fit").rename(columns={"value": "mean", "low": "ci_low", "high": "ci_high"})
        rows: list[Any] = fit[fit["determined"]].to_dict("records")
        return Job(name, run, Verdict(""), {x["parameter"]: _NO_SPREAD | x for x in rows})
    if run.info["command"] == "replay":
        (row,) = run.table("rollouts").to_dict("records")
        found = {k: _NO_SPREAD | {"unit": run.unit(k), "mean": float(row[k])} for k in run.metrics}
        return Job(name, run, Verdict(f"rollout {row['rollout']}"), found, row["point"])
    if run.info["command"] == "margins":
        row = run.table("margins").iloc[0]
        units, is_stable = run.units("margins"), run.info["margins"]["stable"]
        names = ("peak_sensitivity", "gain_margin", "phase_margin", "delay_margin")
        found = {k: _NO_SPREAD | {"unit": units.get(k, ""), "mean": float(row[k])} for k in names}
        return Job(name, run, Verdict("") if is_stable else Verdict("UNSTABLE", "bad"), found)
    if run.info["command"] == "tune":
        return _tuned(name, run)
    grid = Grid(run)
    figures = _summary(run, grid.best)
    remark = Verdict(f"best point: {grid.describe(grid.best, short=True)}" if grid.keys else "")
    if diverged := figures["diverged"]["diverged"]:
        remark = Verdict(f"{diverged:,} diverged", "bad")
    return Job(name, run, remark, figures, grid.best)


def _summary(run: RunFolder, point: int) -> dict[str, dict[str, Any]]:
    rows: list[Any] = run.table("summary", points=[point]).to_dict("records")
    for row in rows:
        if common.is_event(run, row["metric"]):
            row |= {"unit": "share", "p05": math.nan, "p95": math.nan}
    return {row["metric"]: row for row in rows}


def _tuned(name: str, run: RunFolder) -> Job:
    facts = run.info["tuning"]
    point, column = (0, "start") if facts["outcome"] == "unchanged" else (1, "tuned")
    first = run.table("comparison").iloc[0]
    objective = {"unit": first["unit"], "mean": first[column]}
    objective |= {f"ci_{end}": first[f"{column}_{end}"] for end in ("low", "high")}
    gains = {
        x["key"]: _NO_SPREAD | {"unit": x["unit"], "mean": x[column]}
        for x in facts["parameters"]
        if x["low"] is not None
    }
    # Different objectives cannot be ranked against each other, so each goes by its formula.
    label = facts["objectives"][0]["label"]
    label = label if facts["risk"] == "mean" else f"{facts['risk']} of {label}"
    figures = {label: _NO_SPREAD | objective} | _summary(run, point) | gains
    remark = _OUTCOMES[facts["outcome"]]
    if facts["fragile"] and facts["outcome"] == "improved":
        remark = Verdict("tuned, fragile", "bad")
    return Job(name, run, remark, figures, point)
