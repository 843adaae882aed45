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
        linearise,
        margins,
        replay,
        sensitivity,
        simulate,
        tune,
        write_report,
    )
    from wmrbatch.core import fastmath, metrics
    from wmrbatch.core.parameters import Parameters, number
    from wmrbatch.core.system import System, SystemParameters
    from wmrbatch.core.tick import Tick
    from wmrbatch.core.views import Panel, Scene, Track, Views
    from wmrbatch.errors import InputError, RunWarning
    from wmrbatch.models import pid
    from wmrbatch.models.fivebar import kinematics as fivebar
    from wmrbatch.models.wheeled import kinematics, mecanum
    from wmrbatch.runs.load import load
    from wmrbatch.runs.result import Result
    from wmrbatch.systems.diffdrive import DiffDrive
    from wmrbatch.systems.go_to_pose import GoToPose
    from wmrbatch.systems.haptic import Haptic
    from wmrbatch.systems.haptic_wall import HapticWall
    from wmrbatch.systems.line_follow import LineFollow
    from wmrbatch.systems.mecanum import Mecanum
    from wmrbatch.systems.motor import Motor

_HOMES = {
    "api": "simulate sensitivity tune margins linearise identify replay export write_report "
    "differentiable",
    "runs.load": "load",
    "runs.result": "Result",
    "errors": "InputError RunWarning",
    "core": "fastmath metrics",
    "core.system": "System SystemParameters",
    "core.parameters": "Parameters number",
    "core.tick": "Tick",
    "core.views": "Views Panel Scene Track",
    "models": "pid",
    "models.wheeled": "kinematics mecanum",
    "models.fivebar": "fivebar",
    "systems.diffdrive": "DiffDrive",
    "systems.go_to_pose": "GoToPose",
    "systems.haptic": "Haptic",
    "systems.haptic_wall": "HapticWall",
    "systems.line_follow": "LineFollow",
    "systems.mecanum": "Mecanum",
    "systems.motor": "Motor",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULE_OF = {"fivebar": "kinematics"}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    home = importlib.import_module(f"{__name__}.{_HOME_OF[name]}")
    if not hasattr(home, "__path__"):
        return getattr(home, name)
    return importlib.import_module(f"{home.__name__}.{_MODULE_OF.get(name, name)}")


def __dir__() -> list[str]:
    return __all__
