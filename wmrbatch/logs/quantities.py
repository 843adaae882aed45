"""What a column can hold, and how headers spell its name and unit."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "position": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "angle": {"rad": 1.0, "deg": math.pi / 180},
    "speed": {"rad/s": 1.0, "deg/s": math.pi / 180, "rpm": math.pi / 30, "rps": 2 * math.pi},
    "ticks": {"per_sample": 1.0, "cumulative": 1.0},
    "torque": {"Nm": 1.0, "mNm": 1e-3},
    "voltage": {"V": 1.0, "mV": 1e-3},
    "command": {"as logged": 1.0},
}
"""For each kind of column, its units in SI. The first is what the column's name implies."""


def _lookup(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_UNIT_WORDS = _lookup(
    {
        "s": "s sec secs seconds",
        "ms": "ms msec millis milliseconds",
        "us": "us μs usec micros microseconds",
        "ns": "ns nsec nanoseconds",
        "m": "m metres meters",
        "cm": "cm",
        "mm": "mm",
        "rad": "rad radians",
        "deg": "deg degrees",
        "rad/s": "radps rads",
        "deg/s": "degps dps",
        "rpm": "rpm",
        "rps": "rps revps",
        "per_sample": "delta increment",
        "cumulative": "cumulative cum total",
        "Nm": "nm",
        "mNm": "mnm",
        "V": "v volt volts",
        "mV": "mv",
    }
)
_SYNONYMS = _lookup(
    {
        "r": "right",
        "l": "left",
        "f": "front",
        "b": "back rear",
        "cmd": "command commanded",
        "ticks": "tick enc encoder count counts pulses",
        "speed": "omega ω w vel velocity wheel",
        "theta": "θ",
        "torque": "tau τ",
    }
)
_CORNERS = {"fl": "f l", "fr": "f r", "bl": "b l", "br": "b r", "rl": "b l", "rr": "b r"}
_FILLERS = {"raw", "meas", "measured", "pos", "position", "pose", "motor", "in"}


class Quantity(NamedTuple):
    """One thing that a model reads from a log."""

    name: str
    kind: str  # a key of UNITS
    aliases: str = ""  # other headers that mean it, separated by spaces
    needs_unit: bool = False  # nothing else in the log would expose a wrong unit

    def matches(self, header: str) -> bool:
        """Whether the header names this quantity, whatever its case, word order and unit."""
        known = [_meaning(_words(alias)) for alias in (self.name, *self.aliases.split())]
        words = _words(header)
        named = _words(re.sub(r"[\[(].*", "", header))
        bare = [word for word in words if _UNIT_WORDS.get(word) not in UNITS[self.kind]]
        return any(_meaning(spelling) in known for spelling in (words, named, bare))

    def unit_in(self, header: str) -> str | None:
        """The unit that the header states, which may be one that this quantity cannot have."""
        if self.kind == "command":
            return None
        for word in reversed(_words(header)):
            if _UNIT_WORDS.get(word) in UNITS[self.kind]:
                return _UNIT_WORDS[word]
        bracket = re.search(r"[\[(](.+)[\])]", header)
        return bracket[1] if bracket and self.kind != "ticks" else None


TIME = Quantity("t", "time", "time ts timestamp time_stamp stamp elapsed millis micros seconds")


def is_unit(cell: str) -> bool:
    """Whether a cell holds only a unit, as in a line of units under the header."""
    words = _words(cell)
    return len(words) == 1 and (words[0] in _UNIT_WORDS or _SYNONYMS.get(words[0]) == "ticks")


def _words(header: str) -> list[str]:
    text = unicodedata.normalize("NFKC", header).replace("°", " deg")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()
    text = re.sub(r"(rad|deg|rev) ?(/|_per_|_) ?s(ec)?(?![a-z])", r"\1ps", text)
    text = re.sub(r"(?<![a-z])(m?n)[·.* _-]m(?![a-z])", r"\1m", text)
    return re.findall(r"[^\W\d_]+|\d+", text)


def _meaning(words: Iterable[str]) -> set[str]:
    parts = " ".join(_CORNERS.get(word, word) for word in words if word not in _FILLERS)
    meaning = {_SYNONYMS.get(word, word) for word in parts.split()}
    return meaning - {"speed"} if "ticks" in meaning else meaning  # as in `left_wheel_ticks`
