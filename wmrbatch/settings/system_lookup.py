"""Find the system that a run names: a built-in one, or the user's own."""

import inspect
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from wmrbatch.core.parameters import Parameters, Vector, fields, plain_type
from wmrbatch.core.system import System, SystemParameters, has_parts
from wmrbatch.errors import InputError, unknown
from wmrbatch.settings import defaults, nested, user_code
from wmrbatch.settings.yaml_file import read_yaml

_TARGET, _DIGEST = "_target_", "code_digest"
_RUN_KEYS = {"system", "problem", "grid", "tune", *defaults.command_defaults("run")} - {"engine"}


class FoundSystem(NamedTuple):
    """A system, how a configuration names it, and its layers of default settings.

    The name of a user's system has a digest of its code, so that a folder of results is not carried
    on after that code has changed.
    """

    system: System
    name: str | dict[str, str]  # a built-in name, or {"_target_": …, "code_digest": …}
    layers: tuple[dict[str, Any], ...]

    def answers_to(self, name: Any) -> bool:
        """Whether settings made for the system of this name suit this one."""
        if isinstance(name, Mapping) and isinstance(self.name, Mapping):
            return name.get(_TARGET) == self.name[_TARGET]
        return name in (self.name, self.system.defaults)


def find_system(choice: Any) -> FoundSystem:
    """From a built-in name, a YAML file, such a file's content, a class or an instance."""
    if isinstance(choice, Mapping):
        return _from_settings(choice, user_code.hydra_folders(), "system")
    if not isinstance(choice, str):
        return _from_object(choice)
    if choice.lower().endswith((".yaml", ".yml")):
        path = Path(choice).expanduser()
        settings = nested.nest(read_yaml(path, "system").settings)
        return _from_settings(settings, [path.parent], f"system: '{path}'")
    if choice.lower().endswith(".py"):
        raise InputError(
            f"system takes a YAML file, not '{choice}'. Put one beside it, with the line "
            f"'_target_: {Path(choice).stem}.<your class>'."
        )
    if choice not in defaults.built_in_systems():
        raise unknown("system", choice, defaults.built_in_systems())
    return _from_object(user_code.load(defaults.system_defaults(choice)["system"][_TARGET]))


def _from_settings(given: Mapping[str, Any], folders: Sequence[Path], where: str) -> FoundSystem:
    """`_target_` stands at the top, as Hydra has it, or under `system`, as in a config.yaml."""
    settings = dict(given)
    inner = settings.pop("system", None)
    settings |= inner if isinstance(inner, Mapping) else {}
    settings.pop(_DIGEST, None)
    if not isinstance(target := settings.pop(_TARGET, None), str):
        raise InputError(
            f"{where} must name a class, as in '_target_: module.Class'. A file of settings for a "
            "built-in system goes in problem=."
        )
    system, name, layers = _from_object(user_code.load(target, folders))
    return FoundSystem(system, name, (*layers, settings))


def _from_object(choice: Any) -> FoundSystem:
    system = _instance(choice)
    cls = type(system)
    name = {_TARGET: f"{cls.__module__}.{cls.__qualname__}"}
    layers: tuple[dict[str, Any], ...] = ()
    if system.defaults is not None:
        packaged = defaults.system_defaults(system.defaults)
        built_in = packaged.pop("system") == name
        layers = (nested.nest(packaged),)
        if built_in:
            return FoundSystem(system, system.defaults, layers)
    return FoundSystem(system, name | {_DIGEST: user_code.digest(system)}, layers)


def _instance(choice: Any) -> System:
    if isinstance(choice, type) and issubclass(choice, System):
        if missing := ", ".join([*sorted(choice.__abstractmethods__), *_missing_parts(choice)]):
            raise InputError(f"system: {choice.__name__} must define {missing}.")
        try:
            inspect.signature(choice).bind()
        except TypeError as error:
            raise InputError(
                f"system: {choice.__name__}() must work without arguments ({error}). Declare its "
                "settings in Params."
            ) from error
        choice = choice()
    if not isinstance(choice, System):
        raise InputError(
            f"system must be one of {', '.join(defaults.built_in_systems())}, a YAML file or a "
            f"subclass of wmrbatch.System; got {choice!r}."
        )
    _check_parameters(type(choice).__name__, getattr(choice, "Params", None))
    return choice


def _missing_parts(cls: type[System]) -> list[str]:
    names = ("sense", "control", "actuate", "inputs", "outputs")
    missing = [x for x in names if has_parts(cls) and getattr(cls, x) is getattr(System, x)]
    return ["step"] if len(missing) == len(names) else missing


def _check_parameters(owner: str, cls: Any) -> None:
    if not (isinstance(cls, type) and issubclass(cls, SystemParameters)):
        raise InputError(f"system: {owner}.Params must be a subclass of wmrbatch.SystemParameters.")
    if taken := [name for name in fields(cls) if name in _RUN_KEYS]:
        raise InputError(f"system: {owner}.Params cannot have '{taken[0]}', a key of every run.")
    _check_fields(cls)


def _check_fields(cls: type) -> None:
    """Refuse what a configuration could never set, here and in the sections below."""
    declared = fields(cls)
    for name, value in vars(cls).items():
        if isinstance(value, int | float) and name not in declared and not name.startswith("_"):
            raise InputError(
                f"system: {cls.__qualname__}.{name} has no type. Write '{name}: float = {value}'."
            )
    for name, field in declared.items():
        kind = field.kind
        while typing.get_origin(kind) is tuple and typing.get_args(kind)[1:] == (...,):
            kind = plain_type(typing.get_args(kind)[0])[0]
        if isinstance(kind, type) and issubclass(kind, Parameters | Vector):
            _check_fields(kind)
        elif kind not in (float, int, bool, str) and typing.get_origin(kind) is not typing.Literal:
            raise InputError(
                f"system: {cls.__qualname__}.{name} must be a float, int, bool, str, Literal or "
                "subclass of wmrbatch.Parameters. For a list write tuple[float, ...], and for a "
                "matrix tuple[tuple[float, ...], ...]."
            )
