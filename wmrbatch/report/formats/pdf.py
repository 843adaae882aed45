"""The report on A4 pages."""

import itertools
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wmrbatch.report import wording
from wmrbatch.report.charts import layout, style
from wmrbatch.report.document import Chart, Document, Item, Listing, Section, Table, Verdict
from wmrbatch.runs.store import write_atomically

_PAGE, _MARGIN = (8.27, 11.69), 0.5  # in
_WIDTH = _PAGE[0] - 2 * _MARGIN
_CHART_HEIGHT = 2.45  # in: four rows to a page, under a heading
_TONES = {"good": "#00629B", "bad": "#B04A00", "plain": style.INK}
_LONGEST_CELL = 36  # characters on a line


def write(document: Document, folder: Path) -> list[Path]:
    """Write `report.pdf`."""

    def fill(path: Path) -> None:
        metadata = {"Title": wording.printable(document.title), "CreationDate": None}
        with PdfPages(path, metadata=metadata) as pages:
            _Paper(pages).document(document)

    write_atomically(folder / "report.pdf", fill)
    return [folder / "report.pdf"]


class _Paper:
    """Pages that are filled from the top down."""

    def __init__(self, pages: PdfPages) -> None:
        self._pages, self._figure, self._top = pages, Figure(_PAGE), _MARGIN

    def document(self, document: Document) -> None:
        self._paragraph(document.title, 15, weight="bold")
        self._paragraph(document.subtitle, 8, color=style.GREY)
        for verdict in document.verdicts:
            self._paragraph(verdict.text, 10, color=_TONES[verdict.tone])
        for remark in document.remarks:
            self._paragraph(remark, 8, color=style.GREY)
        for warning in document.warnings:
            self._paragraph(f"Warning: {warning}", 8.5, color=_TONES["bad"])
        for table in document.answer:
            self._table(table)
        if document.command:
            self._listing(Listing("To repeat it", document.command))
        for section in document.filled_sections:
            self._section(section)
        self._paragraph(document.footer, 7, color=style.GREY)
        self._turn_page()

    def _section(self, section: Section) -> None:
        first = section.items[0]
        self._top += 0.15
        self._make_room(0.8 + (_CHART_HEIGHT * first.size[1] if isinstance(first, Chart) else 1))
        self._paragraph(section.title, 12.5, weight="bold")
        self._paragraph(section.note, 8, color=style.GREY)
        for is_small, group in itertools.groupby(section.items, _is_small_chart):
            items: list[Any] = list(group)
            for start in range(0, len(items), 2 if is_small else 1):
                if isinstance(items[start], Chart):
                    self._charts(items[start : start + (2 if is_small else 1)])
                elif isinstance(items[start], Table):
                    self._table(items[start])
                else:
                    self._listing(items[start])

    def _charts(self, row: Sequence[Chart]) -> None:
        height = _CHART_HEIGHT * row[0].size[1]
        self._make_room(height)
        for column, chart in enumerate(row):
            left, width = _MARGIN - 0.08 + column * _WIDTH / 2, chart.size[0] * _WIDTH / 2
            layout.place(chart, self._figure, layout.Box(left, self._top, width, height))
        self._top += height

    def _listing(self, listing: Listing) -> None:
        if not listing.folded:
            self._heading(listing.title)
            self._paragraph(listing.text, 7.5, family="monospace")

    def _table(self, table: Table) -> None:
        header = [Verdict(name) for name in table.header]
        rows = [[_wrapped(cell) for cell in row] for row in (header, *table.cells)]
        lengths = [
            2 + max(len(line) for cell in column for line in cell.text.split("\n"))
            for column in zip(*rows, strict=True)
        ]
        size = min(8.0, 72 * _WIDTH / (0.6 * sum(lengths)))
        edges = [_MARGIN + 0.6 * size / 72 * x for x in (0, *itertools.accumulate(lengths))]
        self._heading(table.title)
        for row in rows:
            height = 0.05 + max(1 + cell.text.count("\n") for cell in row) * 1.25 * size / 72
            self._make_room(height)
            for column, cell in enumerate(row):
                is_label = column < table.labels
                left, side = (edges[column], "left") if is_label else (edges[column + 1], "right")
                colour = style.GREY if row is rows[0] else _TONES[cell.tone]
                self._text(left, cell.text, size, ha=side, color=colour)
            self._top += height
            ends = [
                layout.fraction(self._figure, x, self._top - 0.03) for x in (edges[0], edges[-1])
            ]
            rule = Line2D(*zip(*ends, strict=True), color=style.PALE, linewidth=0.6)
            self._figure.add_artist(rule)
        self._top += 0.04
        self._paragraph(table.footnote, 7.5, color=style.GREY)

    def _heading(self, text: str) -> None:
        self._top += 0.08
        self._make_room(0.8)
        self._paragraph(text, 9.5, weight="bold")

    def _paragraph(self, text: str, size: float, **look: Any) -> None:
        width = int(72 * _WIDTH / (size * (0.66 if "weight" in look else 0.61)))
        width = width if {"weight", "family"} & set(look) else int(1.1 * width)
        for given in text.splitlines():
            for line in textwrap.wrap(given, width, break_on_hyphens=False):
                self._make_room(1.35 * size / 72)
                self._text(_MARGIN, line, size, **look)
                self._top += 1.35 * size / 72
        self._top += 0.06 * bool(text)

    def _text(self, left: float, text: str, size: float, **look: Any) -> None:
        x, y = layout.fraction(self._figure, left, self._top)
        self._figure.text(x, y, wording.printable(text), size=size, va="top", **look)

    def _make_room(self, height: float) -> None:
        if self._top + height > _PAGE[1] - _MARGIN:
            self._turn_page()

    def _turn_page(self) -> None:
        self._top = _PAGE[1] - 0.4
        self._text(_PAGE[0] / 2, str(self._pages.get_pagecount() + 1), 7.5, color=style.GREY)
        self._pages.savefig(self._figure, dpi=200)
        self._figure, self._top = Figure(_PAGE), _MARGIN


def _is_small_chart(item: Item) -> bool:
    return isinstance(item, Chart) and item.size == (1, 1)


def _wrapped(cell: Verdict) -> Verdict:
    return Verdict(textwrap.fill(cell.text, _LONGEST_CELL), cell.tone)
