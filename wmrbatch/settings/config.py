"""Resolve a request into a typed configuration: defaults, then problem files, then the request."""

import contextlib
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from wmrbatch.core.parameters import Parameters, fields, leaves, replace
from wmrbatch.core.system import System
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError, nearest
from wmrbatch.settings import defaults, motor_fit, nested, ros2, spellings, typed
from wmrbatch.settings.problem_file import ProblemFile, read_problem_files
from wmrbatch.settings.request import Request, path_setting
from wmrbatch.settings.system_lookup import FoundSystem, find_system

S = TypeVar("S", bound=Parameters)

_RESOLVED_HERE = ("system", "problem", "out")
# A file may serve several commands: each passes over the others' keys without a word.
_COMMAND_KEYS = (
    *("rollouts", "seed", "precision", "keep", "report", "sampling", "engine"),
    *("grid", "vary", "tune", "sensitivity", "model", "log", "motor"),
)


class Sources(NamedTuple):
    """Where the values come from, by dotted keys."""

    stated: Container[str]  # the user gave a value, which may just repeat a default
    measured: Container[str] = ()  # a fit.yaml did
    remarks: Sequence[str] = ()  # on values that the files only suggest


@dataclass(frozen=True)
class Config(Generic[S]):
    """Everything that a command needs, checked."""

    request: Request
    system_name: str | dict[str, str]
    problem: Problem
    settings: S  # the command's own keys
    warnings: tuple[str, ...]  # about the files
    stated: frozenset[str] = frozenset()  # the dotted keys that the user gave a value
    written: frozenset[str] = frozenset()  # those with a null too, but not those of a fit.yaml
    remarks: tuple[str, ...] = ()

    @property
    def sources(self) -> Sources:
        """For a run's record."""
        return Sources(self.stated, self.stated - self.written, self.remarks)

    @property
    def out(self) -> Path | None:
        """The run's folder, or None if nothing is to be written."""
        return out_folder(self.request)

    def to_plain(self) -> dict[str, Any]:
        """The content of `config.yaml`, which repeats the run when given as its problem."""
        own = typed.to_plain(self.settings)
        own.pop("backend", None)
        if own.get("engine") == "auto":
            del own["engine"]
        return {"system": self.system_name, **typed.to_plain(self.problem.asked), **own}


def out_folder(request: Request) -> Path | None:
    """The folder that `out` names, or else the request's fresh one."""
    return path_setting("out", request.get("out")) or request.default_out


def resolve(request: Request, settings_class: type[S]) -> Config[S]:
    """Check every layer of settings, and combine them. Later layers win."""
    files = read_problem_files(request.get("problem"))
    found = _choose_system(request, files)
    system, fits = found.system, motor_fit.motor_fits(files)
    is_one_motor = "motor" in fields(system.Params)
    for fit in () if is_one_motor else fits:
        motor_fit.for_a_robot(fit)
    for file in files:
        file.forget(request.settings)
    implied = [_translate(file, system) for file in files]
    configured, given = (
        spellings.translate(system, nested.nest(x)) for x in (request.configured, request.settings)
    )
    implied += [spellings.with_points(system, x, Path()) for x in (configured, given)]

    stack = _Stack(system, settings_class)
    base = nested.nest(defaults.command_defaults(request.command))
    base.pop("engine", None)  # its class has the default; a system's own key of that name wins
    for layer in (*found.layers, configured):
        base = _merge_defaults(base, layer)
    stack.apply(base, lenient=True)
    for layer in implied:
        stack.apply(layer)
    for file in files:
        stack.apply(file.settings, file)
    stack.apply(given)

    notes = [f"{file.path}: {text}" for file in files for text in file.all_notes]
    layers = (*found.layers[1:], request.configured, *(x.settings for x in files), request.settings)
    stated = frozenset(
        k for layer in layers for k, x in nested.flatten(layer).items() if x is not None
    )
    params = typed.require_all(stack.params)
    unsuited = [key for key in system.open_defaults(params) if key not in stated]
    problem = Problem(system, replace(params, dict.fromkeys(unsuited)))
    problem.reference  # noqa: B018  (refuses what makes no sense, before anything is written)
    own = [layer for layer in layers if not any(layer is x.settings for x in files if x.is_fit)]
    written = frozenset(k for x in own for k in nested.flatten(x, lambda inner: not inner))
    settings = typed.require_all(stack.settings)
    remarks = []
    if fits and is_one_motor:
        notes += motor_fit.check_complete(fits[-1], stated)
        values = {key: leaf.value for key, leaf in problem.leaves.items()}
        remarks.append(motor_fit.taken_from_the_log(fits[-1], values))
    elif fits and not any(layer.get("system") for layer in layers):
        has_robot = bool({"robot.wheel_radius", "robot.base_diameter"} & stated)
        must_choose = request.command == "tune" and not has_robot
        notes.append(motor_fit.ask_for_a_system(fits[-1], must_choose))
    remarks.append(_sized(problem.derived))
    return Config(
        request, found.name, problem, settings, tuple(notes), stated, written, tuple(remarks)
    )


