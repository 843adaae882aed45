"""Check an export's settings, and write its files."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wmrbatch.errors import InputError, unknown
from wmrbatch.exporting.design import SIGNATURE, Design, read_design
from wmrbatch.exporting.gains_header import c_header
from wmrbatch.exporting.problem_file import problem_file
from wmrbatch.runs.store import write_atomically
from wmrbatch.settings import defaults, nested
from wmrbatch.settings.request import Request, path_setting

_FILES = {"yaml": "problem.yaml", "json": "gains.json", "c": "gains.h"}
_SUFFIXES = {".yaml": "yaml", ".yml": "yaml", ".json": "json", ".h": "c", ".hpp": "c"}


def run(request: Request) -> list[Path]:
    """Write the gains in each format asked for, and return the files."""
    own = defaults.command_defaults("export")
    given = nested.merge(request.configured, request.settings)
    for key in given.keys() - own.keys():
        raise unknown("key", key, own)
    if (folder := path_setting("run", given.get("run"))) is None:
        raise InputError("run: name a run's folder, as in run=outputs/t1.")
    prefix = str(given.get("prefix", own["prefix"]))
    if not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise InputError(f"prefix must be a C name, such as ROBOT; got '{prefix}'.")
    out = path_setting("out", given.get("out")) or folder
    paths = _paths(out, given.get("format"))

    design = read_design(folder)
    writers: dict[str, Callable[[Design], str]] = {"yaml": problem_file, "json": _json}
    writers["c"] = lambda design: c_header(design, prefix)
    texts = {path: writers[name](design) for name, path in paths.items()}
    try:
        for path in texts:
            _refuse_foreign_file(path)
        for path, text in texts.items():
            _write(path, text)
    except OSError as error:
        raise InputError(f"out: cannot write to '{out}': {error.strerror}.") from error
    return list(texts)


def _paths(out: Path, given: Any) -> dict[str, Path]:
    """The file of each format. A file's suffix chooses its format."""
    by_suffix = None if out.is_dir() else _SUFFIXES.get(out.suffix.lower())
    if given is None:
        given = by_suffix or list(_FILES)
    names = [str(name).strip().lower() for name in (given if isinstance(given, list) else [given])]
    for name in names or [""]:
        if name not in _FILES:
            raise unknown("format", name, _FILES)
    if by_suffix and set(names) != {by_suffix}:
        raise InputError(f"out: '{out}' is a file for format={by_suffix}. Name a folder instead.")
    return {name: out if by_suffix else out / _FILES[name] for name in names}


def _refuse_foreign_file(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if SIGNATURE.encode() not in file.read(100):
                raise InputError(f"out: '{path}' exists and is not an earlier export. Move it.")


def _write(path: Path, text: str) -> None:
    write_atomically(path, lambda scratch: scratch.write_text(text, encoding="utf-8"))


def _json(design: Design) -> str:
    content = {
        "source": SIGNATURE,
        "system": design.system,
        "control_period": design.period,
        **nested.nest(design.values),
        "units": {"control_period": "s", **nested.nest(design.units)},
        "fragile": design.fragile,
        "notes": design.notes,
    }
    return json.dumps(content, indent=2) + "\n"
