"""Choose the y axis of a plot of signals, some of which may have blown up."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wmrbatch.report import wording
from wmrbatch.report.charts import style
from wmrbatch.report.charts.distributions import finite
from wmrbatch.report.motion import has_blown_up


def fit_signals(axes: Axes) -> None:
    """Lines that blow up leave the plot. If all of them do, the axis is logarithmic."""
    wild = [line for line in axes.lines if has_blown_up(_values(line))]
    tame = [_values(x) for x in axes.lines if x not in wild and x.get_label() != "reference"]
    if wild and tame and np.ptp(np.concatenate(tame)) > 0:
        low, high = np.concatenate(tame).min(), np.concatenate(tame).max()
        axes.set_ylim(low - (high - low) / 2, high + (high - low) / 2)
        for line in wild:
            _end_at_exit(line, *axes.get_ylim())
    elif wild:
        _show_growth(axes, wild)
    low, high = axes.get_ylim()
    if high - low < 1e-9 * abs(high):  # rounding error is not a signal
        axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(low))


def show_limits(axes: Axes, limits: Sequence[float]) -> None:
    """Horizontal lines. One so far away that it would flatten the signals is only named."""
    limits = finite(limits).tolist()
    if limits == [0]:
        axes.axhline(0, color=style.GREY, linewidth=0.8)
    if limits in ([], [0]) or axes.get_yscale() != "linear":
        return
    low, high = axes.get_ylim()
    near = [x for x in limits if low - (high - low) <= x <= high + (high - low)]
    is_symmetric = len(limits) == 2 and limits[0] == -limits[1]
    names = [f"±{wording.number(abs(limits[0]))}"] if is_symmetric else map(wording.number, limits)
    axes.plot(
        [], [], label=f"limit {', '.join(names)}{'' if near else ', off scale'}", **style.LIMIT
    )
    for limit in near:
        axes.axhline(limit, **style.LIMIT)
    margin = 0.04 * np.ptp([low, high, *near])
    axes.set_ylim(min([low, *(x - margin for x in near)]), max([high, *(x + margin for x in near)]))


def _values(line: Line2D) -> np.ndarray:
    return np.asarray(line.get_ydata(), float)


def _end_at_exit(line: Line2D, low: float, high: float) -> None:
    """Or each later swing would be a stroke across the whole plot."""
    y = _values(line)
    outside = np.flatnonzero((y < low) | (y > high))
    if len(outside):
        rows = slice(outside[0] + 1)
        line.set_data(
            np.asarray(line.get_xdata())[rows], np.clip(y[rows], 2 * low - high, 2 * high - low)
        )


def _show_growth(axes: Axes, lines: Sequence[Line2D]) -> None:
    values = finite(np.concatenate([_values(line) for line in lines]))
    if np.abs(values).max(initial=0) < 1e3:
        return
    decades = math.ceil(math.log10(np.abs(values).max()) / 3)
    axes.set_yscale("symlog", linthresh=1)
    ticks = {0.0: "0"} | {
        sign * 10.0**power: f"{'−' if sign < 0 else ''}1e{power}"
        for power in (decades, 2 * decades, 3 * decades)
        for sign in ((1, -1) if values.min() < -1 else (1,))
    }
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.minorticks_off()
    axes.set_ylim(min(*ticks, values.min()), max(ticks))
