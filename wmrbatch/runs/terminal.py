"""Text and tables for a terminal of 80 columns, whatever its encoding."""

import sys
import textwrap
from collections.abc import Sequence
from typing import Any

from wmrbatch.core.forms import Form

WIDTH = 80
IN_ASCII = str.maketrans(
    {"²": "^2", "³": "^3", "·": " ", "×": "x", "→": "->", "µ": "u", "°": " deg", "±": "+/-"}
    | {"−": "-", "≥": ">=", "≤": "<=", "√": "sqrt ", "Ω": "ohm"}
)
_NARROWEST = 24  # of a column of text
_BRIEF = 8  # a remark that keeps to its row


def printable(text: str) -> str:
    """With each character that standard output lacks spelt out, or else escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(x) for x in set(text) if not x.encode(encoding, "ignore")}
    text = text.translate({code: IN_ASCII[code] for code in lacking & IN_ASCII.keys()})
    return text.encode(encoding, "backslashreplace").decode(encoding)


def paragraph(text: str, indent: int = 0) -> str:
    """Lines that fit a terminal."""
    margin = " " * indent
    wrapper = textwrap.TextWrapper(WIDTH, margin, margin, break_long_words=False)
    wrapper.break_on_hyphens = False
    return wrapper.fill(text)


def format_form(form: Form) -> str:
    """The gains in each unit, above their equation."""
    return f"{format_table(form.header, form.rows)}\n{paragraph(form.equation)}"


def format_value(value: Any) -> str:
    """A cell's text, on one line: four significant digits for a float."""
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())


def format_table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], labels: int = 1, remarks: bool = False
) -> str:
    """The first `labels` columns are left-aligned and the rest right-aligned.

    With `remarks`, the last is prose. That wraps, and a long first cell gets a line to itself.
    """
    cells = [[*map(format_value, row), *[""] * (not remarks)] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)][:-1]
    brief = max((len(row[-1]) + 2 for row in cells if 0 < len(row[-1]) <= _BRIEF), default=0)
    room = WIDTH - sum(widths[1:]) - 2 * len(widths[1:]) - brief
    if widths[0] > room:
        widths[0] = max((len(row[0]) for row in cells if len(row[0]) <= room), default=0)
    lines = []
    for *row, remark in cells:
        if len(row[0]) > widths[0]:
            lines.append(paragraph(row[0]))
            row[0] = ""
        padded = (
            cell.ljust(width) if column < labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        line = "  ".join(padded) + "  "
        if len(line + remark) <= WIDTH or not remark:
            lines.append((line + remark).rstrip())
        elif len(line) <= WIDTH - _NARROWEST:
            lines.append(line + paragraph(remark, len(line)).lstrip())
        else:
            lines += [line.rstrip(), paragraph(remark, max(WIDTH - len(remark), _NARROWEST))]
    return "\n".join(lines)
