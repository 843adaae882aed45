"""Where a run's results are kept: a folder, or memory when nothing is to be written."""

import json
import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from wmrbatch.errors import InputError

FORMAT_VERSION = 2


class NewerFormatError(InputError):
    """A run folder that a later version of wmrbatch wrote."""


class Store(ABC):
    """Named tables, each whole or in numbered parts, and named texts."""

    folder: Path | None = None

    @abstractmethod
    def write_table(self, name: str, table: pa.Table, part: int | None = None) -> None:
        """Keep a table, or one part of it, whole or not at all."""

    @abstractmethod
    def has_table(self, name: str, part: int | None = None) -> bool:
        """Whether the table, or that part of it, is there."""

    @abstractmethod
    def read_part(
        self, name: str, part: int | None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        """One part of the table; None is a table that was written whole."""

    @abstractmethod
    def part_numbers(self, name: str) -> list[int | None]:
        """The table's parts, in order."""

    @abstractmethod
    def remove(self, *filenames: str) -> None:
        """Forget these texts and tables (`<name>.parquet`), if they are there."""

    @abstractmethod
    def write_text(self, filename: str, text: str) -> None:
        """Keep a text, whole or not at all."""

    @abstractmethod
    def read_text(self, filename: str) -> str | None:
        """The text, or None if there is none."""

    def read_table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """The table, with its parts in order."""
        return pa.concat_tables(self.read_part(name, n, columns) for n in self.part_numbers(name))

    def read_info(self) -> dict[str, Any]:
        """The content of `run.json`."""
        text = self.read_text("run.json")
        if text is None:
            raise InputError(f"run: '{self.folder}' is not a run folder: it has no run.json.")
        try:
            info = json.loads(text)
            version = int(info["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"run: run.json in '{self.folder}' is damaged: {error}.") from error
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"run: '{self.folder}' has format version {version}, and this wmrbatch reads up to "
                f"version {FORMAT_VERSION}. Upgrade wmrbatch."
            )
        return info


class MemoryStore(Store):
    """A store that touches no file."""

    def __init__(self) -> None:
        self._tables: dict[str, dict[int | None, pa.Table]] = {}
        self._texts: dict[str, str] = {}

    def write_table(self, name: str, table: pa.Table, part: int | None = None) -> None:
        self._tables.setdefault(name, {})[part] = table

    def has_table(self, name: str, part: int | None = None) -> bool:
        return name in self._tables and (part is None or part in self._tables[name])

    def read_part(
        self, name: str, part: int | None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        table = self._tables[name][part]
        return table if columns is None else table.select(columns)

    def part_numbers(self, name: str) -> list[int | None]:
        return sorted(self._tables.get(name, {}), key=lambda part: part or 0)

    def remove(self, *filenames: str) -> None:
        for filename in filenames:
            self._texts.pop(filename, None)
            if filename.endswith(".parquet"):
                self._tables.pop(filename.removesuffix(".parquet"), None)

    def write_text(self, filename: str, text: str) -> None:
        self._texts[filename] = text

    def read_text(self, filename: str) -> str | None:
        return self._texts.get(filename)


class FolderStore(Store):
    """A run folder. `<name>.parquet` is a file, or a folder of parts that opens just the same."""

    folder: Path

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, name: str, part: int | None = None) -> Path:
        """Where a table, or one part of it, is kept."""
        path = self.folder / f"{name}.parquet"
        return path if part is None else path / f"part-{part:06d}.parquet"

    def write_table(self, name: str, table: pa.Table, part: int | None = None) -> None:
        # Dictionaries cost time and gain nothing on measured floats.
        repetitive = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
        write_atomically(
            self.path(name, part), lambda to: pq.write_table(table, to, use_dictionary=repetitive)
        )

    def has_table(self, name: str, part: int | None = None) -> bool:
        return bool(self.part_numbers(name)) if part is None else self.path(name, part).is_file()

    def read_part(
        self, name: str, part: int | None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        path = self.path(name, part)
        try:
            with pq.ParquetFile(path) as file:
                return file.read(columns)
        except pa.ArrowInvalid as error:
            raise InputError(f"'{path}' is damaged: {error}") from error

    def part_numbers(self, name: str) -> list[int | None]:
        if self.path(name).is_file():
            return [None]
        found = (re.fullmatch(r"part-(\d+)\.parquet", x.name) for x in self.path(name).glob("*"))
        return [*sorted(int(match[1]) for match in found if match)]

    def remove(self, *filenames: str) -> None:
        for path in (self.folder / filename for filename in filenames):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)

    def remove_scratch_files(self) -> None:
        """Clear away what a killed writer left. Only the holder of the folder's lock may."""
        for pattern in (".*.tmp", "*.parquet/.*.tmp"):
            for path in self.folder.glob(pattern):
                if re.fullmatch(r"\..+\.\d+\.tmp", path.name):
                    path.unlink(missing_ok=True)

    def write_text(self, filename: str, text: str) -> None:
        write_atomically(self.folder / filename, lambda to: to.write_text(text, encoding="utf-8"))

    def read_text(self, filename: str) -> str | None:
        path = self.folder / filename
        return path.read_text(encoding="utf-8") if path.is_file() else None


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a scratch file, and only then give it its name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")  # Parquet readers skip dot files
    try:
        write(scratch)
        with scratch.open("r+b") as file:  # or a power cut could leave a name without its content
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
