"""A figure for each of several named things, in rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wmrbatch.report import wording
from wmrbatch.report.charts import style
from wmrbatch.report.charts.distributions import is_wide
from wmrbatch.report.document import Chart

MOST_ROWS = 30
_ROWS_IN_A_CELL = 12


class Estimates(NamedTuple):
    """A value per row, with its interval if it has one."""

    value: Any
    low: Any = None
    high: Any = None


def bar_chart(
    title: str,
    names: Sequence[str],
    label: str,
    series: Mapping[str, Estimates],
    dots: bool = False,
) -> Chart:
    """Up to three series as bars, or as dots where zero means nothing. The first name is on top."""

    def draw(axes: Axes) -> None:
        thickness = 0.75 / len(series)
        colours = (style.BLUE,) if len(series) == 1 else (style.ORANGE, style.BLUE, style.GREEN)
        for index, ((name, found), colour) in enumerate(zip(series.items(), colours, strict=False)):
            rows = np.arange(len(names)) + thickness * (index - (len(series) - 1) / 2)
            values = np.asarray(found.value, float)
            known = np.isfinite(values)
            if dots:
                axes.plot(values, rows, "o", color=colour, label=name or None, zorder=3)
            else:
                axes.barh(rows[known], values[known], thickness, color=colour, label=name or None)
            if found.low is not None:
                axes.hlines(rows, found.low, found.high, colour if dots else style.INK, linewidth=1)
            for row in rows[np.isinf(values)]:
                look: Any = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
                axes.text(1, row, "diverged", color=style.VERMILION, size=7.5, **look)
        if dots and is_wide(np.concatenate([found.value for found in series.values()])):
            axes.set_xscale("log", nonpositive="mask")
        axes.set_yticks(range(len(names)), [wording.shortened(name, 24) for name in names])
        spare = max(0, 4 - len(names)) / 2  # one or two bars are not as thick as the plot
        axes.set(ylim=(len(names) - 0.5 + spare, -0.5 - spare), xlabel=label)
        axes.grid(dots, axis="y")

    return Chart(title, draw, (1, 1 if len(names) <= _ROWS_IN_A_CELL else 2))
