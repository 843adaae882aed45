"""How a tuning went: its progress, its trade-offs, and how near its winner is to failing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmrbatch.report.charts import style
from wmrbatch.report.charts.distributions import finite, is_wide, mark_diverged
from wmrbatch.report.document import Chart
from wmrbatch.report.motion import spread

_DOTS = 5000
_TRIAL: dict[str, Any] = {"linestyle": "", "markersize": 3, "alpha": 0.45, "rasterized": True}
_STAR: dict[str, Any] = {"color": style.INK, "markeredgewidth": 0.7, "linestyle": "", "zorder": 6}
_START: dict[str, Any] = {**_STAR, "marker": "s", "markersize": 6, "markerfacecolor": style.ORANGE}
_CHOSEN: dict[str, Any] = {**_STAR, "marker": "*", "markersize": 12, "markerfacecolor": "white"}


def progress(trials: pd.DataFrame, column: str, label: str, columns: int) -> Chart:
    """Each trial's score, and the best so far among those that keep the limits."""

    def draw(axes: Axes) -> None:
        _draw_trials(axes, trials, "trial", column)
        best = trials[column].where(trials["feasible"], np.inf).cummin()
        if len(finite(best)):
            axes.step(trials["trial"], best, where="post", color=style.INK, label="best so far")
        axes.set(xlabel="trial", ylabel=label)
        axes.plot(trials["trial"][:1], trials[column][:1], label="start", **_START)
        _focus(axes, "y", trials[column], trials[column][:1])

    return Chart("Progress", draw, (columns, 1))


def scores(
    trials: pd.DataFrame, key: str, labels: tuple[str, str], column: str, known: Mapping[str, Any]
) -> Chart:
    """The score against one parameter, whose start, winner and scale are `known`."""

    def draw(axes: Axes) -> None:
        _draw_trials(axes, trials, key, column, named=False)
        for name, colour in (("start", style.ORANGE), ("tuned", style.INK)):
            axes.axvline(
                known[name], color=colour, linewidth=1.2, label=known.get(f"{name}_label", name)
            )
        axes.set(xlabel=labels[0], ylabel=labels[1], xscale="log" if known["log"] else "linear")
        _focus(axes, "y", trials[column])

    return Chart(key, draw)


def pareto(
    trials: pd.DataFrame,
    front: pd.DataFrame,
    labels: Mapping[str, str],
    start: Mapping[str, float],
    size: tuple[int, int],
) -> Chart:
    """Two objectives, by `labels` of their columns: all trials, the front and its knee."""
    x, y = labels

    def draw(axes: Axes) -> None:
        _draw_trials(axes, trials, x, y, colour=style.SKY)
        ordered = front.sort_values(x)
        is_chain = ordered[y].is_monotonic_decreasing  # not so in a view of three objectives
        axes.plot(
            ordered[x], ordered[y], "o-" if is_chain else "o", color=style.BLUE, label="front"
        )
        axes.plot(front[x][front["knee"]], front[y][front["knee"]], label="knee", **_CHOSEN)
        axes.plot(start[x], start[y], label="start", **_START)
        axes.set(xlabel=labels[x], ylabel=labels[y])
        for side, column in zip("xy", labels, strict=True):
            _focus(axes, side, trials[column], [*front[column], start[column]], share=0.6)

    return Chart("Pareto front", draw, size)


def gain_ladder(ladder: pd.DataFrame, label: str, names: Mapping[str, str]) -> Chart:
    """The score as all gains grow together, for the `names` of the columns start and tuned."""

    def draw(axes: Axes) -> None:
        for (column, name), colour in zip(names.items(), style.series_colours(2), strict=True):
            passed = ladder[f"{column}_passed"]
            axes.plot(ladder["factor"], ladder[column], "-", color=colour, label=name)
            axes.plot(ladder["factor"][passed], ladder[column][passed], "o", color=colour)
            axes.plot(ladder["factor"][~passed], ladder[column][~passed], "x", color=colour)
            mark_diverged(axes, ladder["factor"][np.isinf(ladder[column])], colour)
        if not (ladder["start_passed"] & ladder["tuned_passed"]).all():
            axes.plot([], [], "x", color=style.INK, label="fails")
        axes.set(xlabel="factor on all gains", ylabel=label, xscale="log")
        axes.set_yscale("log" if is_wide(ladder[list(names)]) else "linear")

    return Chart("Gain margin", draw)


def _draw_trials(
    axes: Axes, trials: Any, x: str, y: str, colour: str = style.BLUE, named: bool = True
) -> None:
    trials = trials.iloc[spread(len(trials), _DOTS)]
    lost = np.isinf(trials[y]) | np.isinf(trials[x])
    kept, broken = trials[trials["feasible"] & ~lost], trials[~trials["feasible"] & ~lost]
    if len(broken):
        look = {
            **_TRIAL,
            "color": style.GREY,
            "markeredgewidth": 0.8,
            "markersize": 4,
            "alpha": 0.8,
        }
        axes.plot(broken[x], broken[y], marker="+", label="misses a limit" if named else "", **look)
    if len(kept):
        look = {**_TRIAL, "color": colour, "markeredgewidth": 0}
        axes.plot(kept[x], kept[y], marker="o", label="trial" if named else "", **look)
    mark_diverged(axes, finite(trials[x][lost]))


def _focus(axes: Axes, side: str, values: Any, wanted: Any = (), share: float = 0.95) -> None:
    """Scale an axis to the better trials: the very bad ones would flatten them."""
    values = finite(values)
    if not len(values):
        return
    shown = finite([values.min(), np.quantile(values, share), *wanted])
    low, high = shown.min(), shown.max()
    if low > 0 and high > 8 * low:
        margin = (high / low) ** 0.06
        axes.set(**{f"{side}scale": "log"})
        axes.set(**{f"{side}lim": (low / margin, high * margin)})
    elif high > low:
        axes.set(**{f"{side}lim": (low - 0.06 * (high - low), high + 0.06 * (high - low))})
