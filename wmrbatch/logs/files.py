"""Find the logs that `log.files` names, and read each by what it holds, whatever it is called."""

import glob
import importlib
import os
from pathlib import Path
from typing import Any

from wmrbatch.errors import InputError
from wmrbatch.logs.formats import ros_tables
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import Table

_BAG_INDEX = "metadata.yaml"
# A module of `formats`, by the first bytes of a file. Any other file is text.
_BY_CONTENT = {
    **dict.fromkeys((b"#ROSBAG", b"\x89MCAP", b"SQLite format 3"), "bag"),
    **{b"PAR1": "parquet", b"PK\x03\x04": "spreadsheet", b"MATLAB ": "matlab"},
    b"WPILOG": "wpilog",
}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".tum")


def read_tables(settings: LogSettings) -> list[Table]:
    """The tables in the files, each called by its path below their common folder."""
    paths = _find_files(settings.files)
    root = os.path.commonpath([path.parent for path in paths])
    tables: list[Table] = []
    for path in paths:
        reader = importlib.import_module(f"{__package__}.formats.{_format_of(path)}")
        tables += reader.read(path, str(path.relative_to(root)), settings)
    return ros_tables.interpreted(tables, settings)


def _format_of(path: Path) -> str:
    if path.is_dir():
        return "bag"
    head = _head(path)
    return next((name for mark, name in _BY_CONTENT.items() if head.startswith(mark)), "text")


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(400)
    except OSError as error:
        raise InputError(f"log.files: cannot read '{path}': {error.strerror}.") from error


def _find_files(files: Any) -> list[Path]:
    if not files:
        raise InputError("log.files: name the logs to fit, as in log.files='runs/*.csv'.")
    found: list[Path] = []
    for pattern in files if isinstance(files, list | tuple) else [files]:
        path = Path(str(pattern)).expanduser()
        named = [path] if os.path.exists(path) else map(Path, glob.glob(str(path), recursive=True))
        if not (matches := [log for one in named for log in _logs_at(one)]):
            raise InputError(f"log.files: no log matches '{pattern}'.")
        found += sorted(Path(os.path.abspath(match)) for match in matches)
    return [path for path in dict.fromkeys(found) if path.parent not in found]


def _logs_at(path: Path) -> list[Path]:
    """A file, a ROS 2 bag's folder, or those of another folder's entries that are logs."""
    if not path.is_dir():
        return [path.parent if path.name == _BAG_INDEX else path]
    if (path / _BAG_INDEX).exists():
        return [path]
    return [entry for entry in path.iterdir() if _is_log(entry)]


def _is_log(path: Path) -> bool:
    if path.name.startswith((".", "~$")):  # what an editor or a file manager keeps
        return False
    if not path.is_file():
        return (path / _BAG_INDEX).exists()
    suffix = path.suffix.lower()
    if suffix == ".json":
        return any(word in _head(path) for word in (b"-forward", b"-backward", b"sysid"))
    kind = _format_of(path)
    return suffix in _TEXT_SUFFIXES or suffix == ".xlsx" or kind not in ("text", "spreadsheet")
