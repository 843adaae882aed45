"""The report of a Monte Carlo run: one point, or a grid of them."""

import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import distributions
from wmrbatch.report.contents import common
from wmrbatch.report.contents.grid import Grid
from wmrbatch.report.contents.movement import key_to, motion_sections, read_motion
from wmrbatch.report.document import Document, Section, Table, Verdict
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import handy, is_choice, mean_of

_MOST_VARIED = 12
_FEWEST_FOR_HISTOGRAMS = 32  # rollouts at a point of a grid


def document(run: RunFolder) -> Document:
    """What was found, at the best point if there are several."""
    study = run.info["study"]
    size = wording.counted(study["rollouts"], "rollout")
    size += f" at each of {study['points']:,} points" if study["points"] > 1 else ""
    page = common.begin(run, size, f"seed {study['seed']}")
    grid = Grid(run)
    summary = run.table("summary", points=[grid.best])
    there = f"At the best point ({grid.describe(grid.best)}), " if grid.keys else ""

    page.verdicts = verdicts(run, summary, there)
    if conditions := [key for key in grid.keys if not is_choice(key, run.info.get("gains", {}))]:
        caveat = (
            f"Points differ in {wording.listed(conditions)}, so the best may only be the easiest."
        )
        page.remarks = [*page.remarks, caveat]
    gains = run.info.get("gains", {}) | {key: summary[key].iloc[0] for key in study["point_keys"]}
    page.answer = [
        *common.parameter_table(run, "The best point" if grid.keys else "Gains", gains),
        common.metric_table(run, summary, "Metrics there" if grid.keys else "Metrics"),
        *spread_table(run),
    ]
    motion = read_motion([(run, grid.best, "")])
    note = f"At the best point, {grid.describe(grid.best)}. " if grid.keys else ""
    is_sample = not grid.keys or study["rollouts"] >= _FEWEST_FOR_HISTOGRAMS
    page.sections = [
        *grid.sections(),
        *motion_sections(motion, note + key_to(motion, run)),
        *([common.distribution_section(run, {grid.best: ""}, note)] if is_sample else []),
        spread_section(run, grid.best),
    ]
    return page


def verdicts(run: RunFolder, summary: pd.DataFrame, where: str = "") -> list[Verdict]:
    """The headline metric in a sentence, and each event that went the wrong way."""
    first, *_ = rows = summary.to_dict("records")
    name, count, diverged = first["metric"], first["rollouts"], first["diverged"]
    if diverged == count:
        every = "The rollout" if count == 1 else f"All {count:,} rollouts"
        return [Verdict(f"{every} diverged{', at every point' if where else ''}.", "bad")]
    factor, unit = handy(first["unit"], first["mean"])
    if common.is_event(run, name):
        text = f"{name} in {wording.percent(first['mean'])} of {wording.counted(count, 'rollout')}"
    elif diverged:
        text = f"{name} is {wording.measured(first['mean_not_diverged'], first['unit'])} on average"
        text += f" in the {count - diverged:,} of {count:,} rollouts that did not diverge"
    elif first["min"] == first["max"]:
        text = f"{name} is {wording.quantity(factor * first['mean'], unit)}"
        text += f" in all {count:,} rollouts" if count > 1 else ""
    else:
        mean, interval = wording.typeset(*mean_of(first, factor))
        text = f"{name} is {wording.quantity(mean, unit)} on average (95% interval {interval})"
    found = [Verdict(f"{where}{text}.", "bad" if diverged else "plain")]
    for row in rows:
        if row["metric"] in run.metrics and common.is_event(run, row["metric"]):
            event = ("not " if common.more_is_better(run, row["metric"]) else "") + row["metric"]
            if failing := round(count * common.failing_share(run, row)):
                share = f"{failing:,} of {wording.counted(count, 'rollout')}"
                found.append(Verdict(f"{event[0].upper()}{event[1:]}: {share}.", "bad"))
    return found


def spread_table(run: RunFolder) -> list[Table]:
    """What `vary` draws from, if it draws."""
    described: dict[str, list[str]] = {}
    for setting, value in run.settings.items():
        if setting.startswith("vary.") and value not in (None, {}):
            if isinstance(value, list):
                described[setting.removeprefix("vary.")] = [f"low {value[0]}", f"high {value[1]}"]
                continue
            key, follows, cause = setting.removeprefix("vary.").partition(".follows.")
            key, _, field = (key, "", f"follows {cause}") if follows else key.rpartition(".")
            described.setdefault(key, []).append(f"{field} {wording.number(value)}")
    rows = [(key, run.unit(key), ", ".join(words)) for key, words in described.items()]
    header = ("parameter", "unit", "drawn with")
    return [Table("Varied from rollout to rollout", header, rows, labels=3)] if rows else []


def spread_section(run: RunFolder, point: int) -> Section:
    """The headline metric against each varied parameter."""
    study, name = run.info["study"], next(iter(run.metrics))
    keys = study["draw_keys"][:_MOST_VARIED] if study["rollouts"] > 1 else []
    most = min(study["rollouts"], common.SAMPLE)
    rows = run.table("rollouts", ["point", name, *keys], [point], most) if keys else {}
    label = wording.with_unit(name, run.unit(name))
    charts = [
        distributions.dependence(
            key,
            wording.with_unit(key.rpartition(".")[2], run.unit(key)),
            rows[key],
            label,
            rows[name],
        )
        for key in keys
    ]
    return Section("Spread", charts, f"How {name} depends on each varied parameter.")
