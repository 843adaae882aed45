"""How a metric spreads over rollouts, and what it spreads with."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wmrbatch.report import wording
from wmrbatch.report.charts import style
from wmrbatch.report.document import Chart

_DOTS = 3000
_WIDE = 30  # a ratio of largest to smallest that calls for a logarithmic axis


def is_wide(values: Any) -> bool:
    """Whether the finite values are positive, and span too much for a linear axis."""
    values = finite(values)
    return len(values) > 0 and 0 < _WIDE * values.min() < values.max()


def finite(values: Any) -> np.ndarray:
    """The values that can be drawn."""
    values = np.asarray(values, float)
    return values[np.isfinite(values)]


def histogram(name: str, unit: str, samples: Mapping[str, Any]) -> Chart:
    """The share of rollouts in each bin, for one sample or several on the same bins."""

    def draw(axes: Axes) -> None:
        pooled = np.concatenate([finite(sample) for sample in samples.values()])
        axes.set(xlabel=wording.with_unit(name, unit), ylabel="rollouts [%]")
        if not len(pooled):
            return style.say(axes, "every rollout diverged")
        edges = _edges(pooled, count=int(np.clip(2 * np.sqrt(len(pooled) / len(samples)), 8, 40)))
        for (label, sample), colour in zip(
            samples.items(), style.series_colours(len(samples)), strict=True
        ):
            values = finite(sample)
            shares = 100 * np.histogram(values, edges)[0] / len(sample)
            if lost := len(sample) - len(values):
                label = f"{label} ({lost:,} diverged)" if label else f"without {lost:,} diverged"
            look: Any = {"facecolor": (colour, 0.45), "edgecolor": colour, "linewidth": 0.8}
            axes.stairs(shares, edges, fill=True, label=label or None, **look)
        if len(samples) == 1 and len(values) == len(sample):
            axes.axvline(values.mean(), color=style.INK, linewidth=1, label="mean")
            axes.axvline(np.percentile(values, 95), label="95th percentile", **style.REFERENCE)
        if _has_long_tail(pooled):
            axes.set_xscale("log")

    return Chart(name, draw)


def _has_long_tail(values: np.ndarray) -> bool:
    """Whether a linear axis would crowd the lower quarter of the values into its first bin."""
    return bool(values.min() > 0 and values.max() > _WIDE * np.percentile(values, 25))


def _edges(values: np.ndarray, count: int) -> np.ndarray:
    low, high = values.min(), values.max()
    if _has_long_tail(values):
        return np.geomspace(low, high, count + 1)
    step = min(np.diff(np.unique(values)), default=abs(low) or 1.0)
    if (high - low) / step < 10 * count:  # values on a lattice, such as times: no comb
        width = step * np.ceil((high - low + step) / step / count)
        return low - step / 2 + width * np.arange(np.ceil((high - low + step) / width) + 1)
    return np.linspace(low, high, count + 1)


def dependence(title: str, x_label: str, x: Any, y_label: str, y: Any) -> Chart:
    """A dot per rollout, with the median of y in each tenth of x."""
    x, y = np.asarray(x, float), np.asarray(y, float)

    def draw(axes: Axes) -> None:
        dots: Any = {"markersize": 2.5, "markeredgewidth": 0, "alpha": 0.35, "rasterized": True}
        axes.plot(x[:_DOTS], y[:_DOTS], "o", color=style.BLUE, **dots)
        mark_diverged(axes, x[:_DOTS][np.isinf(y[:_DOTS])])
        if len(x) >= 50:
            tenths = np.array_split(np.argsort(x), 10)
            middle = np.mean if set(np.unique(y)) <= {0, 1} else np.median
            trend = np.transpose([(np.median(x[rows]), middle(y[rows])) for rows in tenths])
            axes.plot(*trend, color=style.INK, label=middle.__name__)
        axes.set(xlabel=x_label, ylabel=y_label, yscale="log" if is_wide(y) else "linear")

    return Chart(title, draw)


def mark_diverged(axes: Axes, x: Any, colour: str = style.VERMILION) -> None:
    """Crosses along the top edge, where the value is infinite."""
    if len(x):
        look: Any = {"transform": axes.get_xaxis_transform(), "rasterized": len(x) > 200}
        axes.plot(x, np.full(len(x), 0.98), "x", color=colour, label="diverged", **look)
