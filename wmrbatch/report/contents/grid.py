"""The sections of a grid: curves for one key, heat maps for more."""

import dataclasses
import itertools
from functools import cached_property

import numpy as np
import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import style, surfaces
from wmrbatch.report.contents import common
from wmrbatch.report.contents.movement import key_to, motion_sections, read_motion
from wmrbatch.report.document import Chart, Section, Table, Verdict
from wmrbatch.report.motion import spread
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import mean_of

_CURVE_POINTS = 1000
_LISTED, _BEST_LISTED = 24, 10  # a larger grid lists its best few
_MOST_KEYS = 5  # that get a heat map with each other


class Grid:
    """The points of a run, ranked by the headline metric."""

    def __init__(self, run: RunFolder) -> None:
        self._run, self._headline = run, next(iter(run.metrics))
        keys = run.info["study"]["point_keys"]
        rows: list[pd.DataFrame] = []
        means: dict[str, list[np.ndarray]] = {}
        for batch in run.batches("summary", ["point", "metric", "mean", "diverged", *keys]):
            for name, piece in batch.to_pandas().groupby("metric", sort=False):
                means.setdefault(name, []).append(piece["mean"].to_numpy(float))
                rows += [piece] if name == self._headline else []
        self._points = pd.concat(rows).set_index("point")
        self._means = {name: np.concatenate(pieces) for name, pieces in means.items()}
        self.keys = [key for key in keys if self._points[key].nunique() > 1]

        loss = self._points["mean"] * (-1 if common.more_is_better(run, self._headline) else 1)
        self._ranking = np.lexsort((self._points["diverged"], loss)).tolist()
        self.best: int = self._ranking[0]

    def describe(self, point: int, short: bool = False) -> str:
        """The point's values, as on the command line."""
        names = {key: key.rpartition(".")[2] if short else key for key in self.keys}
        names = names if len(set(names.values())) == len(names) else {key: key for key in names}
        return " ".join(f"{names[k]}={wording.number(self._points[k][point])}" for k in self.keys)

    def sections(self) -> list[Section]:
        """The metrics over the grid, and the motion at a few of its points."""
        if not self.keys:
            return []
        charts, note = self._charts()
        return [Section("Grid", [*charts, self._table()], note), *self._overlay()]

    @cached_property
    def _metrics(self) -> list[str]:
        """The headline, and each other metric that changes over the grid."""
        first, *rest = self._means
        changing = [name for name in rest if pd.Series(self._means[name]).nunique() > 1]
        return [first, *changing][: common.MOST_METRICS]

    def _charts(self) -> tuple[list[Chart], str]:
        first, *others = self._metrics
        if len(self.keys) == 1:
            rows = self._through_best(self.keys[0])
            curves = [self._curve(name, self.keys[0], name, rows) for name in self._metrics]
            return curves, "Every point meets the same noise."
        cuts = [
            self._curve(f"{first} along {key}", key, first, self._through_best(key))
            for key in self.keys[: 2 * _MOST_KEYS]
        ]
        if len(self.keys) == 2:
            rest = [self._heat_map(self.keys, name) for name in others]
            note = "Each cell is a mean. The curves are cuts through the best point."
            return [self._heat_map(self.keys, first, (2, 2)), *cuts, *rest], note
        every = itertools.combinations(self.keys[:_MOST_KEYS], 2)
        pairs = [self._heat_map(list(pair), first) for pair in every]
        return pairs + cuts, "Each plot is a cut through the best point, where the other keys stay."

    def _cut(self, free: list[str]) -> pd.DataFrame:
        """The points that differ from the best one only in these keys."""
        held = self._points[[key for key in self.keys if key not in free]]
        return self._points[(held == held.loc[self.best]).all(axis=1)]

    def _through_best(self, key: str) -> pd.DataFrame:
        points = self._cut([key]).sort_values(key).index
        return self._run.table("summary", points=sorted(points[spread(len(points), _CURVE_POINTS)]))

    def _key(self, key: str) -> surfaces.Key:
        return surfaces.Key.of(wording.with_unit(key, self._run.unit(key)), self._points[key])

    def _label(self, metric: str) -> str:
        unit = "share" if common.is_event(self._run, metric) else self._run.unit(metric)
        return wording.with_unit(metric, unit)

    def _curve(self, title: str, key: str, metric: str, summary: pd.DataFrame) -> Chart:
        rows = summary[summary["metric"] == metric].assign(x=lambda rows: rows[key])
        if common.is_event(self._run, metric):
            rows = rows.assign(p05=np.nan, p95=np.nan)
        return surfaces.curve(title, self._key(key), self._label(metric), {"": rows})

    def _heat_map(self, keys: list[str], metric: str, size: tuple[int, int] = (1, 1)) -> Chart:
        axes, cut = [self._key(key) for key in keys], self._cut(keys)
        places = [axis.places(cut[key]) for axis, key in zip(axes, keys, strict=True)]
        values = np.full([len(axis.values) for axis in axes], np.nan)
        values[*places] = self._means[metric][cut.index]
        best = [place[cut.index.get_loc(self.best)] for place in places]
        return surfaces.heat_map(self._label(metric), axes, values, best, size)

    def _table(self) -> Table:
        is_whole = len(self._ranking) <= _LISTED
        points = sorted(self._ranking) if is_whole else self._ranking[:_BEST_LISTED]
        summary = self._run.table("summary", points=points)
        headline = summary[summary["metric"] == self._headline].set_index("point").loc[points]
        others = self._metrics[1:5]
        rows = [
            (
                Verdict(f"{point}, best", "good") if point == self.best else str(point),
                *(wording.number(row[key]) for key in self.keys),
                *wording.typeset(*mean_of(row)),
                *(wording.number(self._means[name][point], 3) for name in others),
            )
            for point, row in zip(points, headline.to_dict("records"), strict=True)
        ]
        header = ("point", *self.keys, self._label(self._headline), "95% interval")
        title = "Means at each point" if is_whole else f"Means at the best {len(points)} points"
        return Table(title, (*header, *map(self._label, others)), rows)

    def _overlay(self) -> list[Section]:
        """The motion at some points, in one set of plots."""
        featured = self._run.info.get("featured_points", [])
        points = [featured[i] for i in spread(len(featured), len(style.SERIES))]
        labels = [self.describe(point, short=True) for point in points]
        note = ""
        if len(featured) < len(self._ranking):
            labels = [
                f"{x}: {y}" for x, y in zip(("best", "median", "worst"), labels, strict=False)
            ]
        elif len(points) < len(featured):
            note = f"At {len(points)} of the {len(featured)} points. "
        motion = read_motion([(self._run, *pair) for pair in zip(points, labels, strict=True)])
        if motion is None or len(motion.ensembles) < 2:
            return []
        motion = dataclasses.replace(
            motion, focus=points.index(self.best) if self.best in points else 0
        )
        return motion_sections(motion, note + key_to(motion, self._run), "Points compared")[:1]
