"""The help texts. They come from the commented configuration files, and need no Hydra or JAX."""

import re
from collections.abc import Sequence
from importlib import metadata

from wmrbatch.settings import defaults

COMMANDS = {
    "simulate": "roll out a problem many times, over a grid or a spread of parameters",
    "tune": "search for gains that have sound margins and survive model error",
    "margins": "find the gain, phase and delay margins of given gains",
    "sensitivity": "find which uncertain parameters matter, by Sobol indices",
    "identify": "fit a model to logs of the real device",
    "replay": "recompute one rollout of a stored run",
    "report": "draw a run as a page, PDF, PNG, GIF or 3D animation",
    "export": "write the controller in C or Python, its gains, or ROS 2 files",
}

_FLAGS = """\
  -m, --multirun      a job for each combination of values: -m seed=1,2 estimator.type=dr,kf
  --cfg job           print the configuration, problem files included, without running
  --config-dir DIR    look for your own Hydra configuration there
  --config-name NAME  start from that configuration
  --hydra-help        Hydra's other flags"""


def version() -> str:
    """The text of `--version`."""
    return f"wmrbatch {metadata.version('wmrbatch')}"


def overview() -> str:
    """The text of `wmrbatch --help`."""
    commands = "\n".join(f"  {name:<13}{purpose}" for name, purpose in COMMANDS.items())
    return (
        "Batch control experiments and gain tuning.\n\n"
        f"Usage: wmrbatch COMMAND [key=value ...]\n\n{commands}\n\n"
        f"Systems: {', '.join(defaults.built_in_systems())}\n\n"
        "Start with 'wmrbatch tune problem=robot.yaml'; 'wmrbatch COMMAND --help' lists the keys."
    )


def command_help(command: str, arguments: Sequence[str]) -> str:
    """The text of `wmrbatch COMMAND --help`, with the keys of the system that is named."""
    parts = [
        f"wmrbatch {command}: {COMMANDS[command]}.",
        f"Usage: wmrbatch {command} [key=value ...] [flags]\n{_FLAGS}",
        "Keys and their defaults (a.b=1 sets b under a):",
        *(_settings_text(name) for name in defaults.command_files(command)),
    ]
    if defaults.takes_system(command):
        systems = defaults.built_in_systems()
        named = [name for name in systems if f"system={name}" in arguments]
        system = named[0] if named else defaults.DEFAULT_SYSTEM
        parts.append(f"system: {system} # or {', '.join(x for x in systems if x != system)}")
        parts.append(_settings_text(f"system/{system}"))
    return "\n\n".join(filter(None, parts))


def _settings_text(name: str) -> str:
    """A configuration file without the parts that are for Hydra."""
    text = (defaults.CONF_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
    return re.sub(r"(?m)^(# @package.*|(defaults|hydra|system):.*(\n +.*)*)\n", "", text).strip()
