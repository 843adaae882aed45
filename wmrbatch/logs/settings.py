"""The `log.*` settings."""

from typing import Any, Literal

from wmrbatch.core.parameters import Parameters, number


class LogUnits(Parameters):
    """The unit of each kind of column whose header states none."""

    time: Literal["s", "ms", "us", "ns"] | None = None
    position: Literal["m", "cm", "mm"] | None = None
    angle: Literal["rad", "deg", "counts"] | None = None
    speed: Literal["rad/s", "deg/s", "rpm", "rps", "counts/s", "m/s", "cm/s", "mm/s"] | None = None
    ticks: Literal["per_sample", "cumulative", "rad", "deg"] | None = None
    torque: Literal["Nm", "mNm"] | None = None
    voltage: Literal["V", "mV"] | None = None


class LogSettings(Parameters):
    """Which files to read, and what their columns mean."""

    files: Any = None  # a path, folder or pattern, or a list of them
    columns: Any = None  # a name for each column in order, or name: header pairs
    flip: tuple[str, ...] = ()  # names whose sign is reversed
    ticks_per_turn: float | None = number(default=None, above=0)
    wheel_radius: float | None = number("m", default=None, above=0)  # of speeds in m/s
    period: float | None = number("s", default=None, above=0)  # of a log without a clock
    command: float | None = None  # of a log without that column
    topics: tuple[str, ...] = ()  # to choose among a bag's topics, or an export's bodies
    decimal: Literal["point", "comma"] | None = None
    units: LogUnits = LogUnits()

    @property
    def has_list_of_columns(self) -> bool:
        """Whether `columns` goes by position."""
        return isinstance(self.columns, str | list | tuple)
