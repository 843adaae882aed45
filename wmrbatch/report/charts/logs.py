"""A log of the real device, overlaid with the nominal and the fitted model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmrbatch.report.charts import style
from wmrbatch.report.charts.signals import thinned
from wmrbatch.report.document import Chart

_LOOKS: dict[str, dict[str, Any]] = {
    "measured": {"color": "#9AA2AC", "linewidth": 2.6, "zorder": 2},
    "nominal": {"color": style.ORANGE, "linestyle": (0, (4, 1.5)), "linewidth": 1.2, "zorder": 3},
    "fitted": {"color": style.BLUE, "linewidth": 1.1, "zorder": 4},
}
_POINTS: dict[str, Any] = {"color": style.INK, "linestyle": "", "marker": "o", "zorder": 5}
_FEW = 60  # measurements, which are then drawn one by one


def overlay(title: str, rows: pd.DataFrame, labels: dict[str, str], is_map: bool = False) -> Chart:
    """One column against another, by their `labels`, for each `source` that has them."""
    across, up = labels

    def draw(axes: Axes) -> None:
        for source, look in _LOOKS.items():
            known = rows[rows["source"] == source].dropna(subset=[across, up])
            known = known if is_map else known.sort_values(across, kind="stable")
            x, y = known[across].to_numpy(float), known[up].to_numpy(float)
            if len(x):
                look = _POINTS if source == "measured" and len(x) <= _FEW else look
                axes.plot(*((x, y) if is_map else thinned(x, y)), label=source, **look)
        axes.set(xlabel=labels[across], ylabel=labels[up])

    return Chart(title, draw, kind="map" if is_map else "plain")


def residuals(rows: pd.DataFrame, signals: list[str]) -> pd.DataFrame:
    """Each model's `error` at each `t`: model less measured, or for a position, the distance."""
    rows = rows.dropna(subset=["t", *signals]).sort_values("t", kind="stable")
    measured, models = rows[rows["source"] == "measured"], rows[rows["source"] != "measured"]
    parts = [models[x] - np.interp(models["t"], measured["t"], measured[x]) for x in signals]
    return models[["source", "t"]].assign(error=np.hypot(*parts) if len(parts) == 2 else parts[0])
