"""Tables as aligned text."""

import textwrap
from collections.abc import Sequence
from typing import Any

from wmrbatch.core.forms import Form

WIDTH = 80


def paragraph(text: str) -> str:
    """Lines that fit a terminal."""
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def format_form(form: Form) -> str:
    """The gains in each unit, above their equation."""
    return f"{format_table(form.header, form.rows)}\n{paragraph(form.equation)}"


def format_value(value: Any) -> str:
    """A cell's text: four significant digits for a float."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def format_table(header: Sequence[str], rows: Sequence[Sequence[Any]], labels: int = 1) -> str:
    """Columns padded to one width; the first `labels` are left-aligned, the rest right-aligned."""
    cells = [list(header), *([format_value(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
