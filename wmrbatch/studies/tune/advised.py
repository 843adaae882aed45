"""Fill in what the user left open, from the system's advice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from wmrbatch.core import advice
from wmrbatch.core.parameters import Leaf
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError
from wmrbatch.settings import nested
from wmrbatch.settings.config import Config
from wmrbatch.settings.typed import to_number
from wmrbatch.studies.sampling.vary import entries_by_key
from wmrbatch.studies.tune.scenarios import read_scenarios
from wmrbatch.studies.tune.settings import Settings, as_list
from wmrbatch.studies.tune.space import entries, read_space

_OWN_SECTIONS = ("controller.", "estimator.")
_PLANT_ERROR = 0.1  # for a system that gives no advice


def advised(config: Config[Settings]) -> Config[Settings]:
    """The settings with the advice written out, so that config.yaml repeats the tuning."""
    problem, settings = config.problem, config.settings
    given = problem.system.advice(problem.params, problem.reference)
    if not (settings.tune.robust or given.is_all_there_is):
        return config
    options = replace(settings.tune, space=_space(given, config), **_goals(given, config))
    if not options.robust:
        return replace(config, settings=replace(settings, tune=options))
    tuned = read_space(options, problem).start

    has_one_move = not options.scenarios and all(key.startswith(_OWN_SECTIONS) for key in tuned)
    for name, moves in (("moves", given.moves), ("unseen", [given.unseen] * bool(given.unseen))):
        if getattr(options, name) is None:
            usable: Any = [
                nested.nest(x) for x in moves if has_one_move and _is_possible(x, problem)
            ]
            options = replace(options, **{name: usable})

    settings = replace(settings, tune=options)
    if _is_open("vary", config) and settings.rollouts > 1:
        daily = _by_roles(problem) if given.vary is None else given.vary
        settings = replace(settings, vary=_spread(daily, settings, problem, tuned))
    return replace(config, settings=settings)


def _is_open(key: str, config: Config[Settings]) -> bool:
    """Whether the user wrote nothing at this key, inside it, or in place of its section."""
    written = config.written - {"tune", "tune.space", "tune.limits", "vary"}  # left empty
    return not any(nested.is_within(x, key) or nested.is_within(key, x) for x in written)


def _goals(given: advice.Advice, config: Config[Settings]) -> dict[str, Any]:
    """The objective, the limits, and the rollouts that suffice for those."""
    settings, known = config.settings, config.problem.metrics.keys()
    limits = {
        name: bound
        for name, bound in given.limits.items()
        if name in known and _is_open(f"tune.limits.{name}", config)
    }
    found: dict[str, Any] = {"limits": settings.tune.limits | _rounded(limits)}
    if given.objective and given.objective.keys() <= known and _is_open("tune.objective", config):
        found["objective"] = _rounded(given.objective)
    if given.rollouts and all(
        _is_open(f"tune.{x}", config) for x in ("rollouts", "risk", "limits")
    ):
        found["rollouts"] = min(given.rollouts, settings.rollouts)
    return found


def _space(given: advice.Advice, config: Config[Settings]) -> dict[str, Any]:
    """Each range that the user left open, stretched to hold its start."""
    problem, options, ranges = config.problem, config.settings.tune, given.space
    if given.is_all_there_is:  # take out the fixed ranges, which the user did not write
        fixed = [k for k in entries(options.space, problem) if _is_open(f"tune.space.{k}", config)]
        options = replace(
            options, space=nested.merge(options.space, nested.nest(dict.fromkeys(fixed)))
        )
    space = entries(options.space, problem)
    keys = [
        key for key in ranges if key in problem.leaves and _is_open(f"tune.space.{key}", config)
    ]
    if not (
        space.keys() & keys or given.is_all_there_is
    ):  # the user has another controller in mind
        return options.space
    for key in (key for key in keys if key in space or _is_open(f"vary.{key}", config)):
        raw = ranges[key]
        if isinstance(raw, str):  # a tie, which needs a leader that is set by the search
            leader = f"{key.rpartition('.')[0]}.{raw}"
            if not options.only and not isinstance(space.get(leader), str | None):
                space[key] = raw
                continue
            raw = ranges[leader]
        ends = _rounded({"low": raw[0], "high": raw[1]} if isinstance(raw, list) else raw)
        start = problem.leaves[key].value
        if start > 0 or not ends.get("log"):
            ends |= {"low": min(ends["low"], start), "high": max(ends["high"], start)}
        space[key] = ends
    return nested.merge(options.space, nested.nest(space))


def _spread(
    daily: Mapping[str, Any], settings: Settings, problem: Problem, tuned: Mapping[str, Any]
) -> dict[str, Any]:
    """The fit's, and what changes from day to day about a value that all scenarios share."""
    others = [*as_list(settings.tune.scenarios), *as_list(settings.tune.moves)]
    scenarios = read_scenarios(others, problem, tuned)[0]
    spread = entries_by_key(settings.vary, problem)
    for key, raw in daily.items():
        if all(x.problem.leaves.get(key) == problem.leaves[key] for x in scenarios):
            spread[key] = _widened(raw, spread.get(key, {}), problem.leaves[key])
    return nested.nest({key: raw for key, raw in spread.items() if key not in tuned})


def _widened(daily: Mapping[str, Any], fitted: Any, leaf: Leaf) -> Any:
    """The spread from day to day, plus the fit's interval, within the parameter's range."""
    if not (isinstance(fitted, Mapping) and fitted.keys() <= {"low", "high", "follows"}):
        return fitted  # edited by hand
    ends, value, spec = {}, leaf.value or 0.0, leaf.spec
    for end in ("low", "high"):
        wider = daily[end] + to_number(fitted.get(end, value), f"vary's {end}") - value
        wider = min(max(wider, spec.at_least), spec.at_most)
        ends[end] = float(f"{wider if spec.allows(wider) else daily[end]:.12g}")
    return {**daily, **ends}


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


def _rounded(values: Mapping[str, Any]) -> dict[str, Any]:
    return {k: float(f"{x:.3g}") if isinstance(x, float) else x for k, x in values.items()}
