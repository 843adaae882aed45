"""`tune.scenarios`: several problems that one set of gains must serve."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError
from wmrbatch.settings import nested, spellings, typed
from wmrbatch.settings.config import with_files
from wmrbatch.studies.tune.settings import as_list

_MOST = 100


class Scenario(NamedTuple):
    """A problem with a name for the tables."""

    name: str
    problem: Problem


def read_scenarios(
    raw: Any, problem: Problem, start: Mapping[str, Any], key: str = "scenarios"
) -> tuple[list[Scenario], list[str]]:
    """Each entry laid over the problem, or the problem alone; and warnings about the files.

    All have the problem's controller and starting values, whatever their files say.
    """
    entries = as_list(raw) or [{"name": "problem"}]
    if len(entries) > _MOST:
        raise InputError(f"tune.{key} has {len(entries):,} entries; the limit is {_MOST}.")
    scenarios: list[Scenario] = []
    notes: list[str] = []
    for number, entry in enumerate(entries, start=1):
        try:
            name, variant, ignored = _lay_over(problem, entry)
            variant = _with_start(variant, problem, start)
            variant.reference  # noqa: B018  (refuses what makes no sense)
        except InputError as error:
            raise InputError(f"tune.{key}, entry {number}: {error}") from error
        name = " ".join(name.split())
        if not name or name in ("all", *(earlier.name for earlier in scenarios)):
            name = f"{name or 'scenario'} {number}"
        # Otherwise each trial could have a run of its own length.
        scenarios.append(Scenario(name, variant.with_fixed_sizes()))
        if ignored:
            notes.append(f"{entry}: ignored keys that wmrbatch does not use: {', '.join(ignored)}.")
    return scenarios, notes


def as_settings(scenarios: Sequence[Scenario], base: Problem) -> list[dict[str, Any]]:
    """Entries that give these scenarios when laid over `base`, and need no file."""
    first = typed.to_plain(base.asked)
    return [
        {"name": name, **_changes(first, typed.to_plain(problem.asked))}
        for name, problem in scenarios
    ]


def _lay_over(problem: Problem, entry: Any) -> tuple[str, Problem, list[str]]:
    if isinstance(entry, str):
        return Path(entry).stem, *with_files(problem, [entry])
    if not isinstance(entry, Mapping):
        raise InputError(f"expected a YAML file or settings such as {{goal: …}}; got {entry!r}.")
    system = problem.system
    settings = nested.nest({key: x for key, x in entry.items() if key != "name"})
    settings = spellings.translate(system, settings)
    settings = nested.merge(spellings.with_points(system, settings, Path()), settings)
    given = typed.build(system.Params, settings, problem.asked)
    return str(entry.get("name") or ""), Problem(system, given), []


def _with_start(variant: Problem, problem: Problem, start: Mapping[str, Any]) -> Problem:
    if hasattr(problem.given, "controller"):
        asked = dataclasses.replace(variant.asked, controller=problem.given.controller)
        variant = Problem(problem.system, asked)
    for key in start.keys() - variant.leaves.keys():
        raise InputError(f"it has no {key} to tune.")
    return variant.replace({k: x for k, x in start.items() if variant.leaves[k].value != x})


def _changes(base: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(base[key], x) if isinstance(x, dict) and isinstance(base[key], dict) else x
        for key, x in other.items()
        if x != base[key]
    }
