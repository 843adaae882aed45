"""A text file: a table, a serial capture, a motion-capture export, or SysId's JSON."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from wmrbatch.logs import streams
from wmrbatch.logs.formats import mocap, serial, sysid
from wmrbatch.logs.formats.delimited import Line, split_table
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import MAX_BYTES, Table, at_lines
from wmrbatch.text_file import read_text

_TUM = ["timestamp", *streams.POSE_FIELDS]
_TIDY = (".csv", ".tsv")


def read(path: Path, name: str, settings: LogSettings) -> list[Table]:
    """Its table; or SysId's four."""
    text = read_text(path, "log.files", MAX_BYTES, noisy=path.suffix.lower() not in _TIDY)
    if text.lstrip().startswith("{"):
        return sysid.read(text, name)
    return [table_in(text, name, settings, is_capture=path.suffix.lower() not in _TIDY)]


def table_in(text: str, name: str, settings: LogSettings, is_capture: bool = False) -> Table:
    """In a capture, a line that makes no sense was torn on the way, and is stepped around."""
    lines = [Line(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
    lines, stamps = serial.without_stamps(lines)
    is_capture = is_capture or bool(stamps) or text.startswith("%time")
    layout = serial.labelled(lines) or split_table(lines, name, text.endswith("\n"), is_capture)
    numbers = [row.line for row in layout.rows]
    cells = pd.DataFrame([row.cells for row in layout.rows], index=numbers, dtype=str)
    table = Table(
        name,
        layout.header,
        cells,
        layout.notes,
        [f"'{name}': left out the torn {at_lines(layout.torn)}."] if layout.torn else [],
        settings.decimal or _decimal_sign(cells),
        stamps=serial.evened(np.array([stamps.get(n, np.nan) for n in numbers]))
        if stamps
        else None,
        is_capture=layout.is_capture,
    )
    if settings.has_list_of_columns:
        return table
    if bodies := mocap.bodies(table, layout.above):
        is_motive = any("Rotation" in row for row in layout.above)
        return dataclasses.replace(streams.merged(name, bodies, settings.topics), y_is_up=is_motive)
    return dataclasses.replace(table, header=_TUM) if _is_tum(table) else table


def _is_tum(table: Table) -> bool:
    """Eight columns without a header, of which the last four are a unit quaternion."""
    if table.header or table.cells.shape[1] != len(_TUM):
        return False
    quaternions = table.cells.iloc[:100, 4:].apply(pd.to_numeric, errors="coerce")
    return bool(np.median(np.abs((quaternions**2).sum(axis=1) - 1)) < 0.01)


def _decimal_sign(cells: pd.DataFrame) -> str | None:
    """The sign that most numbers prove. `1,234` proves nothing, and `0,234` or `1,23` does."""
    text = cells.iloc[:: max(1, len(cells) // 2000)].stack()

    def proofs(sign: str, other: str) -> int:
        decimal = text.str.fullmatch(rf"[-+]?[\d\{other}]*\{sign}\d+([eE][-+]?\d+)?")
        return int((decimal & ~text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}\{sign}\d{{3}}")).sum())

    points, commas = proofs(".", ","), proofs(",", ".")
    return None if points == commas else "point" if points > commas else "comma"
