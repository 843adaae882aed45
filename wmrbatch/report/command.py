"""The `report` command: draw a run, a folder of runs, or a problem's plan."""

import importlib
from pathlib import Path
from typing import Any

from wmrbatch.errors import InputError, import_extra, unknown
from wmrbatch.report.charts.style import styled
from wmrbatch.report.contents import common
from wmrbatch.report.document import Document, Verdict
from wmrbatch.report.source import RunFolder
from wmrbatch.settings import defaults, nested
from wmrbatch.settings.request import Request, path_setting

# The module that says what a command's report shows, and the one that writes each format.
_CONTENTS = {
    **{"simulate": "simulation", "sensitivity": "sensitivity", "replay": "replay"},
    **{"tune": "tuning", "identify": "identification", "margins": "margins"},
}
_FORMATS = {"html": "page", "pdf": "pdf", "png": "figures", "gif": "gif", "3d": "space"}


def run(request: Request) -> list[Path]:
    """Write the report in each format asked for, and return the files."""
    own = defaults.command_defaults("report")
    given = nested.merge(request.configured, request.settings)
    formats = _formats(given.get("format", own["format"]))
    source, out = (path_setting(key, given.get(key)) for key in ("run", "out"))
    others = [key for key in given if key not in own]
    if source is not None:
        if others:
            raise unknown("key for the report of a stored run,", others[0], own)
        out = out or source
        document = stored_document(source, out)
    else:
        out = out or request.default_out
        document = _planned(request, others, out)
    assert out is not None

    _check(document, formats, out)
    with styled():
        writers = (
            importlib.import_module(f"wmrbatch.report.formats.{_FORMATS[x]}") for x in formats
        )
        return [path for writer in writers for path in writer.write(document, out)]


def _formats(given: Any) -> list[str]:
    names = [str(x).strip().lower() for x in (given if isinstance(given, list) else [given])]
    for name in names or [""]:
        if name not in _FORMATS:
            raise unknown("format", name, _FORMATS)
    return list(dict.fromkeys(names))


def stored_document(folder: Path, out: Path) -> Document:
    """What the report of a run, or of a folder of runs, says when it is written to `out`."""
    if not folder.is_dir():
        raise InputError(f"run: '{folder}' is not a folder.")
    if not (folder / "run.json").exists():
        if not any(folder.rglob("run.json")):
            raise InputError(f"run: '{folder}' holds no run: there is no run.json in or below it.")
        from wmrbatch.report.contents import comparison

        return comparison.document(folder, out)
    stored = RunFolder(folder)
    if common.has_results(stored):
        contents = f"wmrbatch.report.contents.{_CONTENTS[stored.info['command']]}"
        document = importlib.import_module(contents).document(stored)
    else:
        document = common.begin(stored)
        text = f"No results yet: the run's status is '{stored.info['status']}'."
        document.verdicts = [
            Verdict(f"{text} If it has stopped, repeat the command to carry on.", "bad")
        ]
    document.sections.append(common.configuration(stored))
    return document


def _planned(request: Request, problem_keys: list[str], out: Path | None) -> Document:
    if not problem_keys:
        raise InputError(
            "run: name a run's folder, as in run=outputs/t1. To draw a plan instead, give "
            "problem=robot.yaml."
        )
    if out is None:
        raise InputError("out: name the folder to draw the plan in.")
    if (out / "run.json").exists():
        raise InputError(f"out: '{out}' holds a run, whose report the plan would replace.")
    from wmrbatch.report.contents import plan

    return plan.document(request)


def _check(document: Document, formats: list[str], out: Path) -> None:
    """Refuse what cannot be drawn, before anything is written."""
    motion = document.motion
    if "png" in formats and not document.charts:
        raise InputError("format=png: this run has no figures.")
    if "gif" in formats and (motion is None or not (motion.views.panels or motion.scene)):
        raise InputError("format=gif: this run has no simulated motion to animate.")
    if "3d" in formats:
        if motion is None or not (motion.scene and motion.scene.tracks):
            raise InputError("format=3d needs motion in a plane, and this run has none.")
        import_extra("plotly", "3d", "format=3d")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out: cannot write to '{out}': {error.strerror}.") from error
