"""What every run's report has: its heading, its warnings, and the command that repeats it."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import distributions
from wmrbatch.report.document import Document, Listing, Section, Table, Verdict
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import handy, mean_of

SAMPLE = 100_000  # rollouts in a histogram
MOST_METRICS = 18  # with a chart each
_STUDY = ("rollouts", "summary", "bands", "highlights")
_TABLES = {
    **{"simulate": _STUDY, "sensitivity": (*_STUDY, "sensitivity"), "replay": ("rollouts",)},
    **{
        "tune": (*_STUDY, "trials", "comparison", "stress"),
        "identify": ("fit", "errors", "motion"),
        "margins": ("margins", "operating_points"),
    },
}


def begin(run: RunFolder, *facts: str) -> Document:
    """A document with all but the run's own findings."""
    info = run.info
    started = info.get("started", "").replace("T", " ").replace("+00:00", " UTC")
    versions = ", ".join(f"{name} {version}" for name, version in info.get("versions", {}).items())
    return Document(
        title=run.name,
        subtitle=" · ".join(filter(None, (info["command"], system_of(run), *facts, started))),
        warnings=warnings_of(run),
        remarks=info.get("remarks", []),
        command=command_of(run),
        footer=f"Computed with {versions}.",
    )


def has_results(run: RunFolder) -> bool:
    """Whether the run has finished. One that has must still have the tables of its answer."""
    if run.info["status"] != "finished":
        return False
    run.require(*_TABLES.get(run.info["command"], ()))
    return True


def system_of(run: RunFolder) -> str:
    """The name of the run's system, or of the model that it fits."""
    system = run.info.get("model") or run.info.get("system") or ""
    return str(system.get("_target_", "") if isinstance(system, dict) else system)


def warnings_of(run: RunFolder) -> list[str]:
    """The run's own warnings, and one for the parameters that are still assumed."""
    found = list(run.info.get("warnings", ()))
    if assumed := run.info.get("assumed"):
        values = (
            f"{key} = {'none' if x is None else wording.quantity(x, run.unit(key))}"
            for key, x in assumed.items()
        )
        found.append(
            f"these parameters are assumed, not measured: {', '.join(values)}. "
            "Replace them with your device's before you rely on the figures."
        )
    return found


def command_of(run: RunFolder) -> str:
    """The command as it was typed, or for a call from Python, one that does the same."""
    if run.info.get("command_line"):
        return run.info["command_line"]
    words = [f"problem={run.folder / 'config.yaml'}"]
    if replay := run.info.get("replay"):
        words = [f"{key}={replay[key]}" for key in ("run", "point", "rollout")]
    if isinstance(run.info.get("system"), dict):  # a problem file may not name a user's class
        words.append(f"system._target_={system_of(run)}")
    return shlex.join(["wmrbatch", run.info["command"], *words])


def configuration(run: RunFolder) -> Section:
    """The resolved configuration, folded away."""
    text = run.text("config.yaml")
    if len(text) > 100_000:
        text = f"{text[:100_000]}…"
    return Section("Configuration", [Listing("config.yaml", text, folded=True)] if text else [])


def parameter_table(run: RunFolder, title: str, values: Mapping[str, Any]) -> list[Table]:
    """Parameters with their units, if there are any."""
    rows = [(key, run.unit(key), wording.number(value)) for key, value in values.items()]
    return [Table(title, ("parameter", "unit", "value"), rows, labels=2)] if rows else []


def metric_table(run: RunFolder, summary: pd.DataFrame, title: str = "Metrics") -> Table:
    """One point's rows of the summary."""
    is_single = summary["rollouts"].iloc[0] == 1
    some_diverged = 0 < summary["diverged"].iloc[0] < summary["rollouts"].iloc[0]
    header = ["metric", "unit", "mean", "95% interval", "median", "p95", "worst"]
    rows: list[Sequence[str | Verdict]] = []
    for row in summary.to_dict("records"):
        name, interval = row["metric"], (row["ci_low"], row["ci_high"])
        if is_event(run, name):
            share = wording.number(bool(row["mean"])) if is_single else wording.percent(row["mean"])
            tone = Verdict(share, "bad" if failing_share(run, row) else "plain")
            cells = [name, "", tone, wording.percent_interval(*interval), "", "", "", ""]
        else:
            worst = row["min" if more_is_better(run, name) else "max"]
            factor, unit = handy(row["unit"], row["mean_not_diverged"])
            others = row["p50"], row["p95"], worst, row["mean_not_diverged"]
            cells = [name, unit, *wording.typeset(*mean_of(row, factor))]
            cells += [wording.number(factor * x, 3) for x in others]
        rows.append(cells)
    header = (
        [*header[:2], "value"]
        if is_single
        else header + (["mean of the rest"] if some_diverged else [])
    )
    return Table(title, header, [row[: len(header)] for row in rows], labels=2)


def is_event(run: RunFolder, metric: str) -> bool:
    """Whether the metric is true or false for a rollout."""
    return metric == "diverged" or run.metrics.get(metric, {}).get("is_event", False)


def more_is_better(run: RunFolder, metric: str) -> bool:
    """Which way the metric should go."""
    return run.metrics.get(metric, {}).get("higher_is_better", False)


def failing_share(run: RunFolder, row: Mapping[Any, Any]) -> float:
    """The share of rollouts in which an event, by its row of the summary, went the wrong way."""
    return 1 - row["mean"] if more_is_better(run, row["metric"]) else row["mean"]


def distribution_section(
    run: RunFolder, points: Mapping[int, str], note: str = "", most: int = MOST_METRICS
) -> Section:
    """A histogram of each metric that differs between rollouts, for each labelled point."""
    names = [name for name in run.metrics if not is_event(run, name)]
    count = run.info["study"]["rollouts"]
    samples = {
        label: run.table("rollouts", ["point", *names], [point], min(count, SAMPLE))
        for point, label in points.items()
    }
    differing = [name for name in names if any(x[name].nunique() > 1 for x in samples.values())]
    charts = [
        distributions.histogram(name, run.unit(name), {k: x[name] for k, x in samples.items()})
        for name in differing[:most]
    ]
    notes = [f"Of the first {SAMPLE:,} rollouts."] if count > SAMPLE else []
    if same := [name for name in names if name not in differing]:
        notes.append(f"The same in every rollout: {wording.listed(same)}.")
    return Section("Distributions", charts, note + " ".join(notes))
