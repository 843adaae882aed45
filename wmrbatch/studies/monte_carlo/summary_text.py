"""A study's summary as it is printed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.runs.store import Store
from wmrbatch.runs.tables import to_numpy
from wmrbatch.runs.terminal import format_table, format_value
from wmrbatch.studies.monte_carlo.study import MonteCarlo
from wmrbatch.studies.monte_carlo.summary import Overview
from wmrbatch.studies.sampling.grid import describe_point

_MOST_POINTS = 24  # a larger grid shows its best few
_BEST_POINTS = 10


def summary_text(store: Store, study: MonteCarlo, overview: Overview) -> str:
    """One point's metrics; for a grid, the headline metric by point and then the best point."""
    summary = store.read_table("summary")
    per_point = len(study.metrics) + 1

    def rows_of(point: int) -> list[dict[str, Any]]:
        rows = summary.slice(point * per_point, per_point)
        columns = {name: to_numpy(rows[name]).tolist() for name in rows.column_names}
        return [{name: x[row] for name, x in columns.items()} for row in range(per_point)]

    size = f"{len(study.rollouts):,} rollout{'s' * (len(study.rollouts) > 1)}"
    if not study.points:
        return f"{size}\n\n{_metric_table(study, rows_of(0))}\n"

    ranking = overview.ranking.tolist()
    everything = len(ranking) <= _MOST_POINTS
    shown = sorted(ranking) if everything else ranking[:_BEST_POINTS]
    headline, metric = next(iter(study.metrics.items()))
    title = f"{headline}{f' ({metric.unit})' * bool(metric.unit)} at {len(ranking):,} points"
    best = rows_of(ranking[0])
    paragraphs = (
        f"{title}, {size} each{'' if everything else f'; the best {len(shown)}'}",
        _point_table(study, [rows_of(point)[0] for point in shown]),
        f"Best: point {ranking[0]}, {describe_point({key: best[0][key] for key in study.points})}",
        _metric_table(study, best),
    )
    return "\n\n".join(paragraphs) + "\n"


def _point_table(study: MonteCarlo, rows: Sequence[dict[str, Any]]) -> str:
    labels = ("point", *study.points)
    cells = [
        (*(row[key] for key in labels), row["mean"], _interval(row), row["p95"], row["diverged"])
        for row in rows
    ]
    return format_table((*labels, "mean", "95% interval", "p95", "diverged"), cells, labels=0)


def _metric_table(study: MonteCarlo, rows: Sequence[dict[str, Any]]) -> str:
    header = ["metric", "unit", "mean", "95% interval", "std", "median", "p95", "worst"]
    some_diverged = 0 < rows[0]["diverged"] < rows[0]["rollouts"]
    cells = []
    for row in rows:
        metric = study.metrics.get(row["metric"])
        if metric is None or metric.is_event:
            line = [row["metric"], "share", row["mean"], _interval(row), "", "", "", ""]
        else:
            line = [row["metric"], row["unit"], row["mean"], _interval(row), _known(row["std"])]
            line += [row["p50"], row["p95"], row["min" if metric.higher_is_better else "max"]]
        cells.append(line + [row["mean_not_diverged"] if metric else ""] * some_diverged)
    return format_table(header + ["mean of the rest"] * some_diverged, cells, labels=2)


def _interval(row: dict[str, Any]) -> str:
    if not np.isfinite(row["ci_low"]):
        return ""
    return f"{format_value(row['ci_low'])} to {format_value(row['ci_high'])}"


def _known(value: float) -> float | str:
    return "" if np.isnan(value) else value
