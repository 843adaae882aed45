"""The `report` command: draw a run folder."""

from pathlib import Path

from wmrbatch.io.request import Request
from wmrbatch.io.store import FolderStore


def run(request: Request) -> list[Path]:
    """Draw the run's report, and return the files."""
    import jinja2

    store = FolderStore(Path(request.get("run")))
    page = jinja2.Template("<!doctype html><pre>{{ text }}</pre>", autoescape=True)
    store.write_text("report.html", page.render(text=store.read_text("summary.txt") or ""))
    return [store.folder / "report.html"]
