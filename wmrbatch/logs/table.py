"""A log file as columns of numbers, before anything is known about their meaning."""

import glob
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wmrbatch.errors import InputError
from wmrbatch.logs.delimited import MISSING, split_table
from wmrbatch.logs.settings import LogSettings
from wmrbatch.text_file import read_text

MAX_LOG_BYTES = 100_000_000
_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".parquet")
_CLOCK_TIME = r"(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d.*"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?"


@dataclass(frozen=True)
class Table:
    """The cells of one file. Columns count from 0, and the index is the line in the file."""

    name: str
    header: list[str] | None
    cells: pd.DataFrame
    notes: list[str]
    decimal: str | None = None  # None where the file does not show it

    def label(self, column: int) -> str:
        """What to call a column in a message."""
        return (self.header and self.header[column]) or f"column {column + 1}"

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN for its empty cells."""
        cells = self.cells[column]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan)
        else:
            text = self._with_decimal_point(column)
            valid = text.str.fullmatch(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)")
            self._refuse(column, ~valid & ~text.str.lower().isin(MISSING), "is not a number")
            values = text.where(valid, "nan").to_numpy(object).astype(float)
        return np.where(np.isfinite(values), values, np.nan)

    def clock_seconds(self, column: int) -> np.ndarray | None:
        """Seconds since the first row, if the column holds dates or times of day."""
        cells = self.cells[column]
        if pd.api.types.is_string_dtype(cells):
            if not cells.str.fullmatch(_CLOCK_TIME).any():
                return None
            text = cells.str.replace(",", ".")
            dated = text.where(text.str.match(r"\d{4}-"), "2000-01-01 " + text)
            cells = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
            self._refuse(column, cells.isna() & (text != ""), "is not a time")
        elif cells.dtype.kind not in "mM":
            return None
        return (cells - cells.min()).dt.total_seconds().to_numpy(float)

    def _with_decimal_point(self, column: int) -> pd.Series:
        text = self.cells[column].fillna("").astype(str).str.replace("−", "-")
        if self.decimal is None:
            cause = "has an unclear decimal sign. Set log.decimal=point or log.decimal=comma"
            self._refuse(column, text.str.contains(r"\d,\d"), cause)
            return text
        decimal, group = (".", ",") if self.decimal == "point" else (",", ".")
        grouped = text.str.fullmatch(_GROUPED.format(group=group, decimal=decimal))
        stray = ~grouped & text.str.contains(group, regex=False)
        self._refuse(column, stray, f"is not a number with a decimal {self.decimal}")
        return text.str.replace(group, "").str.replace(decimal, ".")

    def _refuse(self, column: int, wrong: pd.Series, cause: str) -> None:
        if wrong.any():
            line = wrong.idxmax()
            cell = str(self.cells[column][line])[:40]
            raise InputError(f"'{self.name}', line {line}, {self.label(column)}: '{cell}' {cause}.")


def read_tables(settings: LogSettings) -> list[Table]:
    """The files that `log.files` names, each called by its path below their common folder."""
    paths = _find_files(settings.files)
    root = os.path.commonpath([path.parent for path in paths])
    return [_read_table(path, str(path.relative_to(root)), settings.decimal) for path in paths]


def _find_files(files: Any) -> list[Path]:
    if not files:
        raise InputError("log.files: name the logs to fit, as in log.files='runs/*.csv'.")
    found: list[Path] = []
    for pattern in files if isinstance(files, list | tuple) else [files]:
        path = Path(str(pattern)).expanduser()
        if path.is_dir():
            matches = [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES]
        elif path.exists():
            matches = [path]
        else:
            matches = [Path(match) for match in glob.glob(str(path), recursive=True)]
        if not matches:
            raise InputError(f"log.files: no log matches '{pattern}'.")
        found += sorted(Path(os.path.abspath(match)) for match in matches)
    return list(dict.fromkeys(found))


def _read_table(path: Path, name: str, decimal: str | None) -> Table:
    if path.suffix.lower() in (".parquet", ".pq"):
        return _read_parquet(path, name, decimal)
    header, rows, notes = split_table(read_text(path, "log.files", MAX_LOG_BYTES), name)
    cells = pd.DataFrame([row.cells for row in rows], index=[row.line for row in rows], dtype=str)
    return Table(name, header, cells, notes, decimal or _decimal_sign(cells))


def _read_parquet(path: Path, name: str, decimal: str | None) -> Table:
    try:
        frame = pd.read_parquet(path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"log.files: cannot read '{path}' as Parquet: {error}") from error
    frame = frame.reset_index(drop=not any(frame.index.names))
    header = [str(column) for column in frame.columns]
    cells = frame.set_axis(range(len(header)), axis=1).set_axis(range(1, len(frame) + 1))
    unnamed = all(column.isdigit() for column in header)
    return Table(name, None if unnamed else header, cells, [], decimal)


def _decimal_sign(cells: pd.DataFrame) -> str | None:
    """The sign that most numbers prove. `1,234` proves nothing, and `0,234` or `1,23` does."""
    text = cells.iloc[:: max(1, len(cells) // 2000)].stack()

    def proofs(sign: str, other: str) -> int:
        decimal = text.str.fullmatch(rf"[-+]?[\d\{other}]*\{sign}\d+([eE][-+]?\d+)?")
        return int((decimal & ~text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}\{sign}\d{{3}}")).sum())

    points, commas = proofs(".", ","), proofs(",", ".")
    return None if points == commas else "point" if points > commas else "comma"
