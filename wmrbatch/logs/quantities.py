"""What a column can hold, and how headers spell its name and unit."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from wmrbatch.logs.table import FEWEST_SAMPLES

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "position": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "angle": {"rad": 1.0, "deg": math.pi / 180, "counts": 1.0},
    "speed": {"rad/s": 1.0, "deg/s": math.pi / 180, "rpm": math.pi / 30, "rps": 2 * math.pi}
    | {"counts/s": 1.0, "m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3},
    "ticks": {"per_sample": 1.0, "cumulative": 1.0, "rad": 1.0, "deg": math.pi / 180},
    "torque": {"Nm": 1.0, "mNm": 1e-3},
    "voltage": {"V": 1.0, "mV": 1e-3},
    "command": {"as logged": 1.0},
    "number": {"": 1.0},
}
"""For each kind of column, its units in SI. The first is what the column's name implies."""

BY_COUNTS = ("per_sample", "cumulative", "counts", "counts/s")  # which need `log.ticks_per_turn`
BY_RADIUS = ("m/s", "cm/s", "mm/s")  # and a wheel's radius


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
        **{"m/s": "mps", "cm/s": "cmps", "mm/s": "mmps", "counts/s": "countps cps pps tps"},
        "counts": "ticks tick counts count pulses enc encoder",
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
        "ticks": "tick enc encoder count counts pulses steps",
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

    @property
    def is_held(self) -> bool:
        """Whether a value holds until the next, as a command does."""
        return self.kind in ("command", "voltage", "torque") or "cmd" in self.name

    @property
    def fewest(self) -> int:
        """How many values it needs. A command may be logged only when it changes."""
        return 2 if self.is_held else FEWEST_SAMPLES

    def matches(self, header: str) -> bool:
        """Whether the header names this quantity, whatever its case, word order and unit."""
        known = [_meaning(_words(alias)) for alias in (self.name, *self.aliases.split())]
        words = _words(header)
        named = _words(re.sub(r"[\[(].*", "", header))
        bare = [word for word in words if _UNIT_WORDS.get(word) not in UNITS[self.kind]]
        return any(x and _meaning(x) in known for x in (words, named, bare))

    def unit_in(self, header: str) -> str | None:
        """The unit that the header states, which may be one that this quantity cannot have."""
        if self.kind in ("command", "number"):
            return None
        for word in reversed(_words(header)):
            if _UNIT_WORDS.get(word) in UNITS[self.kind]:
                return _UNIT_WORDS[word]
        bracket = re.search(r"[\[(](.+)[\])]", header)
        return bracket[1] if bracket and self.kind != "ticks" else None


TIME = Quantity("t", "time", "time ts timestamp time_stamp stamp elapsed millis micros seconds")
SECONDS = Quantity("sec", "number", "secs stamp_sec stamp_secs")
NANOSECONDS = Quantity("nsec", "number", "nsecs nanosec stamp_nsec stamp_nsecs stamp_nanosec")
POSITION = tuple(Quantity(x, "position", f"p{x} t{x} gt_{x} mocap_{x}") for x in "xy")
CLOCK = TIME, SECONDS, NANOSECONDS


def side_of(name: str) -> str:
    """The wheel that a name is about: l, r, fl, fr, bl or br; or else nothing."""
    meaning = _meaning(_words(re.sub(r"(?i)(left|right|front|rear|back)", r"_\1_", name)))
    sides = [side for side in "lr" if side in meaning]
    return "".join([end for end in "fb" if end in meaning][:1] + sides) if len(sides) == 1 else ""


def is_unit(cell: str) -> bool:
    """Whether a cell holds only a unit, as in a line of units under the header."""
    words = _words(cell)
    return len(words) == 1 and (words[0] in _UNIT_WORDS or _SYNONYMS.get(words[0]) == "ticks")


def _words(header: str) -> list[str]:
    text = unicodedata.normalize("NFKC", header).replace("°", " deg")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()
    per_second = r" ?(/|[_ ]per[_ ]|_) ?s(ec|econd)?(?![a-z])"
    text = re.sub(rf"(rad|deg|rev|(?<![a-z])[cm]?m){per_second}", r"\1ps", text)
    text = re.sub(rf"(tick|count|pulse|step)s?{per_second}", "countps", text)
    text = re.sub(r"(?<![a-z])(m?n)[·.* _-]m(?![a-z])", r"\1m", text)
    return re.findall(r"[^\W\d_]+|\d+", text)


def _meaning(words: Iterable[str]) -> set[str]:
    parts = " ".join(_CORNERS.get(word, word) for word in words if word not in _FILLERS)
    meaning = {_SYNONYMS.get(word, word) for word in parts.split()}
    return meaning - {"speed"} if "ticks" in meaning else meaning  # as in `left_wheel_ticks`