def _sized(derived: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"[{','.join(map(text, value))}]" if isinstance(value, tuple) else f"{value:.4g}"

    values = [f"{k}={text(x)}" for k, x in derived.items() if not k.startswith("controller.")]
    return f"Sized from the problem: {', '.join(values)}." * bool(values)


def _translate(file: ProblemFile, system: System) -> dict[str, Any]:
    """Give the file our own keys. Returns what it means by leaving others out."""
    with file.blamed():
        file.settings = spellings.translate(system, file.settings)
        file.notes += file.settings.pop(ros2.NOTES, [])
        meant = spellings.with_points(system, file.settings, file.path.parent)
    return nested.merge(spellings.implied(system, file.settings), meant)


def with_files(problem: Problem, paths: Sequence[str]) -> tuple[Problem, list[str]]:
    """The problem with further files laid over it, and the keys in them that were ignored."""
    stack = _Stack(problem.system, None, problem.asked)
    files = read_problem_files(list(paths))
    for file in files:
        stack.apply(_translate(file, problem.system))
        stack.apply(file.settings, file)
    return Problem(problem.system, typed.require_all(stack.params)), [
        key for file in files for key in file.ignored
    ]


def _merge_defaults(base: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """A layer that brings its own objective replaces the one below, instead of adding to it."""
    merged = nested.merge(base, later)
    if isinstance(later.get("tune"), dict) and "objective" in later["tune"]:
        merged["tune"]["objective"] = later["tune"]["objective"]
    return merged


def _choose_system(request: Request, files: list[ProblemFile]) -> FoundSystem:
    """The request's system. Failing that, a file may choose among the built-in ones."""
    naming = [file for file in files if file.settings.get("system") is not None]
    choice = request.get("system")
    if choice is None:
        names = [file.settings["system"] for file in naming]
        built_in = [name for name in names if name in defaults.built_in_systems()]
        choice = built_in[-1] if built_in else defaults.DEFAULT_SYSTEM
    found = find_system(choice)

    for file in naming:
        name = file.settings["system"]
        if found.answers_to(name):
            continue
        with file.blamed():
            if name in defaults.built_in_systems():
                raise InputError(f"system: this file is for {name}, but the run is {found.name}.")
            raise InputError(
                f"system: a problem file is data, and cannot import {name!r}. It may name one of "
                f"{', '.join(defaults.built_in_systems())}; name your own with system= on the "
                "command line."
            )
    return found


class _Stack:
    """The system's parameters and the command's settings, as layers are laid over them."""

    def __init__(self, system: System, settings_class: Any, params: Any = None) -> None:
        self.params_class, self.settings_class = system.Params, settings_class
        own = fields(settings_class) if settings_class else {}
        self.own_keys = [x for x in own if x != "engine" or x not in fields(system.Params)]
        self.params: Any = params
        self.settings: Any = None

    def apply(
        self, layer: dict[str, Any], file: ProblemFile | None = None, lenient: bool = False
    ) -> None:
        """Lay settings over the stack. Files and defaults may hold other commands' keys."""
        passed_over = (*_RESOLVED_HERE, *(_COMMAND_KEYS if file or lenient else ()))
        known = fields(self.params_class)
        own = {key: value for key, value in layer.items() if key in self.own_keys}
        rest = {
            key: value
            for key, value in layer.items()
            if key not in own and (key in known or key not in passed_over)
        }

        misnamed: list[str] = []

        def on_unknown(key: str, siblings: list[str]) -> None:
            if self.params is not None and (meant := spellings.meant_by(key, leaves(self.params))):
                misnamed.append(meant)
                return
            if "." not in key:
                siblings = [*siblings, *self.own_keys, *_RESOLVED_HERE]
            if file is not None:
                file.on_unknown(key, siblings)
            elif not nearest(key, siblings, 0.9) and (whole := self._ending_in(key)):
                raise InputError(f"unknown key '{key}'. Did you mean '{whole[0]}'?")
            else:
                typed.refuse_unknown(key, siblings)

        with file.blamed() if file else contextlib.nullcontext():
            self.params = typed.overlay(self.params_class, rest, self.params, "", on_unknown)
            if self.settings_class:
                self.settings = typed.overlay(
                    self.settings_class, own, self.settings, "", on_unknown
                )
            if misnamed:
                raise InputError(" ".join(misnamed))
            # By its lines, since the layer has lost the keys that the request replaces.
            if file and layer and {k.partition(".")[0] for k in file.lines} <= set(file.ignored):
                raise InputError(f"none of its keys is ours. Expected some of: {', '.join(known)}.")

    def _ending_in(self, key: str) -> list[str]:
        """The real keys that a name given without its section could be."""
        every = leaves(self.params) if self.params is not None else {}
        return [real for real in every if real.endswith(f".{key.rpartition('.')[2]}")]
