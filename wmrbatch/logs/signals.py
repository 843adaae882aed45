"""Turn a table into signals in SI units, each on its own clean time axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wmrbatch.errors import InputError, unknown
from wmrbatch.logs.columns import Column, find_columns
from wmrbatch.logs.quantities import TIME, UNITS, Quantity
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import Table

FEWEST_SAMPLES = 10
PAUSE = 20  # usual periods without any row
_SLOWEST_PERIOD = 0.9  # s; a log that seems slower is more likely in milliseconds
_COUNTER_RANGES = (2.0**32, 2.0**16)


class Signal(NamedTuple):
    """Samples at strictly increasing times. Angles are unwrapped; ticks are the angle turned."""

    t: np.ndarray
    values: np.ndarray

    def at(self, t: np.ndarray) -> np.ndarray:
        """The linear interpolation at these times."""
        return np.interp(t, self.t, self.values)

    @property
    def period(self) -> float:
        """The typical time between samples."""
        return float(np.median(np.diff(self.t)))


class Reading(NamedTuple):
    """How one column was understood, and why in that unit."""

    column: str
    name: str
    unit: str
    reason: str


@dataclass(frozen=True)
class Log:
    """One run."""

    name: str
    signals: dict[str, Signal]
    readings: list[Reading]
    notes: list[str]
    unstated: frozenset[str]  # the kinds of column whose unit only a name implies

    def require(self, *alternatives: Sequence[str]) -> Sequence[str]:
        """The first of these sets of names that the log has in full."""
        for names in alternatives:
            if all(name in self.signals for name in names):
                return names
        missing = [[name for name in names if name not in self.signals] for names in alternatives]
        unused = [reading.column for reading in self.readings if not reading.name]
        raise _missing_columns(self.name, missing, unused)


def read_log(
    table: Table,
    quantities: Sequence[Quantity],
    settings: LogSettings,
    inferred: Mapping[str, tuple[str, str]] | None = None,
) -> Log:
    """Read a time series. `inferred` gives (unit, reason) for kinds whose unit nothing states."""
    columns = find_columns(table, (TIME, *quantities), settings.columns)
    if TIME.name not in columns:
        raise _missing_columns(table.name, [[TIME.name]], table.header or [])
    for name in settings.flip:
        if name not in columns or name == TIME.name:
            raise unknown("name in log.flip", name, list(columns)[1:])
    readings = {name: understand(table, c, settings, inferred) for name, c in columns.items()}
    time = columns.pop(TIME.name)
    t, readings[TIME.name] = _seconds(table, time, readings[TIME.name])
    values = {name: table.numbers(column.position) for name, column in columns.items()}
    rows, notes = _rows_in_order(table, t, values)
    t = t[rows] - t[rows[0]]
    signals = {}
    for name, column in columns.items():
        logged = values[name][rows] * (-1 if name in settings.flip else 1)
        if np.isfinite(logged).sum() >= FEWEST_SAMPLES:
            signals[name] = _signal(t, logged, column.quantity.kind, readings[name].unit, settings)
        else:
            notes.append(f"{name} has fewer than {FEWEST_SAMPLES} values and is not used")
    if any(len(signal.t) < FEWEST_SAMPLES for signal in signals.values()):
        raise InputError(f"'{table.name}': {table.label(time.position)} hardly changes; is it t?")
    columns[TIME.name] = time
    unstated = {c.quantity.kind for name, c in columns.items() if readings[name].reason == IMPLIED}
    return Log(
        table.name,
        signals,
        in_file_order(table, columns, readings, settings.flip),
        table.notes + notes,
        frozenset(unstated),
    )


IMPLIED = "implied by the name"


def understand(
    table: Table,
    column: Column,
    settings: LogSettings,
    inferred: Mapping[str, tuple[str, str]] | None = None,
) -> Reading:
    """A column's unit: from its header, else `log.units`, else the data, else its name."""
    name, kind, label = column.quantity.name, column.quantity.kind, table.label(column.position)
    choices = " or ".join(UNITS[kind])
    if column.unit in UNITS[kind]:
        return Reading(label, name, str(column.unit), "stated with the name")
    if unit := getattr(settings.units, kind, None):
        return Reading(label, name, unit, f"log.units.{kind}")
    if column.unit is not None:
        raise InputError(
            f"'{table.name}', {label}: '{column.unit}' is no unit that {name} can have. "
            f"If it means {choices}, set log.units.{kind} to that."
        )
    if inferred and kind in inferred:
        return Reading(label, name, *inferred[kind])
    if column.quantity.needs_unit and not column.listed:
        raise InputError(f"'{table.name}', {label}: set log.units.{kind} to {choices}.")
    return Reading(label, name, next(iter(UNITS[kind])), IMPLIED)


