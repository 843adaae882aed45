"""Find the system that a run names: a built-in one, or the user's own."""

import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from wmrbatch.engine.system import System, SystemParameters
from wmrbatch.errors import InputError, unknown
from wmrbatch.io import defaults, nested
from wmrbatch.io.yaml_file import read_yaml


class FoundSystem(NamedTuple):
    """A system, how a configuration names it, and its layers of default settings."""

    system: System
    name: str | dict[str, str]  # a built-in name, or {"_target_": …}
    layers: tuple[dict[str, Any], ...]


def find_system(choice: Any) -> FoundSystem:
    """From a built-in name, a YAML file, {"_target_": "module.Class"}, a class or an instance."""
    if isinstance(choice, str) and choice.lower().endswith((".yaml", ".yml")):
        return _from_file(Path(choice).expanduser())
    if isinstance(choice, str):
        if choice not in defaults.built_in_systems():
            raise unknown("system", choice, defaults.built_in_systems())
        choice = defaults.system_defaults(choice)["system"]
    if isinstance(choice, Mapping) and set(choice) == {"_target_"}:
        choice = _import(str(choice["_target_"]))
    system = _instance(choice)

    target = {"_target_": f"{type(system).__module__}.{type(system).__qualname__}"}
    if system.defaults is None:
        return FoundSystem(system, target, ())
    packaged = defaults.system_defaults(system.defaults)
    built_in = packaged.pop("system") == target
    return FoundSystem(system, system.defaults if built_in else target, (nested.nest(packaged),))


def _from_file(path: Path) -> FoundSystem:
    settings = nested.nest(read_yaml(path, "system").settings)
    target = settings.pop("system", None)
    if not isinstance(target, Mapping):
        raise InputError(f"system: '{path}' must hold 'system: {{_target_: module.Class}}'.")
    # The module may sit beside its YAML file. The folder stays on the path for its own imports.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    system, name, layers = find_system(target)
    return FoundSystem(system, name, (*layers, settings))


def _import(target: str) -> Any:
    module_name, _, name = target.rpartition(".")
    if not module_name:
        raise InputError(f"system._target_ must be 'module.Class'; got '{target}'.")
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"system._target_: cannot import '{target}': {error}. Put the module beside its YAML "
            "file and pass system=<that file>, or add its folder to PYTHONPATH."
        ) from error
    if not hasattr(module, name):
        raise unknown(f"class in system._target_={target},", name, vars(module))
    return getattr(module, name)


def _instance(choice: Any) -> System:
    if isinstance(choice, type) and issubclass(choice, System):
        if missing := ", ".join(sorted(choice.__abstractmethods__)):
            raise InputError(f"system: {choice.__name__} must define {missing}.")
        choice = choice()
    if not isinstance(choice, System):
        raise InputError(
            f"system must be one of {', '.join(defaults.built_in_systems())}, a YAML file, or a "
            f"subclass of wmrbatch.System named by _target_ alone; got {choice!r}."
        )
    if not issubclass(getattr(choice, "Params", object), SystemParameters):
        raise InputError(
            f"system: {type(choice).__name__}.Params must be a subclass of SystemParameters."
        )
    return choice
