"""Bode and Nyquist plots of a loop's eigenvalues."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmrbatch.report.charts import style
from wmrbatch.report.document import Chart

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)))


def frequency_charts(table: pd.DataFrame, names: Mapping[str, str], peak: float) -> list[Chart]:
    """For the `names` of the gains. The Nyquist plot has the circle of this peak sensitivity."""

    def curves() -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, Any]]]:
        for (gains, name), colour in zip(
            names.items(), style.series_colours(len(names)), strict=True
        ):
            for k, (_, rows) in enumerate(table[table["gains"] == gains].groupby("mode")):
                look = {"color": colour, "linestyle": _DASHES[k % 3], "label": name * (k == 0)}
                yield (
                    rows["frequency"].to_numpy(),
                    (rows["real"] + 1j * rows["imag"]).to_numpy(),
                    look,
                )

    def bode(of: Callable[[np.ndarray], np.ndarray], label: str, mark: float, ends: Any) -> Any:
        def draw(axes: Axes) -> None:
            for frequency, loop, look in curves():
                axes.plot(frequency, of(loop), **look)
            axes.axhline(mark, **style.LIMIT)
            low, high = axes.get_ylim()
            axes.set(xscale="log", xlabel="frequency [rad/s]", ylabel=label)
            axes.set_ylim(max(low, ends[0]), min(high, ends[1]))

        return draw

    def nyquist(axes: Axes) -> None:
        around = np.exp(1j * np.linspace(0, 2 * np.pi, 121))
        axes.plot(around.real, around.imag, color=style.GREY, linewidth=0.6)
        keep_out = around / peak - 1
        axes.plot(keep_out.real, keep_out.imag, label=f"sensitivity {peak:g}", **style.LIMIT)
        axes.plot(-1, 0, "+", color=style.VERMILION, markersize=7)
        for _, loop, look in curves():
            near = np.where(np.abs(loop) < 30, loop, np.nan)
            axes.plot(near.real, near.imag, **look)
        axes.set(
            xlabel="real part of L", ylabel="imaginary part", xlim=(-2.4, 1.1), ylim=(-1.5, 1.1)
        )

    return [
        Chart("Bode: gain", bode(lambda x: 20 * np.log10(np.abs(x)), "|L| [dB]", 0, (-50, 60))),
        Chart("Bode: phase", bode(_phase, "phase [°]", -180, (-300, 100))),
        Chart("Nyquist", nyquist, kind="map"),
    ]


def _phase(loop: np.ndarray) -> np.ndarray:
    """In degrees, without jumps, and between −360 and 0 where the gain is nearest to 1."""
    phase = np.degrees(np.unwrap(np.angle(loop)))
    return phase - 360 * np.ceil(phase[np.abs(np.log(np.abs(loop))).argmin()] / 360)
