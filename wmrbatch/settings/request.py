"""What the user asked for, before it is checked."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wmrbatch.errors import InputError


@dataclass(frozen=True)
class Request:
    """A command with its settings, as nested plain data."""

    command: str
    settings: dict[str, Any]  # from the command line or the call; they win over problem files
    configured: dict[str, Any] = field(default_factory=dict)  # from the user's Hydra configuration
    default_out: Path | None = None  # the command line's fresh folder; Python has none
    command_line: str | None = None
    progress: bool = False  # whether long work shows a bar

    def get(self, key: str, default: Any = None) -> Any:
        """A top-level setting that is needed before problem files are read."""
        return self.settings.get(key, self.configured.get(key, default))


def path_setting(key: str, given: Any) -> Path | None:
    """The path that a setting such as `out` or `run` gives, or None if it is null."""
    if isinstance(given, list | dict | bool) or given == "":
        raise InputError(f"{key} must be a path; got {given!r}.")
    return None if given is None else Path(str(given)).expanduser()
