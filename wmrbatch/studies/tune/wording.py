"""A verdict in words: the headline, the warnings and the terminal's summary."""

import itertools
import math
import textwrap
from typing import Any

from wmrbatch.runs.terminal import format_table, format_value
from wmrbatch.studies.tune.comparison import ALL, Comparison
from wmrbatch.studies.tune.goals import Objective
from wmrbatch.studies.tune.selection import Selection
from wmrbatch.studies.tune.space import Range
from wmrbatch.studies.tune.stress import GAIN_FACTORS, REQUIRED_MARGIN, Row
from wmrbatch.studies.tune.stress_cases import PLANT_ERROR
from wmrbatch.studies.tune.verdict import START, TUNED, Verdict

_WIDTH = 100
_FRONT_ROWS = 9


def headline(verdict: Verdict) -> str:
    """The answer in a sentence or two."""
    start_misses, tuned_misses = (" and ".join(x) for x in verdict.missed)
    if verdict.outcome == "infeasible":
        return f"No gains were found that meet {_missed(verdict)}. The nearest are shown."
    goals = zip(verdict.task.goals.objectives, verdict.objectives, strict=True)
    changes = "; ".join(
        f"{_name(objective)} {row.start.value:.3g} → {row.tuned.value:.3g} "
        f"({_change(row).replace(' [', ', 95% interval [')})"
        for objective, row in goals
    )
    if verdict.outcome == "unchanged":
        why = f"the best trial misses {tuned_misses}" if tuned_misses else changes
        return f"Tuning did not help, so the starting gains are kept: {why}."
    if start_misses:
        return f"The tuned gains meet {start_misses}, unlike the starting gains: {changes}."
    return f"Tuning helped: {changes}."


def _name(objective: Objective) -> str:
    return objective.label if len(objective.weights) == 1 else objective.column


def _missed(verdict: Verdict) -> str:
    values = {str(x.limit): f" (reached {x.values[TUNED]:.4g})" for x in verdict.limits}
    return " and ".join(f"'{text}'{values.get(text, '')}" for text in verdict.missed[TUNED])


def warnings_of(verdict: Verdict) -> list[str]:
    """What needs care in the result."""
    task, found = verdict.task, []
    if reasons := verdict.fragile_because:
        whose = {"improved": "tuned", "unchanged": "starting", "infeasible": "nearest"}
        remedy = "narrow tune.space" if task.settings.tune.robust else "set tune.robust=true"
        more = f"; and {len(reasons) - 3} more" * (len(reasons) > 3)
        found.append(
            f"the {whose[verdict.outcome]} gains are fragile ({'; '.join(reasons[:3])}{more}). "
            f"Weigh jitter in tune.objective, add the plant's spread with vary, or {remedy}."
        )
    # A gain at zero is a term switched off, not a range that is too narrow.
    pressed = [
        f"{key} at {end:g}"
        for key, axis in task.space.searched.items()
        if isinstance(axis, Range) and (side := axis.bound_at(verdict.points[TUNED][key]))
        if (end := getattr(axis, side)) != 0
    ]
    if pressed and verdict.outcome != "unchanged":
        found.append(
            f"the winner sits on a bound of tune.space ({', '.join(pressed)}); a wider range may "
            "do better."
        )
    return found


def summary(verdict: Verdict, selection: Selection, trials: int) -> str:
    """The text of summary.txt."""
    task = verdict.task
    tuned = {"improved": "tuned", "unchanged": "best trial", "infeasible": "nearest"}
    names = ("start", tuned[verdict.outcome])
    scenarios = f" in {len(task.scenarios)} scenarios" * (len(task.scenarios) > 1)
    goals = "".join(f"\n{x.column} = {task.goals.risk} of {x.label}" for x in task.goals.objectives)
    method = (
        f"{trials:,} trials of {task.sampler}{scenarios}, judged on "
        f"{len(task.noise.validation):,} fresh rollouts.{goals}"
    )
    ending = filter(None, (headline(verdict), _stress_sentence(verdict)))
    sections = (
        method,
        _front(verdict, selection),
        _gains(verdict, names),
        _metrics(verdict, names),
        _limits(verdict, names),
        _stress(verdict, names),
        "\n".join(textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in ending),
    )
    return "\n\n".join(filter(None, sections)) + "\n"


def _stress_sentence(verdict: Verdict) -> str:
    failed = [reason.partition(":")[0] for reason in verdict.fragile_because]
    if failed:
        return f"FRAGILE: these gains fail the stress test ({', '.join(failed)})."
    return "" if verdict.outcome == "infeasible" else "These gains pass the stress test."


