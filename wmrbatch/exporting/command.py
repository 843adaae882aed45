"""Check an export's settings, and write its files."""

import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wmrbatch.engine.scalar.program import Unsupported
from wmrbatch.errors import InputError, RunWarning, unknown
from wmrbatch.exporting import ros2
from wmrbatch.exporting.controller.files import controller_files
from wmrbatch.exporting.design import SIGNATURE, Design, read_design
from wmrbatch.exporting.gains_header import c_header
from wmrbatch.exporting.problem_file import problem_file
from wmrbatch.runs.store import FolderStore, write_atomically
from wmrbatch.settings import defaults, nested
from wmrbatch.settings.request import Request, path_setting

_GAINS = {"yaml": "problem.yaml", "json": "gains.json", "c": "gains.h"}
_ROS2 = "ros2.yaml"
_CONTROLLERS = ("firmware", "python")
_SUFFIXES = {
    ".yaml": "yaml",
    ".yml": "yaml",
    ".json": "json",
    ".h": "c",
    ".hpp": "c",
    ".py": "python",
}


def run(request: Request) -> list[Path]:
    """Write the gains or the controller in each format asked for, and return the files."""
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
    by_suffix = None if out.is_dir() else _SUFFIXES.get(out.suffix.lower())
    asked = _formats(out, by_suffix, given.get("format"))

    files = _files(folder, asked, prefix)
    if not asked and (own_code := [x for x in files if "controller" in x and _is_foreign(out / x)]):
        message = f"'{out / own_code[0]}' is not an earlier export, so only the gains are written."
        warnings.warn(message, RunWarning, stacklevel=2)
        files = {name: text for name, text in files.items() if name in _GAINS.values()}
    texts = {out if by_suffix else out / name: text for name, text in files.items()}
    try:
        for path in filter(_is_foreign, texts):
            raise InputError(f"out: '{path}' exists and is not an earlier export. Move it.")
        for path, text in texts.items():
            _write(path, text)
    except OSError as error:
        raise InputError(f"out: cannot write to '{out}': {error.strerror}.") from error
    return list(texts)


def _formats(out: Path, by_suffix: str | None, given: Any) -> list[str] | None:
    """Those that were asked for, if any were. A file's suffix chooses its format."""
    if (given := by_suffix if given is None else given) is None:
        return None
    names = [str(name).strip().lower() for name in (given if isinstance(given, list) else [given])]
    for name in names or [""]:
        if name not in (*_GAINS, *_CONTROLLERS, "ros2"):
            raise unknown("format", name, (*_GAINS, *_CONTROLLERS, "ros2"))
    if by_suffix and set(names) != {by_suffix} and (by_suffix, names) != ("yaml", ["ros2"]):
        raise InputError(f"out: '{out}' is a file for format={by_suffix}. Name a folder instead.")
    if out.suffix.lower() == ".c" and not out.is_dir():
        raise InputError(f"out: '{out}' is one file, and firmware has two. Name a folder instead.")
    return names


def _files(folder: Path, asked: list[str] | None, prefix: str) -> dict[str, str]:
    """The text of each file, by its usual name. Unless asked, all formats that the run allows."""
    info = FolderStore(folder).read_info() if (folder / "fit.yaml").is_file() else {}
    if info.get("command") == "identify" and asked in (None, ["ros2"]):
        return {_ROS2: ros2.from_fit(folder, info)}
    design = read_design(folder)
    is_nav2 = (
        design.values.get("controller.type") == "pure_pursuit" and design.system == "diffdrive"
    )
    names = asked or [*_GAINS, *_CONTROLLERS, *["ros2"] * is_nav2]
    writers: dict[str, Callable[[Design], str]] = {"yaml": problem_file, "json": _json}
    writers["c"] = lambda design: c_header(design, prefix)
    alone = design.with_note(design.caution) if design.caution else design
    by_format = {name: {_GAINS[name]: writers[name](alone)} for name in names if name in _GAINS}
    by_format |= {"ros2": {_ROS2: ros2.from_design(design)}} if "ros2" in names else {}
    if design.caution and set(names) & set(_GAINS) and not set(names) & set(_CONTROLLERS):
        warnings.warn(design.caution, RunWarning, stacklevel=2)
    try:
        if set(names) & set(_CONTROLLERS):
            by_format |= controller_files(folder, design, prefix)
    except Unsupported as obstacle:
        message = f"the controller cannot be written as code, because the system {obstacle}."
        if asked:
            raise InputError(f"format: {message} format=c gives its gains.") from obstacle
        warnings.warn(message, RunWarning, stacklevel=2)
    return {file: text for name in names for file, text in by_format.get(name, {}).items()}


def _is_foreign(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return SIGNATURE.encode() not in file.read(100)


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
    if design.forms:
        content["forms"] = {x.name: {"equation": x.equation, **x.gains} for x in design.forms}
    return json.dumps(content, indent=2) + "\n"
