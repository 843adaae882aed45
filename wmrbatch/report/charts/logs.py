"""A log of the real device, overlaid with the nominal and the fitted model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmrbatch.report.charts import style
from wmrbatch.report.charts.distributions import finite
from wmrbatch.report.charts.signals import thinned
from wmrbatch.report.document import Chart

_LOOKS: dict[str, dict[str, Any]] = {
    "measured": {"color": "#9AA2AC", "linewidth": 2.6, "zorder": 2},
    "nominal": {"color": style.ORANGE, "linestyle": (0, (4, 1.5)), "linewidth": 1.2, "zorder": 3},
    "fitted": {"color": style.BLUE, "linewidth": 1.1, "zorder": 4},
}
_POINTS: dict[str, Any] = {"color": style.INK, "linestyle": "", "marker": "o", "zorder": 5}
_FEW = 60  # measurements, which are then drawn one by one


def overlay(title: str, rows: pd.DataFrame, labels: dict[str, str], width: int = 1) -> Chart:
    """One column against another, by their `labels`, for each `source` that has them."""
    across, up = labels
    rows = rows.dropna(subset=[across, up]).sort_values(across, kind="stable")

    def draw(axes: Axes) -> None:
        for source, look in _LOOKS.items():
            x, y = rows.loc[rows["source"] == source, [across, up]].to_numpy(float).T
            if len(x):
                look = _POINTS if source == "measured" and len(x) <= _FEW else look
                axes.plot(*thinned(x, y), label=source, **look)
        axes.set(xlabel=labels[across], ylabel=labels[up])
        # A guess that is far off may leave the plot.
        near = finite(rows[up][rows["source"] != "nominal"])
        reach = (
            np.ptp(near) * (0.5 if (rows["source"] == "measured").any() else 10) if len(near) else 0
        )
        if reach:
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, near.min() - reach), min(high, near.max() + reach))

    return Chart(title, draw, (width, 1))


def path(title: str, rows: pd.DataFrame, size: int) -> Chart:
    """The measured and the modelled paths on one map."""

    def draw(axes: Axes) -> None:
        for source, look in _LOOKS.items():
            places = rows.loc[rows["source"] == source, ["x", "y"]].dropna()
            axes.plot(places["x"], places["y"], label=source, **look)
        axes.set(xlabel="x [m]", ylabel="y [m]")

    return Chart(title, draw, (size, size), "map")


def residuals(rows: pd.DataFrame, signals: list[str]) -> pd.DataFrame:
    """Each model's `error` at each `t`: model less measured, or for a position, the distance."""
    rows = rows.dropna(subset=["t", *signals]).sort_values("t", kind="stable")
    measured, models = rows[rows["source"] == "measured"], rows[rows["source"] != "measured"]
    parts = [models[x] - np.interp(models["t"], measured["t"], measured[x]) for x in signals]
    return models[["source", "t"]].assign(error=np.hypot(*parts) if len(parts) == 2 else parts[0])
