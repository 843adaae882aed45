"""What is exported, read from a run folder alone: no code that the folder names is imported."""

import dataclasses
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from wmrbatch.core.forms import Form
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError, RunWarning
from wmrbatch.runs.store import FolderStore
from wmrbatch.runs.terminal import format_form
from wmrbatch.settings import defaults, nested, typed
from wmrbatch.settings.system_lookup import find_system
from wmrbatch.settings.yaml_file import read_yaml

SIGNATURE = "Written by wmrbatch export"
_BEYOND_GAINS = {
    "estimator.compensate": ("a feedforward and a latency correction", "false"),
    "controller.friction": ("a push against friction", "null"),
}


@dataclass(frozen=True)
class Design:
    """A controller's settings, with the problem that they were found for."""

    system: Any  # a built-in name, or {"_target_": …}
    parameters: dict[str, Any]  # the whole problem, with the chosen gains
    values: dict[str, Any]  # by dotted key: the controller's settings, and all else that was tuned
    units: dict[str, str]
    notes: list[str]  # where the gains come from, and what needs care
    fragile: bool | None  # None if they had no stress test
    warnings: Sequence[str] = ()  # the run's

    @property
    def period(self) -> float:
        """The control period, in seconds."""
        return float(self.parameters["time_step"])

    @property
    def preface(self) -> list[str]:
        """The paragraphs at the top of a controller's source."""
        name = self.system if isinstance(self.system, str) else self.system["_target_"]
        period = f"{self.period:g} s ({1 / self.period:g} Hz)"
        return [
            f"{SIGNATURE}.",
            f"The controller of {name}, as it was simulated. It holds for a period of {period}.",
            *("", *self.notes, *(f"Warning: {text}" for text in self.warnings)),
            *self.form_lines,
        ]

    @property
    def caution(self) -> str:
        """What a file that holds only the gains must say."""
        return " ".join(
            f"These gains depend on {what}, which only format=firmware and format=python hold. "
            f"For firmware with the plain law, tune with {key}={off}."
            for key, (what, off) in _BEYOND_GAINS.items()
            if nested.flatten(self.parameters).get(key)
        )

    @cached_property
    def forms(self) -> Sequence[Form]:
        """The gains as other programs ask for them."""
        problem = self.built_in_problem()
        return problem.system.forms(problem.params) if problem else ()

    @property
    def form_lines(self) -> list[str]:
        """The same, for a comment."""
        return [line for form in self.forms for line in ("", *format_form(form).split("\n"))]

    def with_note(self, text: str) -> "Design":
        """The same design, with one more note."""
        return dataclasses.replace(self, notes=[*self.notes, text])

    def built_in_problem(self) -> Problem | None:
        """The problem, unless its system is a user's."""
        if self.system not in defaults.built_in_systems():
            return None
        system = find_system(self.system).system
        return Problem(system, typed.build(system.Params, self.parameters))


def read_design(folder: Path) -> Design:
    """The gains that a tuning chose, or that a simulation ran with."""
    if not folder.is_dir():
        raise InputError(f"run: '{folder}' is not a folder.")
    info = FolderStore(folder).read_info()
    try:
        _refuse_run_without_gains(folder, info)
        return _design(folder, info)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"run: run.json in '{folder}' is damaged: {error!r}.") from error


def _refuse_run_without_gains(folder: Path, info: dict[str, Any]) -> None:
    if info["command"] not in ("tune", "simulate"):
        raise InputError(f"run: '{folder}' is a run of {info['command']}, which has no gains.")
    if info["status"] != "finished":
        raise InputError(f"run: '{folder}' has not finished. Repeat its command to carry on.")
    if info["command"] == "simulate" and info["study"]["point_keys"]:
        raise InputError(f"run: '{folder}' is a grid. Simulate the one point that you want.")
    if info["command"] == "tune" and info["tuning"]["outcome"] == "infeasible":
        raise InputError(
            f"run: the tuning in '{folder}' missed its limits, so it has no gains to hand over. To "
            "export the nearest anyway, simulate with its nearest.yaml and export that run."
        )


def _design(folder: Path, info: dict[str, Any]) -> Design:
    parameters, tuning = info["study"]["parameters"], info.get("tuning")
    notes, fragile, judged = ["These gains were given, not tuned."], None, {}
    sized = {k: x for k, x in info.get("derived", {}).items() if k.startswith("controller.")}
    parameters = nested.merge(parameters, nested.nest(sized))
    if tuning:
        chosen = "tuned" if tuning["outcome"] == "improved" else "start"
        judged = {entry["key"]: entry[chosen] for entry in tuning["parameters"]}
        parameters = nested.merge(parameters, _best(folder / "best.yaml", parameters))
        notes, fragile = [tuning["headline"], "They pass the stress test."], tuning["fragile"]
        notes[1] = " ".join(tuning.get("checks", notes[1:]))

    flat = nested.flatten(parameters)
    ours = [key for key in flat if key.startswith("controller.") or key in info["gains"]]
    values = {key: flat.get(key, judged.get(key)) for key in (*ours, *judged)}
    values = {key: x for key, x in values.items() if isinstance(x, bool | int | float | str)}
    if any(values[key] != value for key, value in judged.items()):
        notes, fragile = ["best.yaml was edited: these gains have not been validated."], None
        warnings.warn(notes[0], RunWarning, stacklevel=2)
    elif tuning and fragile:
        notes[1] = f"FRAGILE: {'; '.join(tuning['fragile_because'])}."
        warnings.warn(
            "these gains are fragile: they failed a check of the tuning.", RunWarning, stacklevel=2
        )
    if beyond := [text for text in info.get("infeasible", ()) if text not in notes[0]]:
        notes = [*(f"Infeasible: {text}" for text in beyond), *notes]
    if assumed := info.get("assumed"):
        notes.append(f"Assumed, not measured: {', '.join(assumed)}.")
    units = {key: info["parameter_units"].get(key, "") for key in values}
    return Design(info["system"], parameters, values, units, notes, fragile, info["warnings"])


def _best(path: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """The gains in best.yaml, which may have been rounded by hand."""
    known, best = nested.flatten(parameters), {}
    for key, value in nested.flatten(nested.nest(read_yaml(path, "run").settings)).items():
        try:
            if key not in known and not any(key.startswith(f"{x}.") for x in known):
                typed.refuse_unknown(key, list(known))
            best[key] = typed.to_number(value, key) if isinstance(known.get(key), float) else value
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    return nested.nest(best)
