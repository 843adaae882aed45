"""A log file as columns of numbers, before anything is known about their meaning."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from wmrbatch.errors import InputError

MAX_BYTES = 100_000_000  # of a text
MAX_ROWS, MAX_CELLS, MAX_UNPACKED = 5_000_000, 30_000_000, 400_000_000
FEWEST_SAMPLES = 10
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})
MOST_TORN = 0.05  # of a capture's lines
_NAMED = 12
_CLOCK_TIME = r"(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d.*"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?"


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of one file. Columns count from 0, and the index is the line in the file."""

    name: str
    header: list[str] | None
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about damage
    decimal: str | None = None  # None where the file does not show it
    # Where the format tells what a column is: headers that would say so, separated by bars.
    meanings: list[str] | None = None
    stamps: np.ndarray | None = None  # s; the rows' times, where no column has them
    place: str = "line"  # what the index counts
    is_capture: bool = False  # of a serial line, which may garble a number
    has_tests: bool = False  # with pauses between them
    y_is_up: bool = False
    latency: float | None = None  # s from a pose's stamp to its arrival
    odometry: str | None = None  # the poses' topic, if they seem to come from the wheels
    _parsed: dict[tuple[str, int], np.ndarray] = field(default_factory=dict, repr=False)

    def label(self, column: int) -> str:
        """What to call a column in a message."""
        return (self.header and self.header[column]) or f"column {column + 1}"

    def typed(self, column: int) -> str | int:
        """What to call it in `log.columns`: its header, or its number if that is easier."""
        label = self.label(column)
        is_plain = re.fullmatch(r"[^\W\d][\w/.: -]*|/[\w/.: -]*", label, re.ASCII)
        return label if is_plain and (self.header or []).count(label) == 1 else column + 1

    def spellings(self, column: int) -> list[str]:
        """The headers that the column goes by."""
        if self.meanings:
            return self.meanings[column].split("|")
        return [self.header[column] if self.header else ""]

    def at(self, rows: Iterable[int]) -> str:
        """Where these rows, which count from 0, are in the file."""
        return at_lines(self.cells.index[list(rows)], self.place)

    def filled(self, column: int) -> np.ndarray:
        """Which of a column's cells hold anything."""
        if ("filled", column) not in self._parsed:
            cells = self.cells[column]
            is_empty = cells.isna()
            if pd.api.types.is_string_dtype(cells):
                is_empty |= cells.str.lower().isin(MISSING)
            self._parsed["filled", column] = ~is_empty.to_numpy(bool)
        return self._parsed["filled", column]

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN for its empty cells."""
        if ("numbers", column) in self._parsed:
            return self._parsed["numbers", column]
        cells = self.cells[column]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan)
        else:
            text = self._with_decimal_point(column)
            valid = text.str.fullmatch(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)")
            self._refuse(column, ~valid & self.filled(column), "is not a number")
            values = text.where(valid, "nan").to_numpy(object).astype(float)
        values = self._parsed["numbers", column] = np.where(np.isfinite(values), values, np.nan)
        return values

    def clock_seconds(self, column: int) -> tuple[np.ndarray, float] | None:
        """Seconds since the earliest row, and that time, if it holds dates or times of day."""
        cells = self.cells[column]
        if pd.api.types.is_string_dtype(cells):
            if not cells.str.fullmatch(_CLOCK_TIME).any():
                return None
            text = cells.str.replace(",", ".")
            dated = text.where(text.str.match(r"\d{4}-"), "1970-01-01 " + text)
            cells = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
            self._refuse(column, cells.isna() & self.filled(column), "is not a time")
        elif cells.dtype.kind not in "mM":
            return None
        return (cells - cells.min()).dt.total_seconds().to_numpy(float), cells.min().value * 1e-9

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
        if wrong.any() and self.is_capture and wrong.mean() <= MOST_TORN:
            where = self.at(np.flatnonzero(wrong))
            self.warnings.append(
                f"'{self.name}': left out a garbled {self.label(column)}, at {where}."
            )
        elif wrong.any():
            line = wrong.idxmax()
            cell = str(self.cells[column][line])[:40]
            raise InputError(
                f"'{self.name}', {self.place} {line}, {self.label(column)}: '{cell}' {cause}."
            )


def at_lines(numbers: Iterable[int], place: str = "line") -> str:
    """Such as 'lines 3, 8'."""
    listed = [str(number) for number in numbers]
    more = f" and {len(listed) - _NAMED} more" * (len(listed) > _NAMED)
    return f"{place}{'s' * (len(listed) > 1)} {', '.join(listed[:_NAMED])}{more}"


def check_size(name: str, rows: int, cells: int, unpacked: int = 0) -> None:
    """Refuse a binary log that holds more than a text of `MAX_BYTES` could."""
    if rows <= MAX_ROWS and cells <= MAX_CELLS and unpacked <= MAX_UNPACKED:
        return
    sizes = {"rows": (rows, MAX_ROWS), "values": (cells, MAX_CELLS)}
    sizes["bytes when unpacked"] = unpacked, MAX_UNPACKED
    what, (size, limit) = next(item for item in sizes.items() if item[1][0] > item[1][1])
    raise InputError(
        f"log.files: '{name}' has at least {size:,} {what}; the limit is {limit:,}. A few minutes "
        "of varied motion are enough, so cut a part out of it."
    )


@contextlib.contextmanager
def refusing(path: Path, kind: str) -> Iterator[None]:
    """A library meets a damaged file with whatever error comes up."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"log.files: cannot read '{path}' as {kind}: {error}") from error
