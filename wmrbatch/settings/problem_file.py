"""Problem files: data from anywhere, read leniently where that is safe and strictly elsewhere."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wmrbatch.errors import InputError, near_miss
from wmrbatch.settings import nested
from wmrbatch.settings.typed import SettingError
from wmrbatch.settings.yaml_file import read_yaml

FITTED = "Fitted by wmrbatch identify"
# Where a run writes and what it connects to are the user's decision, never a file's.
_NOT_FOR_FILES = ("out", "problem", "backend", "tune.storage")


@dataclass
class ProblemFile:
    """One file's settings, and the keys in it that turned out to be for other programs."""

    path: Path
    settings: dict[str, Any]
    lines: dict[str, int]
    is_fit: bool = False  # whether `identify` wrote it
    ignored: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def all_notes(self) -> list[str]:
        """What the user should hear about it."""
        ignored = f"ignored keys that wmrbatch does not use: {', '.join(self.ignored)}."
        return self.notes + [ignored] * bool(self.ignored)

    def forget(self, later: dict[str, Any], own: dict[str, Any] | None = None) -> None:
        """Drop each value that `later` replaces, since a bad one would then do no harm."""
        own = self.settings if own is None else own
        for key in later.keys() & own.keys() - {"goal"}:  # which implies other keys
            if isinstance(later[key], dict) and isinstance(own[key], dict):
                self.forget(later[key], own[key])
            elif not isinstance(later[key], dict | None) and not isinstance(own[key], dict):
                del own[key]

    def on_unknown(self, key: str, siblings: list[str]) -> None:
        """Refuse a near miss of a real key; note any other as ignored."""
        section, _, name = key.rpartition(".")
        if name == "_target_":
            raise SettingError(key, f"{key}: a problem file is data, and cannot name code.")
        if meant := near_miss(name, [sibling.rpartition(".")[2] for sibling in siblings]):
            meant = f"{section}.{meant}".lstrip(".")
            raise SettingError(key, f"unknown key '{key}'. Did you mean '{meant}'?")
        self.ignored.append(key)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Add the file, and the line if it is known, to an error about its settings."""
        try:
            yield
        except InputError as error:
            key = error.key if isinstance(error, SettingError) else ""
            while key and key not in self.lines:
                key = key.rpartition(".")[0]
            line = f", line {self.lines[key]}" if key else ""
            raise InputError(f"{self.path}{line}: {error}") from error


def read_problem_files(problem: Any) -> list[ProblemFile]:
    """The files that `problem=` names: none, one or a list."""
    names = [] if problem is None else problem if isinstance(problem, list) else [problem]
    if not all(isinstance(name, str | int | float) for name in names):
        raise InputError(f"problem must be a YAML file or a list of them; got {problem!r}.")
    return [_read(Path(str(name)).expanduser()) for name in names]


def _read(path: Path) -> ProblemFile:
    settings, lines, text = read_yaml(path, "problem")
    is_fit = path.name == "fit.yaml" or f"# {FITTED}" in text
    file = ProblemFile(path, nested.nest(settings), lines, is_fit)
    for key in _NOT_FOR_FILES:
        section, _, name = key.rpartition(".")
        holder = file.settings.get(section) if section else file.settings
        if isinstance(holder, dict) and holder.pop(name, None) is not None:
            file.ignored.append(key)
    return file
