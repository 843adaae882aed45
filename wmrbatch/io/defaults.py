"""The configuration that ships with the package. Light, so that `--help` can read it."""

import functools
from pathlib import Path
from typing import Any

import yaml

from wmrbatch import conf

CONF_FOLDER = Path(conf.__file__).parent
DEFAULT_SYSTEM = "diffdrive"


def built_in_systems() -> list[str]:
    """The names that `system=` takes."""
    return sorted(path.stem for path in (CONF_FOLDER / "system").glob("*.yaml"))


def command_defaults(command: str) -> dict[str, Any]:
    """A command's own settings, with the files that it includes but without any system's."""
    settings = dict(_read(command))
    included = [name for name in settings.pop("defaults", []) if isinstance(name, str)]
    for name in reversed(included):
        if name != "_self_":
            settings = command_defaults(name) | settings
    settings.pop("hydra", None)
    return settings


def system_defaults(name: str) -> dict[str, Any]:
    """A built-in system's settings, with `system._target_`."""
    return dict(_read(f"system/{name}"))


@functools.cache
def _read(name: str) -> dict[str, Any]:
    text = (CONF_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
