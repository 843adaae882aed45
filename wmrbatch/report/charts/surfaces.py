"""A metric over the values of one key, or of two."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from wmrbatch.report import wording
from wmrbatch.report.charts import layout, style
from wmrbatch.report.charts.distributions import finite, is_wide, mark_diverged
from wmrbatch.report.document import Chart

_MARKED = 25  # a curve of more points has no markers
_NO_VALUE = "#C9CED4"


class Key(NamedTuple):
    """An axis: its label, and its values in the order in which they are drawn."""

    label: str
    values: np.ndarray

    @classmethod
    def of(cls, label: str, values: Any) -> "Key":
        """The distinct values: numbers in rising order, anything else as it comes."""
        distinct = np.asarray(pd.unique(np.asarray(values)))
        return cls(label, np.sort(distinct) if distinct.dtype.kind in "iuf" else distinct)

    @property
    def is_numeric(self) -> bool:
        """Whether the values lie on a scale."""
        return self.values.dtype.kind in "iuf"

    @property
    def is_even(self) -> bool:
        """Whether they are evenly spaced on it."""
        steps = np.diff(self.values) if self.is_numeric else [0, 1]
        return bool(np.allclose(steps, np.mean(steps), rtol=0.05, atol=0))

    @property
    def is_logarithmic(self) -> bool:
        """Whether they are unevenly spaced over a decade or more."""
        return self.is_numeric and not self.is_even and 0 < 10 * self.values[0] <= self.values[-1]

    def places(self, values: Any) -> np.ndarray:
        """The index of each of these values."""
        return pd.Index(self.values).get_indexer(values)


def curve(title: str, key: Key, label: str, series: Mapping[str, pd.DataFrame]) -> Chart:
    """Means with their intervals. A series has x, mean, ci_low, ci_high, p05 and p95."""

    def draw(axes: Axes) -> None:
        colours = style.series_colours(len(series))
        for (name, rows), colour in zip(series.items(), colours, strict=True):
            rows = rows.iloc[np.argsort(key.places(rows["x"]))]
            _draw_series(axes, key, rows, name or "mean", colour, alone=len(series) == 1)
        means = np.concatenate([rows["mean"] for rows in series.values()])
        axes.set(xlabel=key.label, ylabel=label)
        if is_wide(means):
            axes.set_yscale("log", nonpositive="mask")
        if not key.is_numeric:
            _name_ticks(axes.xaxis, key)
            axes.set_xlim(-0.5, len(key.values) - 0.5)
        elif key.is_logarithmic:
            axes.set_xscale("log")
        if key.is_numeric and len(key.values) <= 6:
            places = np.log(key.values) if key.is_logarithmic else key.values
            if np.diff(places).min() > 0.12 * np.ptp(places):
                axes.set_xticks(key.values, [wording.number(x, 3) for x in key.values])
                axes.minorticks_off()

    return Chart(title, draw)


def _draw_series(axes: Axes, key: Key, rows: Any, name: str, colour: str, alone: bool) -> None:
    x = rows["x"].to_numpy() if key.is_numeric else key.places(rows["x"])
    is_marked = len(x) <= _MARKED or not key.is_numeric
    look = ("o" if is_marked else "") + ("-" if key.is_numeric else "")
    axes.plot(x, rows["mean"], look, color=colour, label=name, zorder=3)
    interval, spread = (rows["ci_low"], rows["ci_high"]), (rows["p05"], rows["p95"])
    if len(finite(interval[0])):
        named = "95% interval" if alone else ""
        if is_marked:
            axes.vlines(x, *interval, color=colour, linewidth=1.2, label=named)
        else:
            axes.fill_between(x, *interval, color=colour, alpha=0.45, linewidth=0, label=named)
    if np.any(spread[1] > spread[0]):
        band: Any = {"color": colour, "label": "5–95% of rollouts" if alone else None, **style.BAND}
        if key.is_numeric:
            axes.fill_between(x, *spread, **band)
        else:
            axes.vlines(x, *spread, **(band | {"linewidth": 12}))
    mark_diverged(axes, x[np.isinf(rows["mean"])], style.VERMILION if alone else colour)


def heat_map(
    title: str,
    keys: Sequence[Key],
    values: np.ndarray,
    best: Sequence[int],
    size: tuple[int, int] = (1, 1),
) -> Chart:
    """`values[i, j]` is at the first key's i-th value and the second's j-th. `best` is starred."""

    def draw(axes: Axes) -> None:
        scale = _colour_scale(finite(values))
        palette = matplotlib.colormaps["viridis"].with_extremes(bad=_NO_VALUE)
        look: Any = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        image = axes.imshow(np.ma.masked_invalid(values.T), palette, scale, **look)
        star: Any = {"markerfacecolor": "white", "color": style.INK, "markeredgewidth": 0.8}
        is_written = max(values.shape) <= 5 * size[0]
        spot = np.add(best, 0.3 * is_written)
        axes.plot(*spot, "*", markersize=10, label="best point", clip_on=False, **star)
        if np.isinf(values).any():
            axes.fill([], [], color=_NO_VALUE, label="diverged")
        if is_written:
            _write_cells(axes, values, scale)
        for axis, key in zip((axes.xaxis, axes.yaxis), keys, strict=True):
            axis.set_label_text(key.label)
            _name_ticks(axis, key, 5 * size[0])
        axes.grid(False)
        _colour_bar(
            axes, image, clipped=scale.vmax < max(finite(values), default=0), columns=size[0]
        )

    return Chart(title, draw, size)


def _colour_scale(values: np.ndarray) -> Any:
    """The scale ends below the points on the edge of stability, which would take it all."""
    if not len(values):
        return colors.Normalize(0, 1)
    bottom, top = values.min(), np.percentile(values, 98 if len(values) > 100 else 100)
    if bottom > 0:
        top = min(top, 30 * np.median(values))
    top = top if top > bottom else values.max()
    return (colors.LogNorm if is_wide([bottom, top]) else colors.Normalize)(bottom, top)


def _write_cells(axes: Axes, values: np.ndarray, scale: Any) -> None:
    for (i, j), value in np.ndenumerate(values):
        ink = "white" if np.isfinite(value) and scale(value) < 0.55 else style.INK
        axes.text(i, j, wording.number(value, 3), color=ink, size=7, ha="center", va="center")


def _colour_bar(axes: Axes, image: Any, clipped: bool, columns: int) -> None:
    figure: Any = axes.figure
    place = axes.inset_axes((1 + 0.04 / columns**1.5, 0, 0.05 / columns**1.3, 1))
    figure.colorbar(image, cax=place, extend="max" if clipped else "neither")
    place.spines[:].set_visible(False)
    layout.set_ticks(place.yaxis, 5)


def _name_ticks(axis: Any, key: Key, most: int = 6) -> None:
    """Label an axis whose positions are the indices of the key's values."""
    count, values = len(key.values), key.values
    if count > most and (key.is_even or key.is_logarithmic):
        # Round values, wherever they fall between the cells.
        found: Any = (
            ticker.MaxNLocator(most, steps=[1, 2, 5, 10])
            if key.is_even
            else ticker.LogLocator(
                subs=(1, 3) if values[-1] < 10 ** (most / 2) * values[0] else (1,)
            )
        ).tick_values(values[0], values[-1])
        found = found[(found >= values[0] - 1e-9) & (found <= values[-1] + 1e-9)]
        axis.set_ticks(np.interp(found, values, range(count)), layout.Numbers().format_ticks(found))
    else:
        chosen = range(0, count, -(-count // most))
        axis.set_ticks(chosen, [wording.shortened(wording.number(values[i]), 14) for i in chosen])
