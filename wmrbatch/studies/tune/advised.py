"""Fill in what the user left open, from the system's advice."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from wmrbatch.core import advice
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError
from wmrbatch.settings import nested
from wmrbatch.settings.config import Config
from wmrbatch.studies.sampling.vary import entries_by_key
from wmrbatch.studies.tune.scenarios import Scenario, read_scenarios
from wmrbatch.studies.tune.settings import Settings, as_list
from wmrbatch.studies.tune.space import entries, read_space

_OWN_SECTIONS = ("controller.", "estimator.")
_PLANT_ERROR = 0.1  # for a system that gives no advice


def advised(config: Config[Settings]) -> Config[Settings]:
    """The settings with the advice written out, so that config.yaml repeats the tuning."""
    problem, settings, options = config.problem, config.settings, config.settings.tune
    given = problem.system.advice(problem.params, problem.reference)

    def is_open(key: str) -> bool:
        return not any(f"{x}.".startswith(f"{key}.") or key.startswith(f"{x}.") for x in written)

    written = config.written - {"tune", "tune.space", "tune.limits", "vary"}  # empty ones
    changes: dict[str, Any] = {"space": _space(given.space, config, is_open)}
    if (
        given.objective
        and is_open("tune.objective")
        and given.objective.keys() <= set(problem.metrics)
    ):
        changes["objective"] = _rounded(given.objective)
    limits = {
        k: x
        for k, x in given.limits.items()
        if k in problem.metrics and is_open(f"tune.limits.{k}")
    }
    changes["limits"] = options.limits | _rounded(limits)
    if is_open("tune.rollouts") and options.risk == "mean" and is_open("tune.limits"):
        changes["rollouts"] = (
            given.rollouts and min(given.rollouts, settings.rollouts)
        ) or options.rollouts

    space = read_space(dataclasses.replace(options, **changes), problem)
    has_one_move = not options.scenarios and all(x.startswith(_OWN_SECTIONS) for x in space.start)
    for name, moves in (("moves", given.moves), ("unseen", [given.unseen] * bool(given.unseen))):
        if getattr(options, name) is None:
            usable = [nested.nest(x) for x in moves if has_one_move and _is_possible(x, problem)]
            changes[name] = usable
    options = dataclasses.replace(options, **changes)

    vary = settings.vary
    if is_open("vary") and settings.rollouts > 1:
        others = [*as_list(options.scenarios), *as_list(options.moves)]
        scenarios = read_scenarios(others, problem, space.start)[0]
        daily = _by_roles(problem) if given.vary is None else given.vary
        daily = {
            k: x
            for k, x in daily.items()
            if k not in space.start and _is_shared(k, problem, scenarios)
        }
        fitted = {k: x for k, x in entries_by_key(vary, problem).items() if k not in space.start}
        vary = nested.nest(
            fitted | {k: _widened(k, x, fitted.get(k), problem) for k, x in daily.items()}
        )
    return dataclasses.replace(
        config, settings=dataclasses.replace(settings, tune=options, vary=vary)
    )


def _space(
    ranges: Mapping[str, Any], config: Config[Settings], is_open: Callable[[str], bool]
) -> dict[str, Any]:
    """Each range that the user left open, stretched to hold its start."""
    problem, options = config.problem, config.settings.tune
    space = entries(options.space, problem)
    usable = {k: x for k, x in ranges.items() if k in problem.leaves and is_open(f"tune.space.{k}")}
    if not usable.keys() & space.keys():  # the user has another controller in mind
        return options.space
    for key, raw in usable.items():
        if isinstance(raw, str):
            leader = space.get(f"{key.rpartition('.')[0]}.{raw}")
            if leader is not None and not isinstance(leader, str) and not options.only:
                space[key] = raw
                continue
            raw = ranges[f"{key.rpartition('.')[0]}.{raw}"]
        if key in space or is_open(f"vary.{key}"):
            ends = {"low": raw[0], "high": raw[1]} if isinstance(raw, list) else raw
            start, ends = problem.leaves[key].value, _rounded(ends)
            if start > 0 or not ends.get("log"):
                ends |= {"low": min(ends["low"], start), "high": max(ends["high"], start)}
            space[key] = ends
    return nested.merge(options.space, nested.nest(space))


def _by_roles(problem: Problem) -> dict[str, Any]:
    return {
        key: advice.scaled(leaf.value, 1 - _PLANT_ERROR, 1 + _PLANT_ERROR)
        for key, leaf in problem.leaves.items()
        if leaf.spec.role in ("plant", "lateness") and leaf.value and not problem.is_structural(key)
    }


def _is_possible(move: Mapping[str, Any], problem: Problem) -> bool:
    try:
        return bool(read_scenarios([nested.nest(move)], problem, {}))
    except InputError:
        return False


def _is_shared(key: str, problem: Problem, scenarios: list[Scenario]) -> bool:
    """Whether one spread about its value suits every scenario."""
    own = problem.leaves[key]
    return all(x.problem.leaves.get(key) == own for x in scenarios)


def _widened(key: str, daily: Mapping[str, Any], fitted: Any, problem: Problem) -> dict[str, Any]:
    """The spread from day to day, plus the fit's interval, within the parameter's range."""
    value, _, spec = problem.leaves[key]
    ends = {}
    for end in ("low", "high"):
        more = fitted.get(end, value) - value if isinstance(fitted, Mapping) and value else 0.0
        ends[end] = round(min(max(daily[end] + more, spec.at_least), spec.at_most), 9)
        if not spec.allows(ends[end]):
            ends[end] = daily[end]
    return {**daily, **ends}


def _rounded(values: Mapping[str, Any]) -> dict[str, Any]:
    return {k: float(f"{x:.3g}") if isinstance(x, float) else x for k, x in values.items()}
