"""The look of every chart. Its colours are Okabe and Ito's, safe for colour-blind readers."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION = "#56B4E9", "#D55E00"
INK, GREY, PALE = "#1C2127", "#68707A", "#E4E7EB"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION)
ROLE_COLOURS = {"true": BLUE, "estimated": GREEN, "reference": GREY}

REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": (0, (4, 2)), "linewidth": 1.1, "zorder": 4}
NOISE_FREE: dict[str, Any] = {
    "color": INK,
    "linestyle": (0, (1, 1.6)),
    "linewidth": 0.9,
    "zorder": 5,
}
WORST: dict[str, Any] = {"color": VERMILION, "linewidth": 0.9, "zorder": 2.5}
LIMIT: dict[str, Any] = {"color": VERMILION, "linestyle": (0, (6, 2, 1, 2)), "linewidth": 0.9}
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}

MOST_SPREADS = 3  # ensembles whose bands and clouds can share a plot

FONT_SIZE = 8.5  # pt
CHARACTER = 0.62 * FONT_SIZE / 72  # in: the width of a digit

_SETTINGS: dict[Any, Any] = {
    "font.size": FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon"), False),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size"), 2.5),
    "axes.titley": 1.0,  # or matplotlib measures every tick to place a title that is not there
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.fontsize": 8,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0,
    "svg.fonttype": "none",
    "svg.hashsalt": "wmrbatch",  # the same run gives the same file
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, whatever the host program's is, and then put that back."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def series_colours(count: int) -> list[str]:
    """A colour for each of several things. Of a pair, before and after, the second is blue."""
    return [ORANGE, BLUE] if count == 2 else [SERIES[i % len(SERIES)] for i in range(count)]


def say(axes: Axes, text: str) -> None:
    """Words in place of a plot that has nothing to draw."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])
