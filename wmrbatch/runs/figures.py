"""Figures as people read them: in mm and ms, and with no more digits than are known."""

import math
import re
from collections.abc import Container, Mapping
from typing import Any

_SMALLER = {"m": "mm", "s": "ms"}
_CHOICE = re.compile(r"(controller|tune|wall|estimator)\.(?!.*noise).*")


def is_choice(key: str, gains: Container[str]) -> bool:
    """Whether a setting is the designer's to choose, and not a condition such as the noise."""
    return key in gains or bool(_CHOICE.fullmatch(key))


def handy(unit: str, *values: float) -> tuple[float, str]:
    """The factor and the unit in which to show these values."""
    largest = max((abs(x) for x in values if math.isfinite(x)), default=0)
    return (1000.0, _SMALLER[unit]) if unit in _SMALLER and 0 < largest < 1 else (1.0, unit)


def is_a_base(value: float, low: float, high: float) -> bool:
    """Whether an estimate is known well enough for a change to be a percentage of it."""
    return high - low < abs(value) / 2


def plain(value: float, digits: int = 3) -> str:
    """To so many significant digits, but with all of a whole part."""
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def with_interval(value: float, low: float, high: float, *, most: int = 4) -> tuple[str, str]:
    """The value to the last digit that its interval allows, and that as ± or as two bounds."""
    if not 0 < (half := (high - low) / 2) < math.inf:
        return plain(value, most), ""
    size = math.floor(math.log10(max(abs(value), half)))
    place = max(math.floor(math.log10(half / 3)), size - most + 1)  # a 1 or 2 gets a second digit

    def text(x: float) -> str:
        x = round(x, -place) + 0.0
        if not x or (size > -5 and size < 7):
            return f"{x:.{max(-place, 0)}f}" if x else "0"
        return f"{x:.{max(math.floor(math.log10(abs(x))) - place, 0)}e}"

    if abs(low + high - 2 * value) < 0.1 * half:
        return text(value), f"± {text(max(half, 10.0**place))}"
    return text(value), f"{text(low)} to {text(high)}"


def mean_of(row: Mapping[str, Any], factor: float = 1.0) -> tuple[str, str]:
    """`with_interval` for a row of a summary. What is never negative has no negative bound."""
    low = max(row["ci_low"], 0.0) if row.get("min", -1) >= 0 else row["ci_low"]
    return with_interval(factor * row["mean"], factor * low, factor * row["ci_high"])
