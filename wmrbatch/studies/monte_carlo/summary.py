"""The summary: statistics of each metric at each point, as a table and as printed text."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from wmrbatch.core.metrics import Metric
from wmrbatch.runs.figures import handy, is_choice, mean_of, plain
from wmrbatch.runs.store import Store
from wmrbatch.runs.tables import make_table, to_numpy
from wmrbatch.runs.terminal import format_table, paragraph
from wmrbatch.studies.monte_carlo.study import MonteCarlo, as_array, part_number
from wmrbatch.studies.sampling import statistics
from wmrbatch.studies.sampling.grid import describe_point

QUANTILES = {"min": 0, "p05": 5, "p25": 25, "p50": 50, "p75": 75, "p95": 95, "p99": 99, "max": 100}
_MOST_POINTS = 24  # a larger grid shows its best few
_BEST_POINTS = 10


class Overview(NamedTuple):
    """A value per point."""

    diverged: np.ndarray  # how many rollouts did
    loss: np.ndarray  # the headline metric's mean, negated where more is better
    worst_rollout: np.ndarray  # by the headline metric

    @property
    def ranking(self) -> np.ndarray:
        """The points from best to worst."""
        return np.lexsort((self.diverged, self.loss))


def store_summary(store: Store, study: MonteCarlo, part_count: int | None = None) -> Overview:
    """Summarise a column at a time. `part_count` counts parts that follow the study's own too."""
    parts = study.parts()
    numbered = [(part_number(i, part_count or len(parts)), tile) for i, tile in enumerate(parts)]
    groups = [
        (points, [number for number, _ in members])
        for points, members in itertools.groupby(numbered, lambda pair: pair[1].points)
    ]
    overviews, tables = [], []
    for points, numbers in groups:
        table, overview = _summarise(study, points, _reader(store, numbers, study, len(points)))
        tables.append(table)
        overviews.append(overview)
    store.write_table("summary", pa.concat_tables(tables))
    return Overview(*map(np.concatenate, zip(*overviews, strict=True)))


def as_loss(values: np.ndarray, higher_is_better: bool) -> np.ndarray:
    """A metric's values, turned so that more is worse."""
    values = values.astype(np.int8) if values.dtype == bool else values
    return -values if higher_is_better else values


def _reader(
    store: Store, parts: Sequence[int | None], study: MonteCarlo, points: int
) -> Callable[[str], np.ndarray]:
    def read(name: str) -> np.ndarray:
        pieces = (to_numpy(store.read_part("rollouts", part, [name])[name]) for part in parts)
        first = next(pieces)
        column, filled = np.empty(points * len(study.rollouts), first.dtype), 0
        for piece in itertools.chain([first], pieces):
            column[filled : filled + len(piece)] = piece
            filled += len(piece)
        return column.reshape(points, -1)

    return read


def _summarise(
    study: MonteCarlo, points: range, read: Callable[[str], np.ndarray]
) -> tuple[pa.Table, Overview]:
    diverged = read("diverged")
    count = np.count_nonzero(diverged, axis=1)
    name, headline = next(iter(study.metrics.items()))
    losses = as_loss(read(name), headline.higher_is_better)
    overview = Overview(count, statistics.mean(losses), study.rollouts.start + losses.argmax(1))
    del losses

    metrics: dict[str, Metric | None] = {**study.metrics, "diverged": None}
    rows = [_describe(read(name), diverged, metric) for name, metric in metrics.items()]
    columns = {
        "point": as_array(points)[:, None],
        **{key: column[:, None] for key, column in study.values_at(points).items()},
        "metric": np.array(list(metrics)),
        "unit": np.array([metric.unit if metric else "" for metric in metrics.values()]),
        "rollouts": np.int64(len(study.rollouts)),
        "diverged": count[:, None].astype(np.int64),
        **{name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]},
    }
    shape = (len(points), len(metrics))
    units = {key: study.units[key] for key in study.points}
    return make_table({k: np.broadcast_to(x, shape) for k, x in columns.items()}, units), overview


def _describe(
    values: np.ndarray, diverged: np.ndarray, metric: Metric | None
) -> dict[str, np.ndarray]:
    """The statistics of (points, rollouts) values, which are sorted in place."""
    is_event = values.dtype == bool
    interval = (statistics.probability_interval if is_event else statistics.mean_interval)(values)
    with np.errstate(invalid="ignore"):  # NaN where every rollout diverged
        others = ~diverged
        mean_of_others = values.sum(axis=1, where=others, dtype=float) / others.sum(axis=1)
    deviation = statistics.std(values)
    values.sort()
    worst_last = values[:, ::-1] if metric and metric.higher_is_better else values
    return {
        "mean": interval.value,
        "ci_low": interval.low,
        "ci_high": interval.high,
        "std": deviation,
        **{name: statistics.quantile_of_sorted(values, p / 100) for name, p in QUANTILES.items()},
        "cvar95": statistics.cvar_of_sorted(worst_last, 0.95),
        "mean_not_diverged": mean_of_others,
    }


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
    best = rows_of(ranking[0])
    factor, unit = handy(metric.unit, best[0]["mean"])
    title = f"{headline}{f' ({unit})' * bool(unit)} at {len(ranking):,} points"
    where = f"point {ranking[0]}, {describe_point({key: best[0][key] for key in study.points})}"
    gains = study.variants[0].gains  # where a key that the grid sets has a value
    conditions = ", ".join(key for key in study.points if not is_choice(key, gains))
    caveat = [f"Points differ in {conditions}, so it may only be the easiest."] * bool(conditions)
    paragraphs = (
        f"{title}, {size} each{'' if everything else f'; the best {len(shown)}'}",
        _point_table(study, [rows_of(point)[0] for point in shown], factor),
        "\n".join(map(paragraph, (f"Best: {where}", *caveat))),
        _metric_table(study, best),
    )
    return "\n\n".join(paragraphs) + "\n"


def _point_table(study: MonteCarlo, rows: Sequence[dict[str, Any]], factor: float) -> str:
    labels = ("point", *study.points)
    cells = [
        (*(x[key] for key in labels), *mean_of(x, factor), plain(factor * x["p95"]), x["diverged"])
        for x in rows
    ]
    return format_table((*labels, "mean", "95% interval", "p95", "diverged"), cells, labels=0)


def _metric_table(study: MonteCarlo, rows: Sequence[dict[str, Any]]) -> str:
    some_diverged = 0 < rows[0]["diverged"] < rows[0]["rollouts"]
    cells = []
    for row in rows:
        metric = study.metrics.get(row["metric"])
        if metric is None or metric.is_event:
            cells.append([row["metric"], "share", *mean_of(row), *[""] * (3 + some_diverged)])
            continue
        factor, unit = handy(row["unit"], row["mean_not_diverged"])
        names = "p50", "p95", "min" if metric.higher_is_better else "max"
        others = (plain(factor * row[x]) for x in (*names, *["mean_not_diverged"] * some_diverged))
        cells.append([row["metric"], unit, *mean_of(row, factor), *others])
    header = ["metric", "unit", "mean", "95% interval", "median", "p95", "worst"]
    return format_table(header + ["mean of the rest"] * some_diverged, cells, labels=2)