def _gains(verdict: Verdict, names: tuple[str, str]) -> str:
    space, (start, tuned) = verdict.task.space, verdict.points
    rows = []
    for key in space.start:
        axis = space.searched.get(key)
        side = axis.bound_at(tuned[key]) if isinstance(axis, Range) else None
        unit, note = verdict.task.problem.leaves[key].spec.unit, f"at the {side} end" * bool(side)
        rows.append((key, unit, start[key], tuned[key], space.describe(key), note))
    return _table(("parameter", "unit", *names, "range", ""), rows, 2)


def _metrics(verdict: Verdict, names: tuple[str, str]) -> str:
    columns = [objective.column for objective in verdict.task.goals.objectives]
    rows: list[Any] = [
        (
            x.metric if x.scenario == ALL else f"{x.metric} in {x.scenario}",
            x.unit,
            *(x.start.value, x.tuned.value, _change(x), x.verdict),
        )
        for x in sorted(verdict.comparisons, key=lambda x: x.metric not in columns)
        if x.scenario == ALL or x.metric in columns
    ]
    diverged = verdict.samples["diverged"].mean(axis=(1, 2)).tolist()
    if any(diverged):
        rows.append(("diverged", "", *diverged, "", ""))
    return _table(("metric", "unit", *names, "change [95% interval]", ""), rows, 2)


def _change(row: Comparison) -> str:
    value, low, high = row.difference
    if not math.isfinite(value):
        return "diverges" if math.isinf(row.tuned.value) else "no longer diverges"
    if low == high == 0:
        return "0"
    if row.statistic == "probability" or not abs(value) < 10 * abs(row.start.value):
        return f"{value:+.3g} [{low:+.3g}, {high:+.3g}]"
    value, low, high = (100 * x / abs(row.start.value) for x in row.difference)
    digits = 0 if abs(value) >= 100 else 1
    return f"{value:+.{digits}f}% [{low:+.{digits}f}, {high:+.{digits}f}]"


def _limits(verdict: Verdict, names: tuple[str, str]) -> str:
    rows = [
        (str(x.limit), x.limit.statistic, *x.values, "met" if x.met[TUNED] else "MISSED")
        for x in verdict.limits
    ]
    return _table(("limit", "on the", *names, ""), rows, 2) if rows else ""


def _stress(verdict: Verdict, names: tuple[str, str]) -> str:
    def cell(rows: list[Row], point: int) -> str:
        failed = any(row.reasons[point] for row in rows)
        return "! " * failed + format_value(max(float(row.costs[point]) for row in rows))

    cases = [row for row in verdict.stress.rows if row.case.kind != "gain"]
    lines = []
    for name, group in itertools.groupby(cases, lambda x: x.case.key or x.case.kind):
        rows = list(group)
        reason = next(filter(None, (row.reasons[TUNED] for row in rows)), "")
        label = f"{name} ±{PLANT_ERROR:.0%}" if len(rows) > 1 else str(rows[0].case)
        overtaken = any(row.is_overtaken for row in rows) and not cases[0].is_overtaken
        note = f"FAILS: {reason}" if reason else "ok" + ", but worse than the start" * overtaken
        lines.append((label, cell(rows, START), cell(rows, TUNED), note))
    if margin := verdict.stress.margin(TUNED):
        note = "ok" if margin >= REQUIRED_MARGIN else f"FAILS: below {REQUIRED_MARGIN:g}"
        start, tuned = (_margin(verdict.stress.margin(point)) for point in (START, TUNED))
        lines.append(("all gains can grow by", start, tuned, note))
    objective = verdict.task.goals.objectives[0].column
    return _table((f"stress test: {objective} (! fails)", *names, ""), lines, 1)


def _margin(factor: float | None) -> str:
    return f"{'≥' if factor == GAIN_FACTORS[-1] else '×'} {factor:g}"


def _front(verdict: Verdict, selection: Selection) -> str:
    if not (count := len(selection.front)):
        return ""
    knee = [trial.number for trial in selection.front].index(selection.winner.number)
    evenly = (round(n * (count - 1) / (_FRONT_ROWS - 2)) for n in range(_FRONT_ROWS - 1))
    rows = [
        (f"trial {selection.front[i].number}", *selection.front_costs[i], "knee" * (i == knee))
        for i in sorted({knee, *evenly})
    ]
    labels = map(_name, verdict.task.goals.objectives)
    return _table((f"Pareto front ({len(rows)} of {count})", *labels, ""), rows, 1)


def _table(header: tuple[str, ...], rows: list[Any], labels: int) -> str:
    """A table whose last column is a remark, aligned to the left."""
    lines = format_table(header[:-1], [row[:-1] for row in rows], labels).split("\n")
    width = max(map(len, lines))
    remarks = zip(lines, (row[-1] for row in (header, *rows)), strict=True)
    return "\n".join(f"{line:<{width}}  {remark}".rstrip() for line, remark in remarks)
