"""Each chart as a PNG file."""

import functools
import re
from pathlib import Path

from wmrbatch.report.charts import layout
from wmrbatch.report.document import Chart, Document
from wmrbatch.runs.store import write_atomically

_DPI = 200


def write(document: Document, folder: Path) -> list[Path]:
    """Write `figures/<section>-<chart>.png`."""
    paths: list[Path] = []
    for section in document.sections:
        for chart in section.items:
            if isinstance(chart, Chart):
                name = f"{_slug(section.title)}-{_slug(chart.title)}"
                path = folder / "figures" / f"{name}.png"
                paths.append(path.with_stem(f"{name}-{len(paths)}") if path in paths else path)
                figure, _ = layout.alone(chart)
                save = functools.partial(figure.savefig, format="png", dpi=_DPI)
                write_atomically(paths[-1], save)
    return paths


def _slug(title: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")[:80]
