"""Decide which column of a table holds which quantity."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wmrbatch.errors import InputError, unknown
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.table import Table

SKIP = "_"


class Column(NamedTuple):
    """Where a quantity is, and the unit that its header or its name in `log.columns` states."""

    quantity: Quantity
    position: int
    unit: str | None
    listed: bool = False  # named in a list, by a name that implies its unit


def find_columns(table: Table, quantities: Sequence[Quantity], names: Any) -> dict[str, Column]:
    """The table's columns by quantity name. `names` is `log.columns`."""
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    if isinstance(names, list | tuple):
        return _by_position(table, quantities, names)
    if names is not None and not isinstance(names, Mapping):
        raise InputError(f"log.columns: expected a list or name: header pairs, not {names!r}.")
    if table.header is None:
        raise InputError(
            f"log.columns: '{table.name}' has no header. List its {table.cells.shape[1]} columns "
            f"in order, as in log.columns=[t,...]. {_choices(quantities)}"
        )
    return _by_header(table, table.header, quantities, names or {})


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
    table: Table, header: list[str], quantities: Sequence[Quantity], pairs: Mapping[Any, Any]
) -> dict[str, Column]:
    known = [quantity.name for quantity in quantities]
    positions: dict[str, int] = {}
    for name, wanted in pairs.items():
        if name not in known:
            raise unknown("name in log.columns", str(name), known)
        if wanted not in (SKIP, None):
            positions[name] = _position_of(str(wanted), header, name, table.name)
    if len(set(positions.values())) < len(positions):
        raise InputError("log.columns gives one header to two names.")
    for quantity in quantities:
        if quantity.name in pairs:
            continue
        free = [index for index in range(len(header)) if index not in positions.values()]
        matches = [index for index in free if quantity.matches(header[index])]
        if len(matches) > 1:
            first, second = (header[index] for index in matches[:2])
            raise InputError(
                f"'{table.name}': both '{first}' and '{second}' could be {quantity.name}. "
                f"Choose one, as in log.columns='{{{quantity.name}:{first}}}'."
            )
        if matches:
            positions[quantity.name] = matches[0]
    return {
        q.name: Column(q, positions[q.name], q.unit_in(header[positions[q.name]]))
        for q in quantities
        if q.name in positions
    }


def _position_of(wanted: str, header: list[str], name: str, file: str) -> int:
    matches = [index for index, title in enumerate(header) if title == wanted] or [
        index
        for index, title in enumerate(header)
        if wanted.lower() in (title.lower(), title.lower().split("[")[0].split("(")[0].strip())
    ]
    if not matches:
        raise InputError(f"log.columns.{name}: '{file}' has an {unknown('header', wanted, header)}")
    if len(matches) > 1:
        raise InputError(
            f"log.columns.{name}: '{file}' has several columns called '{wanted}'. "
            "Give log.columns as a list, which goes by position."
        )
    return matches[0]
