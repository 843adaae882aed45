"""The configuration that ships with the package. Light, so that `--help` can read it."""

import functools
from pathlib import Path
from typing import Any

import yaml

from wmrbatch import conf
from wmrbatch.settings import nested

CONF_FOLDER = Path(conf.__file__).parent
DEFAULT_SYSTEM = "diffdrive"


def built_in_systems() -> list[str]:
    """The names that `system=` takes."""
    return sorted(path.stem for path in (CONF_FOLDER / "system").glob("*.yaml"))


def command_files(command: str) -> list[str]:
    """The files that hold a command's own settings, lowest first."""
    entries = _read(command).get("defaults", [])
    included = [name for name in entries if isinstance(name, str) and name != "_self_"]
    return [*included, command]


def takes_system(command: str) -> bool:
    """Whether the command's configuration includes a system's."""
    return any(isinstance(x, dict) and "system" in x for x in _read(command).get("defaults", []))


def command_defaults(command: str) -> dict[str, Any]:
    """A command's own settings, without any system's."""
    settings = functools.reduce(nested.merge, map(_read, command_files(command)))
    return {key: value for key, value in settings.items() if key not in ("defaults", "hydra")}


def system_defaults(name: str) -> dict[str, Any]:
    """A built-in system's settings, with `system._target_`."""
    return dict(_read(f"system/{name}"))


@functools.cache
def _read(name: str) -> dict[str, Any]:
    text = (CONF_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