def in_file_order(
    table: Table,
    columns: Mapping[str, Column],
    readings: Mapping[str, Reading],
    flipped: Sequence[str] = (),
) -> list[Reading]:
    """A reading for every column of the table, with no name for those that are not used."""
    result = [Reading(table.label(index), "", "", "not used") for index in table.cells]
    for name, column in columns.items():
        reason = readings[name].reason + ("; sign flipped" if name in flipped else "")
        result[column.position] = readings[name]._replace(reason=reason)
    return result


def _missing_columns(file: str, missing: Sequence[Sequence[str]], unused: list[str]) -> InputError:
    wanted = ", or for ".join(" and ".join(names) for names in missing)
    advice = f"Name it, as in log.columns='{{{missing[0][0]}:HEADER}}'"
    spare = f" {advice}; not yet used: {', '.join(unused)}." if unused else ""
    return InputError(f"log.columns: '{file}' has no column of values for {wanted}.{spare}")


def _seconds(table: Table, column: Column, reading: Reading) -> tuple[np.ndarray, Reading]:
    clock = table.clock_seconds(column.position)
    if clock is not None:
        return clock, reading._replace(unit="s", reason="a date or time of day")
    t = table.numbers(column.position)
    stamps = np.unique(t[np.isfinite(t)])
    if len(stamps) < FEWEST_SAMPLES:
        raise InputError(
            f"'{table.name}': {reading.column} holds {len(stamps)} different times; "
            f"a log needs at least {FEWEST_SAMPLES}."
        )
    period = np.median(np.diff(stamps))
    if reading.reason == IMPLIED and period > _SLOWEST_PERIOD:
        raise InputError(
            f"'{table.name}': {reading.column} advances by {period:g} a row, which is slow for "
            "seconds. Set log.units.time=ms (or s, us, ns)."
        )
    return (t - stamps[0]) * UNITS["time"][reading.unit], reading


def _rows_in_order(
    table: Table, t: np.ndarray, values: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, list[str]]:
    """The rows that have a time and are no copy of another, sorted by time."""
    copies = pd.DataFrame({**values, TIME.name: t}).duplicated().to_numpy()
    rows = np.flatnonzero(np.isfinite(t) & ~copies)
    if np.median(np.diff(t[rows])) < 0:  # newest first
        rows = rows[::-1]
    steps = np.diff(t[rows])
    if steps.min(initial=0) < -max(1.0, 10 * np.median(np.abs(steps))):
        line = table.cells.index[rows[steps.argmin() + 1]]
        raise InputError(
            f"'{table.name}', line {line}: time jumps back by {-steps.min():.3g} s. "
            "If a new run starts there, save each run as a file of its own."
        )
    counts = {
        "dropped {} repeated row(s)": (copies & np.isfinite(t)).sum(),
        "dropped {} row(s) with no time": np.isnan(t).sum(),
        "sorted {} row(s) by time": (steps < 0).sum(),
    }
    notes = [text.format(count) for text, count in counts.items() if count]
    return rows[np.argsort(t[rows], kind="stable")], notes


def _signal(
    t: np.ndarray, logged: np.ndarray, kind: str, unit: str, settings: LogSettings
) -> Signal:
    present = np.isfinite(logged)
    t, values = t[present], logged[present] * UNITS[kind][unit]
    if kind == "angle":
        values = np.unwrap(values)
    elif kind == "ticks":
        values = _angle_turned(values, unit, settings.ticks_per_turn)
    latest = np.append(np.diff(t) > 0, True)  # of rows with one time, the last counts
    return Signal(t[latest], values[latest])


def _angle_turned(ticks: np.ndarray, unit: str, ticks_per_turn: float | None) -> np.ndarray:
    if ticks_per_turn is None:
        raise InputError(
            "log.ticks_per_turn: say how many ticks make one turn of the wheel, gearbox "
            "included. For a log in turns, it is 1."
        )
    if unit == "per_sample":
        ticks = np.cumsum(ticks)
    else:
        for size in _COUNTER_RANGES:
            if 0.9 * size < np.abs(np.diff(ticks)).max() <= size:  # the counter overflowed
                ticks = np.unwrap(ticks, period=size)
    return (ticks - ticks[0]) * (2 * math.pi / ticks_per_turn)
