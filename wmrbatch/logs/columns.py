"""Decide which column of a table holds which quantity, and in which unit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.errors import InputError, unknown
from wmrbatch.logs.faults import Fault
from wmrbatch.logs.quantities import BY_COUNTS, BY_RADIUS, UNITS, Quantity
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import Table

SKIP = "_"
IMPLIED = "implied by the name"


class Column(NamedTuple):
    """Where a quantity is, and the unit that its header or its name in `log.columns` states."""

    quantity: Quantity
    position: int
    unit: str | None
    listed: bool = False  # named in a list, by a name that implies its unit
    rivals: tuple[int, ...] = ()  # other columns that could be it


class Reading(NamedTuple):
    """How one column was understood, and why in that unit."""

    column: str
    name: str
    unit: str
    reason: str


def find_all(
    tables: Sequence[Table], quantities: Sequence[Quantity], settings: LogSettings
) -> list[dict[str, Column]]:
    """Each table's columns by quantity name. A header in `log.columns` must be in some table."""
    names = settings.columns
    if settings.has_list_of_columns:
        names = [x.strip() for x in names.split(",")] if isinstance(names, str) else names
        return [_by_position(table, quantities, names) for table in tables]
    if names is not None and not isinstance(names, Mapping):
        raise InputError(f"log.columns: expected a list or name: header pairs, not {names!r}.")
    for name in (names or {}).keys() - {quantity.name for quantity in quantities}:
        raise unknown("name in log.columns", str(name), [x.name for x in quantities])
    are_alike = all(table.header == tables[0].header for table in tables)
    found = [_by_header(table, quantities, names or {}, are_alike) for table in tables]
    for name, wanted in (names or {}).items():
        if wanted not in (SKIP, None) and not any(name in columns for columns in found):
            headers = dict.fromkeys(x for table in tables for x in table.header or ())
            error = unknown("header", str(wanted), headers)
            raise InputError(f"log.columns.{name}: '{tables[0].name}' has an {error}")
    return found


def _choices(quantities: Sequence[Quantity]) -> str:
    names = " ".join(quantity.name for quantity in quantities)
    return f"Names: {names}, and {SKIP} for a column to skip."


def _by_position(
    table: Table, quantities: Sequence[Quantity], names: Sequence[Any]
) -> dict[str, Column]:
    if len(names) != table.cells.shape[1]:
        raise InputError(
            f"log.columns lists {len(names)} names, but '{table.name}' has "
            f"{table.cells.shape[1]} columns. {_choices(quantities)}"
        )
    found: dict[str, Column] = {}
    for position, entry in enumerate(names):
        if entry in (SKIP, None):
            continue
        quantity = next((q for q in quantities if q.matches(str(entry))), None)
        if quantity is None:
            raise InputError(f"log.columns: unknown name '{entry}'. {_choices(quantities)}")
        if quantity.name in found:
            raise InputError(f"log.columns lists '{quantity.name}' twice.")
        header = table.header[position] if table.header else ""
        unit = quantity.unit_in(str(entry)) or quantity.unit_in(header)
        found[quantity.name] = Column(quantity, position, unit, listed=entry == quantity.name)
        if not quantity.matches(header) and any(map(quantity.matches, table.header or ())):
            raise InputError(
                f"log.columns calls column {position + 1} '{entry}', but the header of "
                f"'{table.name}' calls it '{header}'. A list goes by position; to overrule a "
                f"header, give pairs, as in log.columns='{{{quantity.name}:{header}}}'."
            )
    return found


def _by_header(
    table: Table, quantities: Sequence[Quantity], pairs: Mapping[Any, Any], are_alike: bool
) -> dict[str, Column]:
    if table.header is None and not any(isinstance(x, int) for x in pairs.values()):
        raise InputError(
            f"log.columns: '{table.name}' has no header. List its {table.cells.shape[1]} columns "
            f"in order, as in log.columns=[t,...]. {_choices(quantities)}"
        )
    matches = {
        q.name: _positions_of(pairs[q.name], table, q, are_alike)
        for q in quantities
        if pairs.get(q.name) not in (SKIP, None)
    }
    taken = [places[0] for places in matches.values() if places]
    if len(set(taken)) < len(taken):
        raise InputError("log.columns gives one header to two names.")
    for quantity in (q for q in quantities if q.name not in pairs):
        places = [k for k in table.cells if k not in taken and _means(table, k, quantity)]
        matches[quantity.name] = places = [k for k in places if table.filled(k).any()]
        taken += places[:1]
    return {
        q.name: Column(q, own[0], _unit(table, own[0], q), rivals=tuple(own[1:]))
        for q in quantities
        if (own := matches.get(q.name))
    }


