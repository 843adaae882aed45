"""Batch control experiments and gain tuning on JAX.

The names here are the public interface. Each is imported when first used, so that importing the
package is instant and changes nothing in the host program.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wmrbatch.api import (
        differentiable,
        export,
        identify,
        replay,
        sensitivity,
        simulate,
        tune,
        write_report,
    )
    from wmrbatch.engine import fastmath, metrics
    from wmrbatch.engine.parameters import Parameters, number
    from wmrbatch.engine.system import System, SystemParameters
    from wmrbatch.engine.tick import Tick
    from wmrbatch.engine.views import Panel, Scene, Track, Views
    from wmrbatch.errors import InputError, RunWarning
    from wmrbatch.io.load import load
    from wmrbatch.io.result import Result
    from wmrbatch.models import fivebar, kinematics, mecanum, pid
    from wmrbatch.systems.diffdrive import DiffDrive
    from wmrbatch.systems.haptic import Haptic
    from wmrbatch.systems.haptic_wall import HapticWall

_HOMES = {
    "api": "simulate sensitivity tune identify replay export write_report differentiable",
    "io.load": "load",
    "io.result": "Result",
    "errors": "InputError RunWarning",
    "engine.system": "System SystemParameters",
    "engine.parameters": "Parameters number",
    "engine.tick": "Tick",
    "engine.views": "Views Panel Scene Track",
    "systems.diffdrive": "DiffDrive",
    "systems.haptic": "Haptic",
    "systems.haptic_wall": "HapticWall",
}
_MODULES = {"engine": "fastmath metrics", "models": "kinematics fivebar mecanum pid"}

__all__ = [
    *("simulate", "sensitivity", "tune", "identify", "replay", "export", "write_report", "load"),
    *("differentiable", "Result", "InputError", "RunWarning"),
    *("System", "SystemParameters", "Parameters", "number", "Tick"),
    *("DiffDrive", "Haptic", "HapticWall"),
    *("Views", "Panel", "Scene", "Track"),
    *("fastmath", "metrics", "kinematics", "fivebar", "mecanum", "pid"),
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    for package, names in _MODULES.items():
        if name in names.split():
            return importlib.import_module(f"{__name__}.{package}.{name}")
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
