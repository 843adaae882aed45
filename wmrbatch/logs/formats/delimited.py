"""Find the header and the rows of data in delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from wmrbatch.errors import InputError
from wmrbatch.logs.quantities import is_unit
from wmrbatch.logs.table import FEWEST_SAMPLES, MISSING, MOST_TORN

# A comma may be a decimal sign and a space may pad, so these two lose ties.
_DELIMITERS = (";", "\t", "|", ",", " ")
_COMMENT_MARKS = ("#", "//", "%")
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?")
_SAMPLE_LINES = 200


class Line(NamedTuple):
    """One line of the file, which counts from 1."""

    number: int
    text: str


class Row(NamedTuple):
    """The cells of one line."""

    line: int
    cells: list[str]


class Layout(NamedTuple):
    """A file's header if it has one, its data in rows of equal length, and what was left out."""

    header: list[str] | None
    rows: list[Row]
    notes: list[str]
    torn: list[int]  # lines, whose rows are left empty
    above: list[list[str]]  # the cells of the lines before the data
    is_capture: bool


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell) is not None


def split_table(lines: Sequence[Line], name: str, is_complete: bool, is_capture: bool) -> Layout:
    """Split the file called `name`, whose last line `is_complete` if it has its line end."""
    sample = [line for _, line in lines if not _is_comment(line)][-_SAMPLE_LINES:]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_numbers(_split(line, d)) for line in sample))
    typical = [cells for line in sample if _numbers(cells := _split(line, delimiter))]
    if not typical:
        raise InputError(f"log.files: '{name}' has no rows of numbers.")
    width = Counter(map(len, typical)).most_common(1)[0][0]
    numeric = _numeric_columns([cells for cells in typical if len(cells) <= width])
    rows = [Row(n, _split(line, delimiter)) for n, line in lines if not _is_comment(line)]
    first = _first_line_of_data(rows, numeric)
    above = [_split(line.lstrip("#/% "), delimiter) for n, line in lines if n < first]
    body = [row for row in rows if row.line >= first and any(row.cells)]
    chatter = [row.cells for row in body if not _numbers(row.cells)]
    # A capture that began late has its header further down, where the board was reset.
    later = [cells for cells in chatter if len(cells) == width][:1]
    header = _header(above, max(numeric, default=0) + 1) or _header(later, width)

    data = [row for row in body if _numbers(row.cells)]
    notes = [f"skipped {len(chatter)} line(s) of text among the data"] * bool(chatter)
    is_capture = is_capture or any(cells not in above for cells in chatter)
    if len(data) > 2 and data[-1].line == lines[-1].number and _is_cut_off(data, is_complete):
        notes.append(f"dropped the cut-off line {data.pop().line}")
    torn = _torn(data, is_capture)
    if header is not None:
        width = len(header)
    elif all(len(row.cells) == width and not row.cells[-1] for row in data if row.line not in torn):
        width -= 1  # a delimiter ends every line
    fitted = [_fit(Row(x.line, []) if x.line in torn else x, width, name) for x in data]
    return Layout(header, fitted, notes, sorted(torn), above, is_capture)


def _torn(data: Sequence[Row], is_capture: bool) -> set[int]:
    """The few lines that are shorter than all others; in a capture, the longer ones too."""
    usual = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    short = {row.line for row in data if len(row.cells) < usual}
    long = {row.line for row in data if is_capture and any(row.cells[usual:])}
    # Many of one length are a slower sensor's.
    counts = Counter(len(row.cells) for row in data if row.line in short | long)
    is_sparse = any(x >= FEWEST_SAMPLES for x in counts.values()) and not is_capture
    return set() if is_sparse or counts.total() > MOST_TORN * len(data) + 1 else short | long


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _numeric_columns(rows: Sequence[list[str]]) -> set[int]:
    """The columns that hold more numbers than text."""
    votes: Counter[int] = Counter()
    for cells in rows:
        for index, cell in enumerate(cells):
            if cell.lower() not in MISSING:
                votes[index] += 1 if is_number(cell) else -1
    return {index for index, count in votes.items() if count > 0}


def _first_line_of_data(rows: Sequence[Row], numeric: set[int]) -> int:
    """Data begins with a row of numbers, or with as full a row above it that has a faulty cell."""
    start = next((i for i, row in enumerate(rows) if _is_data(row.cells, numeric)), 0)
    for k, row in enumerate(rows[start : start + FEWEST_SAMPLES], start):
        is_header = sum(map(bool, row.cells)) >= max(len(numeric), 2) and not _numbers(row.cells)
        if is_header and not _is_full(rows[start].cells, numeric):  # above it was a torn line
            return _first_line_of_data(rows[k + 1 :] or rows[start : start + 1], numeric)
    filled = [bool(cell) for cell in rows[start].cells]
    if rows[start].cells == [str(n) for n in range(len(filled))] and len(filled) > 2:
        return rows[start].line + 1  # pandas numbers the columns that have no name
    while start and _numbers(above := rows[start - 1].cells) and list(map(bool, above)) == filled:
        start -= 1
    return rows[start].line


def _is_full(cells: Sequence[str], numeric: set[int]) -> bool:
    return all(k < len(cells) and cells[k] for k in numeric)


def _is_data(cells: Sequence[str], numeric: set[int]) -> bool:
    filled = [cell for i, cell in enumerate(cells) if i in numeric and cell.lower() not in MISSING]
    return len(cells) > 1 and bool(filled) and all(map(is_number, filled))


def _header(above: Sequence[list[str]], least_width: int) -> list[str] | None:
    """The last line of names above the data, joined with a line of units under it."""
    candidates = [
        cells
        for cells in above
        if len(cells) >= least_width and not _numbers(cells) and sum(map(bool, cells)) > 1
    ]
    if not candidates:
        return None
    header = candidates[-1]
    stated = [cell for cell in header if cell.strip("[]()-%")]
    if len(candidates) > 1 and (not stated or sum(map(is_unit, stated)) > len(stated) / 2):
        names, units = candidates[-2], [*header, *[""] * len(candidates[-2])]
        header = [
            f"{name} [{unit.strip('[]()')}]" if unit.strip("[]()-") else name
            for name, unit in zip(names, units, strict=False)
        ]
    while not header[-1]:
        header = header[:-1]
    return header


def _is_cut_off(rows: Sequence[Row], ends_with_newline: bool) -> bool:
    """Whether the last row lacks cells, or ends in a number that has lost digits."""
    last, before = rows[-1].cells, [row.cells for row in rows[-21:-1]]
    if len(last) < min(map(len, before)):
        return True
    if ends_with_newline:
        return False
    earlier = [cells[len(last) - 1] for cells in before if len(cells) >= len(last)]
    if not all(map(is_number, earlier)):
        return False
    if not is_number(last[-1]):
        return True
    try:
        values = [float(cell.replace(",", ".")) for cell in [*earlier, last[-1]]]
    except ValueError:
        return False
    jumps = abs(values[-1] - values[-2]) > max(values[:-1]) - min(values[:-1])
    return jumps and len(last[-1]) < min(map(len, earlier))


def _fit(row: Row, width: int, name: str) -> Row:
    """The row with `width` cells. Sparse rows often leave out their empty last cells."""
    if any(row.cells[width:]):
        raise InputError(
            f"'{name}', line {row.line}: {len(row.cells)} values where the table has {width} "
            "columns. Correct or delete the line; decimal commas need semicolons between values."
        )
    return Row(row.line, row.cells[:width] + [""] * (width - len(row.cells)))
