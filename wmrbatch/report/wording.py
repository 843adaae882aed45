"""Numbers, units and names as a reader wants them."""

import math
import re
from collections.abc import Iterable
from typing import Any

from wmrbatch.runs.figures import handy, with_interval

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
        text = f"{value + 0.0:.{digits}g}"
    return _signs(text)


def _signs(text: str) -> str:
    text = text.replace("inf", "∞")
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def percent(share: float) -> str:
    """A share of one as a percentage, never rounded up to all."""
    if share != share:
        return MISSING
    digits = 1 + math.ceil(-math.log10(1 - share)) if 0.999 < share < 1 else 3
    return f"{number(100.0 * share, digits)}%"


def percent_interval(low: float, high: float) -> str:
    """Of a share."""
    return f"{percent(low)} to {percent(high)}" if low < high else MISSING


def typeset(*texts: str) -> list[str]:
    """Those of `runs.figures`, with real signs."""
    return [_signs(text.replace("nan", "")) or MISSING for text in texts]


def estimate(value: float, low: float, high: float, factor: float = 1.0) -> str:
    """A value with its interval."""
    text, around = typeset(*with_interval(factor * value, factor * low, factor * high))
    return text if around == MISSING else f"{text} {around if '±' in around else f'({around})'}"


def measured(value: float, unit: str) -> str:
    """A result with a handy unit."""
    factor, unit = handy(unit, value)
    return f"{number(factor * value, 3)} {unit}".rstrip()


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
