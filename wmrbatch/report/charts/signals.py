"""Signals against time, or against each other."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wmrbatch.core.views import Panel
from wmrbatch.report import wording
from wmrbatch.report.charts import ranges, style
from wmrbatch.report.document import Chart
from wmrbatch.report.motion import Band, Ensemble, Motion, Rollout, role_of, spread

_COLUMNS = 500  # a plot is about this many pixels wide


def signal_chart(motion: Motion, panel: Panel, when: str = "") -> Chart:
    """One panel: an ensemble with its spread, or several ensembles overlaid."""
    kind: Any = "time" if panel.against == "t" else "plain"
    title = f"{panel.title}, {when}" if when else panel.title
    motion = motion if panel.until is None else motion.between(0, panel.until)
    return Chart(title, functools.partial(_draw, motion, panel), kind=kind)


def narrowed(panel: Panel) -> Panel:
    """The panel with only its first signal and the versions of that."""
    first = panel.signals[0]
    versions = tuple(x for x in panel.signals if role_of(x)[0] == role_of(first)[0])
    is_plain = versions == panel.signals or first == panel.title.lower()
    title = panel.title if is_plain else f"{panel.title}: {first}"
    return dataclasses.replace(panel, title=title, signals=versions)


def thinned(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest sample of each pixel column: the same picture, with every spike."""
    if len(t) <= 2 * _COLUMNS:
        return t, y
    size = -(-len(t) // _COLUMNS)
    groups = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(groups)) * size
    rows = np.r_[0, starts + groups.argmin(axis=1), starts + groups.argmax(axis=1), len(t) - 1]
    rows = np.unique(np.minimum(rows, len(t) - 1))
    return t[rows], y[rows]


def signal_styles(panel: Panel) -> dict[str, dict[str, Any]]:
    """How each signal's line looks, and what the legend calls it."""
    bases, roles = zip(*map(role_of, panel.signals), strict=True)
    by_role = len(set(bases)) == 1 and len(bases) > 1
    colours = iter(style.SERIES * len(bases))
    styles = {}
    for order, (signal, base, role) in enumerate(zip(panel.signals, bases, roles, strict=True)):
        label = role if by_role else signal
        if order and role in ("reference", "ideal"):
            styles[signal] = {**style.REFERENCE, "label": role if base in bases[:order] else label}
        elif order and by_role and role in ("estimated", "measured"):
            styles[signal] = {"color": style.GREEN, "linewidth": 0.8, "zorder": 2, "label": label}
        else:
            styles[signal] = {"color": next(colours), "zorder": 3 - order / 100, "label": label}
    return styles


def _main_signals(panel: Panel) -> list[str]:
    """The panel's first signal, and those that are not versions of an earlier one."""
    first = {role_of(signal)[0]: signal for signal in reversed(panel.signals)}
    main = [signal for signal in panel.signals if signal in first.values()]
    return main[:1] + [signal for signal in main[1:] if role_of(signal)[1] != "reference"]


def _draw(motion: Motion, panel: Panel, axes: Axes) -> None:
    name = panel.title.lower() if panel.against == "t" else panel.signals[0]
    if panel.topic == "plan":
        for signal, colour in zip(panel.signals, style.SERIES, strict=False):
            label = signal if len(panel.signals) > 1 else None
            _line(axes, panel, motion.played, signal, color=colour, label=label)
    elif len(motion.ensembles) == 1:
        _draw_spread(axes, panel, motion.ensembles[0])
    else:
        _draw_comparison(axes, panel, motion.ensembles)
        name = panel.signals[0]
    across = "time" if panel.against == "t" else panel.against
    axes.set_xlabel(wording.with_unit(across, motion.units[panel.against]))
    name = name if len(panel.signals) > 1 and len(name) < 20 else panel.signals[0]
    axes.set_ylabel(wording.with_unit(name, motion.units[panel.signals[0]]))
    if panel.against == "t":
        examples = [ensemble.example.signals for ensemble in motion.ensembles]
        times = np.concatenate([x["t"][np.isfinite(x[panel.signals[0]])] for x in examples])
        if len(np.unique(times)) > 1:
            axes.set_xlim(times.min(), times.max())
    ranges.fit_signals(axes)
    ranges.show_limits(axes, panel.limits)


def _draw_spread(axes: Axes, panel: Panel, ensemble: Ensemble) -> None:
    example, main, styles = ensemble.example, _main_signals(panel), signal_styles(panel)
    if len(styles) == 1 and len(ensemble.rollouts) == 1:
        styles[main[0]]["label"] = None
    elif len(styles) == 1:
        styles[main[0]]["label"] = example.label
    for signal, look in styles.items():
        _line(axes, panel, example, signal, **look)
    for signal in main if len(main) <= 2 else main[:1]:  # more would hide the lines
        if panel.against == "t" and signal in ensemble.bands:
            _band(axes, ensemble.bands[signal], styles[signal]["color"], "5–95%")
        if ensemble.noise_free and ensemble.noise_free is not example:
            _line(axes, panel, ensemble.noise_free, signal, label="noise-free", **style.NOISE_FREE)
    worst = ensemble.worst
    if worst and worst is not example and len(main) == 1 and panel.topic != "command":
        _line(axes, panel, worst, main[0], label="worst", **style.WORST)


def _draw_comparison(axes: Axes, panel: Panel, ensembles: Sequence[Ensemble]) -> None:
    signal = panel.signals[0]
    for ensemble, colour in zip(ensembles, style.series_colours(len(ensembles)), strict=True):
        look = {"color": colour, "linewidth": 1.1, "label": ensemble.label}
        _line(axes, panel, ensemble.example, signal, **look)
        if (
            panel.against == "t"
            and signal in ensemble.bands
            and len(ensembles) <= style.MOST_SPREADS
        ):
            _band(axes, ensemble.bands[signal], colour, None)
    for other in panel.signals[1:]:
        if role_of(other) == (role_of(signal)[0], "reference"):
            for ensemble in ensembles:
                _line(axes, panel, ensemble.example, other, label="reference", **style.REFERENCE)


def _line(axes: Axes, panel: Panel, rollout: Rollout, signal: str, **look: Any) -> None:
    x, y = rollout.signals[panel.against], rollout.signals[signal]
    rows = spread(len(x), 8 * _COLUMNS)
    axes.plot(*(thinned(x, y) if panel.against == "t" else (x[rows], y[rows])), **look)


def _band(axes: Axes, band: Band, colour: str, label: str | None) -> None:
    starts = spread(len(band.t), _COLUMNS + 1)
    low, high = np.fmin.reduceat(band.low, starts), np.fmax.reduceat(band.high, starts)
    if np.any(band.high > band.low):
        axes.fill_between(band.t[starts], low, high, color=colour, label=label, **style.BAND)