def _means(table: Table, place: int, quantity: Quantity) -> bool:
    return any(map(quantity.matches, table.spellings(place)))


def _unit(table: Table, place: int, quantity: Quantity) -> str | None:
    return quantity.unit_in(table.spellings(place)[0])


def _positions_of(wanted: Any, table: Table, quantity: Quantity, are_alike: bool) -> list[int]:
    """Of a header, or of a column's number. Among unlike files, a number must suit the header."""
    header = table.header or []
    if exact := [k for k, title in enumerate(header) if title == str(wanted)]:
        return exact
    if isinstance(wanted, int):
        is_there = wanted - 1 in table.cells.columns
        return (
            [wanted - 1] if is_there and (are_alike or _means(table, wanted - 1, quantity)) else []
        )
    return [
        k
        for k, title in enumerate(map(str.lower, header))
        if str(wanted).lower() in (title, title.split("[")[0].split("(")[0].strip())
    ]


def choice_faults(table: Table, column: Column) -> list[Fault]:
    """A fault if several columns could be this one."""
    if not column.rivals:
        return []
    name, places = column.quantity.name, (column.position, *column.rivals)
    labels = [
        f"'{table.label(k)}'" + f" (column {k + 1})" * isinstance(table.typed(k), int)
        for k in places
    ]
    cause = f"{'both ' * (len(places) == 2)}{' and '.join(labels)} could be {name}. Choose one."
    return [Fault(cause, {f"log.columns.{name}": table.typed(column.position)})]


def unit_faults(table: Table, column: Column, settings: LogSettings) -> list[Fault]:
    """What must be said before the column's numbers mean anything."""
    quantity, label = column.quantity, table.label(column.position)
    choices = {f"log.units.{quantity.kind}": f"<{'|'.join(UNITS[quantity.kind])}>"}
    reading = understand(table, column, settings)
    if reading.reason == IMPLIED and column.unit is not None:
        return [
            Fault(f"{label}: '{column.unit}' is no unit that {quantity.name} can have.", choices)
        ]
    if reading.reason == IMPLIED and quantity.needs_unit and not column.listed:
        return [Fault(f"{label} has no unit.", choices)]
    is_counted = reading.unit in BY_COUNTS
    if quantity.kind == "ticks" and table.meanings and not is_counted:
        is_counted = not np.nansum(table.numbers(column.position) % 1)  # radians are never whole
    if is_counted and settings.ticks_per_turn is None:
        cause = "say how many ticks make a turn, gearbox included; 1 for a log in turns."
        return [Fault(cause, {"log.ticks_per_turn": "<ticks>"})]
    if reading.unit in BY_RADIUS and settings.wheel_radius is None:
        cause = f"a speed in {reading.unit} needs the radius that it was worked out with."
        return [Fault(cause, {"robot.wheel_radius": "<metres>"})]
    return []


def understand(
    table: Table,
    column: Column,
    settings: LogSettings,
    inferred: Mapping[str, tuple[str, str]] | None = None,
) -> Reading:
    """A column's unit: from its header, else `log.units`, its format, the data, or its name."""
    name, kind, label = column.quantity.name, column.quantity.kind, table.label(column.position)
    is_stated = column.unit in UNITS[kind]
    if is_stated and not table.meanings:
        return Reading(label, name, str(column.unit), "stated with the name")
    if (unit := getattr(settings.units, kind, None)) and not (is_stated and kind == "time"):
        return Reading(label, name, unit, f"log.units.{kind}")
    if is_stated and kind == "ticks" and settings.ticks_per_turn:
        return Reading(label, name, "cumulative", "log.ticks_per_turn")
    if is_stated:
        return Reading(label, name, str(column.unit), "as its format has it")
    if inferred and kind in inferred:
        return Reading(label, name, *inferred[kind])
    return Reading(label, name, next(iter(UNITS[kind])), IMPLIED)


def scale_of(kind: str, unit: str, settings: LogSettings) -> float:
    """One of this unit, in SI."""
    if unit in BY_COUNTS:
        return math.tau / (settings.ticks_per_turn or math.nan)
    return UNITS[kind][unit] / ((settings.wheel_radius or math.nan) if unit in BY_RADIUS else 1.0)


def in_file_order(
    table: Table,
    columns: Mapping[str, Column],
    readings: Mapping[str, Reading],
    flipped: Sequence[str] = (),
    time: Reading | None = None,
) -> list[Reading]:
    """A reading for every column of the table, with no name for those that are not used."""
    result = [Reading(table.label(index), "", "", "not used") for index in table.cells]
    result = [time if time and x.column == time.column else x for x in result]
    for name, column in columns.items():
        reason = readings[name].reason + ("; sign flipped" if name in flipped else "")
        result[column.position] = readings[name]._replace(reason=reason)
    return result
