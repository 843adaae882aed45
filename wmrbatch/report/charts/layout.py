"""Put a chart in its place on a figure.

Margins come from counting characters. Matplotlib's layout engines draw everything twice to
measure it, which doubles the time that a report takes.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from wmrbatch.report import wording
from wmrbatch.report.charts.style import CHARACTER
from wmrbatch.report.document import Chart

CELL = (4.0, 2.8)  # in: one column and one row of the page's grid
_TITLE, _LEGEND_ROW, _BELOW, _LABEL = 0.3, 0.155, 0.46, 0.24  # in


class Box(NamedTuple):
    """A rectangle in inches, measured from a figure's top left corner."""

    left: float
    top: float
    width: float
    height: float


class Numbers(ticker.Formatter):
    """Tick labels that stand alone: no offset or power of ten in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return wording.number(float(x), 10 if 1e-5 <= abs(x) < 1e7 else 3)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        step = min(np.abs(np.diff(values)), default=0.0)  # on a linear axis, zero may be 1e-17
        return [self(0.0 if abs(x) < 1e-6 * step else x) for x in values]


def alone(chart: Chart) -> tuple[Figure, Axes]:
    """The chart on a figure of its own."""
    width, height = CELL[0] * chart.size[0], CELL[1] * chart.size[1]
    figure = Figure((width, height))
    return figure, place(chart, figure, Box(0, 0, width, height))


def place(chart: Chart, figure: Figure, box: Box) -> Axes:
    """Draw the chart with its title and legend inside `box`."""
    axes = figure.add_axes((0, 0, 1, 1))
    chart.draw(axes)
    title = wording.shortened(chart.title, int(box.width / CHARACTER / 1.2))
    figure.text(*fraction(figure, box.left + 0.08, box.top + 0.2), title, size=9.5, weight="bold")
    above = _TITLE + 0.05 + _LEGEND_ROW * _legend(axes, box)
    height = box.height - above - _BELOW
    right = 0.22 + sum(0.15 + CHARACTER * _longest_label(bar.yaxis) for bar in axes.child_axes)

    set_ticks(axes.yaxis, max(3, int(height / 0.28)))
    if chart.kind in ("map", "scene"):
        wanted = axes.get_xlim(), axes.get_ylim()
        _equal_aspect(axes, wanted, (box.width - 0.7 - right) / height)
    left = _LABEL * bool(axes.get_ylabel()) + 0.14 + CHARACTER * _longest_label(axes.yaxis)
    width = box.width - left - right
    if chart.kind in ("map", "scene"):
        _equal_aspect(axes, wanted, width / height)
    set_ticks(axes.xaxis, max(3, int(width / 0.4)))
    set_ticks(axes.xaxis, int(width / max(0.4, CHARACTER * (_longest_label(axes.xaxis) + 2))))

    x, y = fraction(figure, box.left + left, box.top + above + height)
    axes.set_position((x, y, width / figure.get_figwidth(), height / figure.get_figheight()))
    axes.xaxis.set_label_coords(0.5, -0.24 / height)
    axes.yaxis.set_label_coords((_LABEL - 0.03 - left) / width, 0.5)
    axes.set_ylabel(wording.shortened(axes.get_ylabel(), int((height + 0.6) / CHARACTER * 1.1)))
    axes.set_xlabel(wording.shortened(axes.get_xlabel(), int(width / CHARACTER * 1.2)))
    return axes


def fraction(figure: Figure, left: float, top: float) -> tuple[float, float]:
    """A point in inches from the top left corner, in the figure's own coordinates."""
    return left / figure.get_figwidth(), 1 - top / figure.get_figheight()


def _legend(axes: Axes, box: Box) -> int:
    """Put the legend between the title and the plot, and return its number of rows."""
    entries: dict[str, Any] = {}
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        entries.setdefault(wording.shortened(label, int(box.width / CHARACTER) - 6), handle)
    labels = list(entries)
    if not labels:
        return 0

    def width(rows: int) -> float:
        columns = [labels[i :: math.ceil(len(labels) / rows)] for i in range(len(labels))]
        columns = columns[: math.ceil(len(labels) / rows)]
        return sum(0.325 + max(map(_text_width, column)) for column in columns)

    rows = next((n for n in range(1, len(labels)) if width(n) < box.width + 0.02), len(labels))
    count = math.ceil(len(labels) / rows)
    by_column = [label for first in range(count) for label in labels[first::count]]
    figure: Any = axes.figure
    axes.legend(
        [entries[label] for label in by_column],
        by_column,
        ncols=count,
        loc="upper left",
        bbox_to_anchor=fraction(figure, box.left + 0.08, box.top + _TITLE),
        bbox_transform=figure.transFigure,
    )
    return rows


@functools.lru_cache(maxsize=256)
def _text_width(label: str) -> float:
    """Of a legend's label, in inches."""
    return text_to_path.get_text_width_height_descent(label, FontProperties(size=8), False)[0] / 72


def set_ticks(axis: Axis, most: int) -> None:
    """Readable ticks, unless the chart has chosen its own."""
    if isinstance(axis.get_major_locator(), ticker.FixedLocator | ticker.NullLocator):
        return
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high > 5 * low:
        subs = (1.0, 2.0, 5.0) if high < 10 ** (most / 3) * low else (1.0,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=most + 2))
    else:
        axis.set_major_locator(ticker.MaxNLocator(max(most, 2), steps=[1, 2, 5, 10]))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(Numbers())


def _longest_label(axis: Axis) -> int:
    low, high = sorted(axis.get_view_interval())
    ticks = list(axis.get_majorticklocs())
    labels = axis.get_major_formatter().format_ticks(ticks)
    return max((len(s) for x, s in zip(ticks, labels, strict=True) if low <= x <= high), default=0)


def _equal_aspect(axes: Axes, wanted: Any, ratio: float) -> None:
    """Widen one pair of limits until a metre is as long across as it is up."""
    (x0, x1), (y0, y1) = wanted
    half = max((x1 - x0) / ratio, y1 - y0) / 2
    axes.set_xlim((x0 + x1) / 2 - half * ratio, (x0 + x1) / 2 + half * ratio)
    axes.set_ylim((y0 + y1) / 2 - half, (y0 + y1) / 2 + half)
