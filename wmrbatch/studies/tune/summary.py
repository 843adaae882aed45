"""The text of a tuning's summary.txt."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from wmrbatch.core.forms import Form
from wmrbatch.runs.figures import handy, plain, with_interval
from wmrbatch.runs.terminal import format_form, format_table, paragraph
from wmrbatch.studies.tune.comparison import ALL, Comparison
from wmrbatch.studies.tune.selection import Selection
from wmrbatch.studies.tune.space import Range
from wmrbatch.studies.tune.stress import GAIN_FACTORS, REQUIRED_MARGIN, Row
from wmrbatch.studies.tune.stress_cases import PLANT_ERROR
from wmrbatch.studies.tune.verdict import START, TUNED, Verdict
from wmrbatch.studies.tune.wording import change, checks, name_of

_FRONT_ROWS = 9


def summary(
    verdict: Verdict,
    selection: Selection,
    trials: int,
    headline: str,
    forms: Sequence[Form],
    rivals: Sequence[Mapping[str, Any]],
) -> str:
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
    varied = ", ".join(key.removeprefix("robot.") for key in task.spread.distributions)
    moves = ", ".join(move.name for move in task.moves)
    met = f"Varied: {varied or 'nothing'}." + f" Further moves: {moves}." * bool(moves)
    sections = (
        "\n".join(map(paragraph, (*method.split("\n"), met))),
        _front(verdict, selection),
        _gains(verdict, names),
        _metrics(verdict, names),
        _limits(verdict, names),
        _margins(verdict, names),
        _stress(verdict, names),
        _rivals(verdict, rivals),
        *map(format_form, forms),
        "\n".join(map(paragraph, (headline, *checks(verdict)))),
    )
    return "\n\n".join(filter(None, sections)) + "\n"


def _gains(verdict: Verdict, names: tuple[str, str]) -> str:
    space, (start, tuned) = verdict.task.space, verdict.points
    rows = []
    for key in space.start:
        axis = space.searched.get(key)
        side = axis.bound_at(tuned[key]) if isinstance(axis, Range) else None
        unit, note = verdict.task.problem.leaves[key].spec.unit, f"{side} end" * bool(side)
        rows.append((key, unit, start[key], tuned[key], space.describe(key), note))
    return format_table(("parameter", "unit", *names, "searched", ""), rows, 2, remarks=True)


def _metrics(verdict: Verdict, names: tuple[str, str]) -> str:
    columns = [objective.column for objective in verdict.task.goals.objectives]

    def line(row: Comparison) -> tuple[Any, ...]:
        factor, unit = handy(row.unit, row.start.value, row.tuned.value)
        values = (
            with_interval(*(factor * y for y in x), most=3)[0] for x in (row.start, row.tuned)
        )
        name = row.metric if row.scenario == ALL else f"{row.metric} in {row.scenario}"
        return name, unit, *values, change(row, factor), row.verdict

    rows = [
        line(x)
        for x in sorted(verdict.comparisons, key=lambda x: x.metric not in columns)
        if x.scenario == ALL or x.metric in columns
    ]
    diverged = verdict.samples["diverged"].mean(axis=(1, 2)).tolist()
    if any(diverged):
        rows.append(("diverged", "", *diverged, "", ""))
    title = "over all scenarios" if len(verdict.task.scenarios) > 1 else "metric"
    return format_table((title, "unit", *names, "change, 95% interval", ""), rows, 2, remarks=True)


def _limits(verdict: Verdict, names: tuple[str, str]) -> str:
    rows = [
        (
            str(x.limit),
            x.limit.statistic,
            *map(plain, x.values),
            "met" if x.met[TUNED] else "MISSED",
        )
        for x in verdict.limits
    ]
    title = "limit, in the worst case" if len(verdict.task.problems) > 1 else "limit"
    return format_table((title, "on the", *names, ""), rows, 2, remarks=True) if rows else ""


def _margins(verdict: Verdict, names: tuple[str, str]) -> str:
    each, required = (
        [verdict.margins(x) for x in (START, TUNED)],
        verdict.task.settings.tune.margins,
    )
    dt = verdict.task.problem.params.time_step
    figures = {
        "gain_margin": ("", 1, ">=", required.gain),
        "phase_margin": ("°", 1, "", None),
        "delay_margin": ("ms", 1000, ">=", required.delay and required.delay * dt),
        "peak_sensitivity": ("", 1, "<=", required.sensitivity),
    }
    rows = [
        (
            *(name.replace("_", " "), unit),
            *(
                "open" if not x else plain(scale * x[name]) if x["stable"] else "UNSTABLE"
                for x in each
            ),
            f"needs {relation} {scale * bound:g}" if bound else "",
        )
        for name, (unit, scale, relation, bound) in figures.items()
    ]
    return (
        format_table(("worst of any loop", "unit", *names, ""), rows, 2, remarks=True)
        if any(each)
        else ""
    )


def _stress(verdict: Verdict, names: tuple[str, str]) -> str:
    def cell(rows: list[Row], point: int) -> str:
        failed = any(row.reasons[point] for row in rows)
        return "! " * failed + plain(max(float(row.costs[point]) for row in rows))

    cases = [row for row in verdict.stress.rows if row.case.kind != "gain"]
    lines = []
    for name, group in itertools.groupby(cases, lambda x: x.case.key or x.case.kind):
        rows = list(group)
        reason = next(filter(None, (row.reasons[TUNED] for row in rows)), "")
        label = f"{name} ±{PLANT_ERROR:.0%}" if len(rows) > 1 else str(rows[0].case)
        overtaken = any(row.is_overtaken for row in rows) and not cases[0].is_overtaken
        note = f"FAILS: {reason}" if reason else "ok" + ", but worse" * overtaken
        lines.append((label, cell(rows, START), cell(rows, TUNED), note))
    if margin := verdict.stress.margin(TUNED):
        note = "ok" if margin >= REQUIRED_MARGIN else f"FAILS: below {REQUIRED_MARGIN:g}"
        start, tuned = (_margin(verdict.stress.margin(point)) for point in (START, TUNED))
        lines.append(("all gains can grow by", start, tuned, note))
    objective = verdict.task.goals.objectives[0].column
    return format_table((f"stress test: {objective} (! fails)", *names, ""), lines, 1, remarks=True)


def _rivals(verdict: Verdict, rivals: Sequence[Mapping[str, Any]]) -> str:
    if not rivals:
        return ""
    task = verdict.task
    weighed = [name for x in task.goals.objectives for name in (x.column, *x.weights)]
    margins = "stable", "gain_margin", "phase_margin", "peak_sensitivity"
    names = [x for x in rivals[0] if x in (*weighed, *margins) or x in task.problem.leaves]
    rows = []
    for name in names:
        factor, unit = handy(task.units.get(name, ""), *(x[name] for x in rivals))
        cells = (x[name] if name == "stable" else plain(factor * x[name]) for x in rivals)
        rows.append((name.removeprefix("controller."), unit, *cells))
    return format_table(("on the same plant", "unit", *(x["gains"] for x in rivals)), rows, 2)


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
    labels = map(name_of, verdict.task.goals.objectives)
    return format_table(
        (f"Pareto front ({len(rows)} of {count})", *labels, ""), rows, 1, remarks=True
    )
