"""The `log.*` settings."""

from typing import Any, Literal

from wmrbatch.core.parameters import Parameters, number


class LogUnits(Parameters):
    """The unit of each kind of column whose header states none."""

    time: Literal["s", "ms", "us", "ns"] | None = None
    position: Literal["m", "cm", "mm"] | None = None
    angle: Literal["rad", "deg"] | None = None
    speed: Literal["rad/s", "deg/s", "rpm", "rps"] | None = None
    ticks: Literal["per_sample", "cumulative"] | None = None
    torque: Literal["Nm", "mNm"] | None = None
    voltage: Literal["V", "mV"] | None = None


class LogSettings(Parameters):
    """Which files to read, and what their columns mean."""

    files: Any = None  # a path, folder or pattern, or a list of them
    columns: Any = None  # a name for each column in order, or name: header pairs
    flip: tuple[str, ...] = ()  # names whose sign is reversed
    ticks_per_turn: float | None = number(default=None, above=0)
    decimal: Literal["point", "comma"] | None = None
    units: LogUnits = LogUnits()
