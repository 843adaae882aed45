"""Numbers, units and names as a reader wants them."""

import math
import re
from collections.abc import Iterable
from typing import Any

MISSING = "–"
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def number(value: Any, digits: int = 4) -> str:
    """A value to a few significant digits, with a real minus sign."""
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or value != value:
        return MISSING
    if not isinstance(value, int | float):
        return str(value)
    if isinstance(value, int) or 10**digits <= abs(value) < 1e7:
        text = f"{value:,.0f}"
    else:
        text = f"{value + 0.0:.{digits}g}".replace("inf", "∞")
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def percent(share: float) -> str:
    """A share of one as a percentage, never rounded up to all."""
    if share != share:
        return MISSING
    digits = 1 + math.ceil(-math.log10(1 - share)) if 0.999 < share < 1 else 3
    return f"{number(100.0 * share, digits)}%"


def interval(low: float, high: float, as_percent: bool = False) -> str:
    """Two bounds, with as many digits as tell them apart."""
    if not low < high:
        return MISSING
    if as_percent:
        return f"{percent(low)} to {percent(high)}"
    digits = 4
    if math.isfinite(high - low):
        digits = min(max(4, math.ceil(math.log10(max(-low, high) / (high - low))) + 1), 8)
    return f"{number(low, digits)} to {number(high, digits)}"


def estimate(value: float, low: float, high: float) -> str:
    """A value with its interval: as ± where that is centred on it."""
    if not low < high:
        return number(value)
    if abs(low + high - 2 * value) < 0.05 * (high - low):
        return f"{number(value)} ± {number((high - low) / 2, 2)}"
    return f"{number(value)} ({number(low, 3)} to {number(high, 3)})"


def with_unit(name: str, unit: str | None) -> str:
    """An axis label."""
    return f"{name} [{unit}]" if unit else name


def quantity(value: Any, unit: str | None) -> str:
    """A value with its unit."""
    return f"{number(value)} {unit or ''}".rstrip()


def counted(count: int, noun: str) -> str:
    """'1 rollout', '1,024 rollouts'."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names in a sentence."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def shortened(text: str, most: int) -> str:
    """At most so many characters. The end of a key or a path says more than its start."""
    return printable(text if len(text) <= most else f"…{text[1 - most :]}")


def printable(text: str) -> str:
    """The text without what XML or UTF-8 cannot hold, as a file's name may."""
    return _UNPRINTABLE.sub("\ufffd", text)
