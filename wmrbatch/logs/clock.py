"""A table's time axis, and the stretches between the restarts of its clock."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wmrbatch.logs.columns import IMPLIED, Column, Reading, choice_faults, understand, unit_faults
from wmrbatch.logs.faults import Fault
from wmrbatch.logs.quantities import NANOSECONDS, SECONDS, TIME, UNITS
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import FEWEST_SAMPLES, Table

_SLOWEST_PERIOD = 0.9  # s; a log that seems slower is more likely in milliseconds
_OUR_TIMES = (1.2e9, 4e9)  # s since 1970
_OUT_OF_ORDER = 1.0  # s; a longer step back is a restart


class Clock(NamedTuple):
    """The time of each row, from an `origin` that other files may share."""

    t: np.ndarray
    origin: float
    reading: Reading | None  # of its column
    note: str = ""


def read_clock(
    table: Table, columns: Mapping[str, Column], settings: LogSettings
) -> tuple[Clock, list[Fault]]:
    """From its column, else from `log.period`, else from the table's stamps."""
    even = Clock(np.arange(len(table.cells)) * (settings.period or 1e-3), 0.0, None)
    if (column := columns.get(TIME.name, columns.get(SECONDS.name))) is None:
        if table.stamps is not None and (table.meanings or not settings.period):
            origin, note = float(np.nanmin(table.stamps)), "the times are the serial monitor's"
            return Clock(table.stamps - origin, origin, None, "" if table.meanings else note), []
        cause = "it has no column for t. Name one in log.columns, or give the time between rows."
        return even, [] if settings.period else [Fault(cause, {"log.period": "<seconds>"})]
    if faults := choice_faults(table, column) + unit_faults(table, column, settings):
        return even, faults

    reading = understand(table, column, settings)
    if column.quantity is SECONDS:
        reading = reading._replace(name=TIME.name, unit="s", reason="stated with the name")
    if (dated := table.clock_seconds(column.position)) is not None:
        return Clock(*dated, reading._replace(unit="s", reason="a date or time of day")), []
    t = table.numbers(column.position)
    first = float(t[np.isfinite(t)][-1])  # the first row may be a placeholder
    steps = t - first
    if NANOSECONDS.name in columns and reading.unit == "s" and _are_whole(t):
        steps = steps + 1e-9 * table.numbers(columns[NANOSECONDS.name].position)
    stamps = np.unique(steps[np.isfinite(steps)])
    if len(stamps) < FEWEST_SAMPLES:
        needs = f"a log needs at least {FEWEST_SAMPLES}"
        return even, [Fault(f"{reading.column} holds {len(stamps)} different times; {needs}.")]
    period = float(np.median(np.diff(stamps)))
    if reading.reason == IMPLIED and period > _SLOWEST_PERIOD:
        unit = next((k for k, x in UNITS["time"].items() if period * x < _SLOWEST_PERIOD), "ns")
        dated_in = [
            k for k, x in UNITS["time"].items() if _OUR_TIMES[0] < first * x < _OUR_TIMES[1]
        ]
        if dated_in in ([], ["s"]) and unit != "ns":
            cause = f"{reading.column} advances by {period:g} a row, which is slow for seconds."
            return even, [Fault(cause, {"log.units.time": unit})]
        reading = reading._replace(unit=(*dated_in, unit)[0], reason="by the size of the stamps")
    scale = UNITS["time"][reading.unit]
    return Clock(steps * scale, first * scale, reading), []


def _are_whole(values: np.ndarray) -> bool:
    return not np.nansum(values % 1)


def stretches(t: np.ndarray) -> list[np.ndarray]:
    """The rows that have a time, oldest first, and cut wherever the clock starts again."""
    rows = np.flatnonzero(np.isfinite(t))
    steps = np.diff(t[rows])
    if (steps < 0).sum() > (steps > 0).sum():  # newest first
        rows, steps = rows[::-1], -steps[::-1]
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    is_back_at_first = t[rows[1:]] < t[rows[0]] + 2 * usual
    restarts = (steps < -FEWEST_SAMPLES * usual) & (is_back_at_first | (steps < -_OUT_OF_ORDER))
    return np.split(rows, np.flatnonzero(restarts) + 1)
