"""An Excel workbook. Each sheet is read as the text table that it would be saved as."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any

import openpyxl

from wmrbatch.errors import InputError
from wmrbatch.logs.formats.text import table_in
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import FEWEST_SAMPLES, Table, check_size, refusing


def read(path: Path, name: str, settings: LogSettings) -> list[Table]:
    """A table for each sheet that has enough rows."""
    sheets: dict[str, list[str]] = {}
    cells = 0
    with refusing(path, "an Excel workbook"), path.open("rb") as file:
        check_size(name, 0, 0, sum(x.file_size for x in zipfile.ZipFile(file).infolist()))
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True):
            sheet.reset_dimensions()  # a formatted but empty cell may lie a million rows down
            lines = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                lines.append("\t".join(map(_text, row)))
                check_size(name, len(lines), cells := cells + len(row))
    filled = {k: x for k, x in sheets.items() if sum(map(_has_numbers, x)) >= FEWEST_SAMPLES}
    if not (filled := filled or {k: x for k, x in sheets.items() if any(map(_has_numbers, x))}):
        raise InputError(f"log.files: '{name}' has no rows of numbers.")
    tables = (
        table_in("\n".join([*lines, ""]), name + f", {title}" * (len(filled) > 1), settings)
        for title, lines in filled.items()
    )
    return [dataclasses.replace(table, place="row") for table in tables]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15e}"  # in which no point can be taken to group thousands
    return "" if value is None else " ".join(str(value).split())


def _has_numbers(line: str) -> bool:
    return any(cell.lstrip("-")[:1].isdigit() for cell in line.split("\t"))
