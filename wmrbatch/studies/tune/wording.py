"""A verdict in words: the headline, the checks and the warnings."""

import math
from collections.abc import Sequence

from wmrbatch.runs.figures import handy, is_a_base, with_interval
from wmrbatch.studies.tune.comparison import ALL, Comparison
from wmrbatch.studies.tune.goals import Objective
from wmrbatch.studies.tune.space import Range
from wmrbatch.studies.tune.verdict import START, TUNED, Verdict

CANNOT = "Infeasible"
_FELT = {"position_rmse": "tracking error", "cross_track_rmse": "cross-track error"}


def headline(verdict: Verdict, infeasible: Sequence[str], binding: Sequence[str]) -> str:
    """The answer in a few sentences. What no gains can do comes first."""
    return " ".join((*(f"{CANNOT}: {text}" for text in infeasible), _answer(verdict, binding)))


def _answer(verdict: Verdict, binding: Sequence[str]) -> str:
    start_misses, tuned_misses = (" and ".join(x) for x in verdict.missed)
    if verdict.outcome == "infeasible":
        return f"No gains were found that meet {_missed(verdict)}. The nearest are shown."
    if verdict.outcome == "unchanged":
        by = change(verdict.objectives[0])
        why = f"the best trial changes the objective by {by}"
        why = f"the best trial misses {tuned_misses}" if tuned_misses else why
        binds = f" Trials that cost less miss {' or '.join(binding)}." * bool(binding)
        return f"Tuning did not help, so the starting gains are kept: {why}.{binds}"

    felt = _felt(verdict, verdict.comparisons, ALL)
    if (margins := verdict.margins(TUNED)) and math.isfinite(margins["phase_margin"]):
        felt += f", phase margin {margins['phase_margin']:.0f}°" if margins["stable"] else ""
    unseen = "".join(
        f" On a move that it never saw ({name}): {_felt(verdict, verdict.moves, name)}."
        for name, _ in verdict.task.unseen
    )
    if start_misses:
        return f"The tuned gains meet {start_misses}, unlike the starting gains: {felt}.{unseen}"
    return f"Tuning helped: {felt}.{unseen}"


def _felt(verdict: Verdict, rows: Sequence[Comparison], scenario: str) -> str:
    """The means of each objective's first metric, and of the system's first."""
    task = verdict.task
    names = [*(next(iter(x.weights)) for x in task.goals.objectives), next(iter(task.metrics))]
    own = {row.metric: row for row in rows if row.scenario == scenario}
    return ", ".join(_before_and_after(own[name]) for name in dict.fromkeys(names) if name in own)


def _before_and_after(row: Comparison) -> str:
    factor, unit = handy(row.unit, min(abs(row.start.value), abs(row.tuned.value)))
    start, tuned = factor * row.start.value, factor * row.tuned.value
    name = _FELT.get(row.metric, row.metric.replace("_", " "))
    start_text, tuned_text = (
        f"{x:.0f}" if 10 <= abs(x) < 1e6 else f"{x:.2g}" for x in (start, tuned)
    )
    return f"{name} {start_text} → {tuned_text} {unit}".rstrip()


def checks(verdict: Verdict) -> list[str]:
    """Whether the chosen gains are safe, and what was not checked."""
    not_run = [
        f"Not run: the check of {name}, since {why}" for name, why in verdict.not_run.items()
    ]
    if reasons := verdict.fragile_because:
        return [f"FRAGILE: {_first_few(reasons)}.", *not_run]
    if verdict.outcome == "infeasible":
        return not_run
    sound = "have sound margins, are quiet at rest and " * bool(verdict.margins(verdict.chosen))
    return [f"These gains {sound}pass the stress test.", *not_run]


def _first_few(reasons: Sequence[str]) -> str:
    return "; ".join(reasons[:3]) + f"; and {len(reasons) - 3} more" * (len(reasons) > 3)


def name_of(objective: Objective) -> str:
    """Its metric, or for a sum its column."""
    return objective.label if len(objective.weights) == 1 else objective.column


def _missed(verdict: Verdict) -> str:
    values = {str(x.limit): f" (reached {x.values[TUNED]:.4g})" for x in verdict.limits}
    return " and ".join(f"'{text}'{values.get(text, '')}" for text in verdict.missed[TUNED])


def warnings_of(verdict: Verdict) -> list[str]:
    """What needs care in the result."""
    task, found = verdict.task, []
    if reasons := verdict.fragile_because:
        whose = {"improved": "tuned", "unchanged": "starting", "infeasible": "nearest"}
        remedy = "" if task.settings.tune.robust else " With tune.robust=true, none such is chosen."
        found.append(
            f"the {whose[verdict.outcome]} gains are fragile ({_first_few(reasons)}).{remedy}"
        )
    felt, unseen = next(iter(task.goals.objectives[0].weights)), dict(task.unseen)
    found += [
        f"on a move that the search never saw ({x.scenario}), {felt} is worse than with the "
        "starting gains. Add the moves that matter to tune.moves."
        for x in verdict.moves
        if x.scenario in unseen and x.metric == felt and x.verdict == "worse"
        if verdict.outcome == "improved" and not verdict.missed[START]
    ]
    # A gain near zero is a term switched off, and an estimator at its end trusts one sensor alone.
    pressed = [
        f"{key} at {end:g}"
        for key, axis in task.space.searched.items()
        if isinstance(axis, Range) and (side := axis.bound_at(verdict.points[TUNED][key]))
        if (end := getattr(axis, side)) != 0
        and not (task.is_advised and axis.log and (side == "low" or key.startswith("estimator.")))
    ]
    if pressed and verdict.outcome != "unchanged":
        found.append(
            f"the winner sits on a bound of tune.space ({', '.join(pressed)}); a wider range may "
            "do better."
        )
    return found


def change(row: Comparison, factor: float = 1.0) -> str:
    """The difference with its interval, in percent where that makes sense."""
    value, low, high = row.difference
    if not math.isfinite(value):
        return "diverges" if math.isinf(row.tuned.value) else "no longer diverges"
    if low == high == 0:
        return "0"
    # A percentage needs a base that is known, and nothing positive falls by more than all of it.
    base = abs(row.start.value)
    is_relative = (
        is_a_base(*row.start) and abs(value) < 10 * base and row.statistic != "probability"
    )
    value, low, high = (x * (100 / base if is_relative else factor) for x in row.difference)
    low = max(low, -100) if is_relative and row.tuned.low >= 0 else low
    text, around = with_interval(value, low, high, most=3)
    around = f"({around})" if " to " in around else around
    return f"{'+' * (value > 0)}{text}{'%' * is_relative} {around}".rstrip()
