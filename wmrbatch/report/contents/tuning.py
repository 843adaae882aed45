"""The report of a tuning: the verdict, before and after, the stress test and the search."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd

from wmrbatch.core.forms import Form
from wmrbatch.report import wording
from wmrbatch.report.charts import bars, search
from wmrbatch.report.contents import common, margins, rivals
from wmrbatch.report.contents.movement import key_to, motion_sections, read_motion
from wmrbatch.report.document import Document, Item, Listing, Section, Table, Verdict
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import handy, is_a_base

# What the search's winner is called: only an improvement is "tuned".
WINNER = {"improved": "tuned", "unchanged": "best found", "infeasible": "nearest"}
_TONES: dict[str, Any] = {"improved": "good", "better": "good", "infeasible": "bad", "worse": "bad"}
_RELATIONS = {"<=": "≤", ">=": "≥"}
_MOST_PARAMETERS = 12
_HISTOGRAMS = 3


def document(run: RunFolder) -> Document:
    """What tuning found, and the evidence."""
    tuning = _Tuning(run)
    facts = tuning.facts
    page = common.begin(run, f"{wording.counted(facts['trials'], 'trial')} of {facts['sampler']}")
    tone: Any = "bad" if run.info.get("infeasible") else _TONES.get(facts["outcome"], "plain")
    page.verdicts, names = (
        [Verdict(facts["headline"], tone)],
        {"start": "start", "tuned": tuning.winner},
    )
    page.verdicts += tuning.robustness()
    page.answer = [tuning.gains(), *tuning.limits(), *margins.margin_tables(run, names)]
    page.answer.append(tuning.comparison("all"))
    motion = read_motion([(run, 0, "start"), (run, 1, tuning.winner)])
    if motion and facts["outcome"] != "unchanged":
        motion = dataclasses.replace(motion, focus=len(motion.ensembles) - 1)
    scenario = (
        f"The first scenario ({facts['scenarios'][0]}). " if len(facts["scenarios"]) > 1 else ""
    )
    scenarios = [x for x in tuning.compared["scenario"].unique() if x != "all"]
    files = [name for name in ("best.yaml", "nearest.yaml") if run.text(name)]
    page.sections = [
        tuning.trade_offs(),
        *motion_sections(motion, scenario + key_to(motion, run), "Before and after")[:1],
        rivals.section(run),
        _forms(run),
        Section("Scenarios", [tuning.comparison(scenario) for scenario in scenarios[:20]]),
        margins.frequency_section(run, names),
        tuning.moves(),
        tuning.stress(),
        tuning.search(),
        common.distribution_section(run, {0: "start", 1: tuning.winner}, scenario, _HISTOGRAMS),
        Section("Problem file", [Listing(name, run.text(name)) for name in files]),
    ]
    return page


def _forms(run: RunFolder) -> Section:
    forms = (Form(**plain) for plain in run.info.get("forms", ()))
    tables = [Table("", x.header, x.rows, note=x.equation) for x in forms]
    return Section("Gains to type in", tables, "A column for each unit that speed is measured in.")


class _Tuning:
    """A tuning's tables, and the parts of its report."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.facts = run, run.info["tuning"]
        self.winner = WINNER[self.facts["outcome"]]
        self._columns = "unit", "start", self.winner, "paired difference", "verdict"
        self.compared, self.stressed = run.table("comparison"), run.table("stress")
        self.objectives = {x["column"]: x for x in self.facts["objectives"]}
        self.searched = [x for x in self.facts["parameters"] if x["low"] is not None]
        wanted = [
            "trial",
            "state",
            "feasible",
            *self.objectives,
            *(x["key"] for x in self.searched),
        ]
        trials = run.table("trials", wanted).dropna(subset=list(self.objectives))
        self.trials = trials.astype({"feasible": bool}).sort_values("trial")

    def label(self, column: str) -> str:
        """An objective's axis label. A long formula is left to the table."""
        label, unit = self.objectives[column]["label"], self.objectives[column]["unit"]
        return wording.with_unit(label if len(label) <= 24 else column.replace("_", " "), unit)

    def robustness(self) -> list[Verdict]:
        """Whether the gains that the run ends with pass their checks."""
        if "checks" in self.facts:  # format 1 has only the stress test
            tones = {"FRAGILE": "bad", "Not run": "plain"}
            return [Verdict(x, tones.get(x[:7], "good")) for x in self.facts["checks"]]  # type: ignore[arg-type]
        column = "start" if self.facts["outcome"] == "unchanged" else "tuned"
        gains = f"The {'starting' if column == 'start' else self.winner} gains"
        if self.facts["fragile"]:
            reasons = [reason.rstrip(".") for reason in self.facts["fragile_because"]]
            more = f"; and {len(reasons) - 3} more cases" if len(reasons) > 3 else ""
            return [Verdict(f"{gains} are fragile. {'; '.join(reasons[:3])}{more}.", "bad")]
        if self.facts["outcome"] == "infeasible":
            return []
        text = f"{gains} pass the stress test"
        if (self.stressed["kind"] == "gain").any():
            text += f", and can all grow by a factor of {self._factor(column)}"
        return [Verdict(f"{text}.", "good")]

    def _factor(self, column: str) -> str:
        margin = self.facts["gain_margin"]
        return ("at least " if margin[column] >= margin["searched_to"] else "") + wording.number(
            margin[column], 3
        )

    def gains(self) -> Table:
        """Each parameter before and after."""
        rows = [
            (
                *(x["key"], x["unit"], wording.number(x["start"]), wording.number(x["tuned"])),
                f"{x['range']}, at its {x['at_bound']} end" if x["at_bound"] else x["range"],
            )
            for x in self.facts["parameters"]
        ]
        return Table("Gains", ("parameter", "unit", "start", self.winner, "searched"), rows, 2)

    def limits(self) -> list[Table]:
        """Each limit, met or missed."""

        def judged(row: Any, column: str) -> Verdict:
            is_met = row[f"{column}_met"]
            text = f"{wording.number(row[column], 3)}, {'met' if is_met else 'missed'}"
            return Verdict(text, "good" if is_met else "bad")

        rows: list[Any] = [
            (
                f"{row['statistic']} of {row['metric']}",
                f"{_RELATIONS[row['relation']]} {wording.quantity(row['bound'], row['unit'])}",
                *(judged(row, column) for column in ("start", "tuned")),
            )
            for row in self.run.table("limits").to_dict("records")
        ]
        header, note = ("of", "limit", "start", self.winner), "In the worst scenario or move."
        return [Table("Limits", header, rows, 2, note)] if rows else []

    def comparison(self, scenario: str) -> Table:
        """The objectives and every metric before and after, with their intervals."""
        rows = [
            (row["metric"], *_compared(row))
            for row in self.compared[self.compared["scenario"] == scenario].to_dict("records")
            if row["metric"] in self.run.metrics or not self._is_a_mean(row["metric"])
        ]
        header = ("metric", *self._columns)
        if scenario != "all":
            return Table(scenario, header, rows, labels=2)
        count = wording.counted(self.facts["rollouts"]["validation"], "rollout")
        notes = [
            f"{column} is the {self.facts['risk']} of {objective['label']}."
            for column, objective in self.objectives.items()
            if not self._is_a_mean(column)
        ]
        count += " in all scenarios together" * (len(self.facts["scenarios"]) > 1)
        notes.append(f"Metrics are means on fresh noise, with 95% intervals, over {count}.")
        return Table("Before and after", header, rows, 2, " ".join(notes))

    def _is_a_mean(self, column: str) -> bool:
        """Whether an objective only repeats a metric's row."""
        return self.facts["risk"] == "mean" and self.objectives[column]["label"] in self.run.metrics

    def moves(self) -> Section:
        """The first objective's first metric, in each further move."""
        table = self.run.table("moves")
        if table.empty:
            return Section("Other moves", [])
        table = table[(table["scenario"] != "all") & (table["metric"] == self.facts["metric"])]
        rows = [
            (
                row["scenario"],
                "never seen" if row["scenario"] in self.facts["unseen"] else "searched",
                *_compared(row),
            )
            for row in table.to_dict("records")
        ]
        header = "move", "", *self._columns
        return Section("Other moves", [Table(self.facts["metric"], header, rows, 3)])

    def stress(self) -> Section:
        """The first objective in each stress case, and as the gains grow."""
        if self.stressed.empty:
            return Section("Stress test", [])
        is_ladder, label = self.stressed["kind"] == "gain", self.label(next(iter(self.objectives)))
        cases = self.stressed[~is_ladder].to_dict("records")
        rows: list[Any] = [(x["case"], _outcome(x, "start"), _outcome(x, "tuned")) for x in cases]
        items: list[Item] = []
        if is_ladder.any():
            required = self.facts["gain_margin"]["required"]
            factors = (self._gain_margin(column) for column in ("start", "tuned"))
            rows.append((f"gain margin ({wording.number(required)} needed)", *factors))
            ladder = self.stressed[is_ladder].sort_values("factor")
            items.append(
                search.gain_ladder(ladder, label, {"start": "start", "tuned": self.winner})
            )
        table = Table(f"{label} in each case", ("case", "start", self.winner), rows, columns=2)
        note = f"Each case has {wording.counted(self.facts['rollouts']['stress'], 'rollout')}."
        return Section("Stress test", [table, *items], note)

    def _gain_margin(self, column: str) -> Verdict:
        margin = self.facts["gain_margin"]
        if margin[column] >= margin["required"]:
            return Verdict(self._factor(column))
        return Verdict(f"{self._factor(column)}, too small", "bad")

    def search(self) -> Section:
        """Progress, which parameters mattered, and the score against each."""
        first, is_single = next(iter(self.objectives)), len(self.objectives) == 1
        items: list[Item] = [
            search.progress(self.trials, column, self.label(column), 2 if is_single else 1)
            for column in self.objectives
        ]
        if len(importance := self.run.table("importance")):
            top = importance.sort_values("importance", ascending=False)[: bars.MOST_ROWS]
            shares = {"": bars.Estimates(100 * top["importance"])}
            items.append(bars.bar_chart("Importance", list(top["parameter"]), "share [%]", shares))
        for known in self.searched[:_MOST_PARAMETERS]:
            key = known["key"]
            labels = wording.with_unit(key.rpartition(".")[2], known["unit"]), self.label(first)
            items.append(
                search.scores(self.trials, key, labels, first, known | {"tuned_label": self.winner})
            )
        count = wording.counted(self.facts["rollouts"]["search"], "rollout")
        return Section(
            "Search", items, f"Each trial has the same {count}. The very worst are off scale."
        )

    def trade_offs(self) -> Section:
        """The Pareto front, for each pair of objectives and as a table."""
        front = self.run.table("pareto")
        if front.empty:
            return Section("Pareto front", [])
        overall = self.compared[self.compared["scenario"] == "all"]
        start = dict(zip(overall["metric"], overall["start"], strict=True))
        pairs = list(itertools.combinations(self.objectives, 2))[:6]
        size = (2, 2) if len(pairs) == 1 else (1, 1)
        charts = [
            search.pareto(self.trials, front, {x: self.label(x) for x in pair}, start, size)
            for pair in pairs
        ]
        note = "The front and the start are scored on fresh noise, the trials on the search's."
        return Section("Pareto front", [*charts, self._front_table(front)], note)

    def _front_table(self, front: pd.DataFrame) -> Table:
        front = front.sort_values(next(iter(self.objectives)))
        every = -(-len(front) // 24)
        shown = front[(np.arange(len(front)) % every == 0) | front["knee"]]
        keys = [x["key"] for x in self.facts["parameters"] if x["key"] in front]
        rows = [
            (
                Verdict(f"{row['trial']}, knee", "good") if row["knee"] else str(row["trial"]),
                *(wording.number(row[column]) for column in (*self.objectives, *keys)),
            )
            for row in shown.to_dict("records")
        ]
        note = f"{len(shown)} of the {len(front)} in pareto.parquet." if every > 1 else ""
        return Table("", ("trial", *map(self.label, self.objectives), *keys), rows, note=note)


def _compared(row: Any) -> list[Any]:
    """The unit, the three estimates and the verdict."""
    factor, unit = handy(row["unit"], row["start"], row["tuned"])
    estimates = (
        wording.estimate(row[x], row[f"{x}_low"], row[f"{x}_high"], factor)
        for x in ("start", "tuned", "difference")
    )
    text, base = row["verdict"], abs(row["start"])
    is_known = is_a_base(base, row["start_low"], row["start_high"])
    if (
        text != "same"
        and is_known
        and np.isfinite(row["difference"])
        and row["statistic"] != "probability"
    ):
        text += f" by {wording.number(100 * abs(row['difference']) / base, 2)}%"
    unit = "share" if row["statistic"] == "probability" else unit
    return [unit, *estimates, Verdict(text, _TONES.get(row["verdict"], "plain"))]


def _outcome(row: Any, column: str) -> Verdict:
    if row[f"{column}_passed"]:
        return Verdict(f"{wording.number(row[column], 3)}, passes")
    return Verdict(f"{wording.number(row[column], 3)}, fails: {row[f'{column}_reason']}", "bad")
