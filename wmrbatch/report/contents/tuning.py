"""The report of a tuning: the verdict, before and after, the stress test and the search."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import bars, search
from wmrbatch.report.contents import common
from wmrbatch.report.contents.movement import key_to, motion_sections, read_motion
from wmrbatch.report.document import Document, Item, Listing, Section, Table, Verdict
from wmrbatch.report.source import RunFolder

# What the search's winner is called: only an improvement is "tuned".
WINNER = {"improved": "tuned", "unchanged": "best found", "infeasible": "nearest"}
_TONES: dict[str, Any] = {"improved": "good", "better": "good", "infeasible": "bad", "worse": "bad"}
_MOST_PARAMETERS = 12


def document(run: RunFolder) -> Document:
    """What tuning found, and the evidence."""
    tuning = _Tuning(run)
    facts = tuning.facts
    page = common.begin(run, f"{wording.counted(facts['trials'], 'trial')} of {facts['sampler']}")
    page.verdicts = [Verdict(facts["headline"], _TONES.get(facts["outcome"], "plain"))]
    page.verdicts += tuning.robustness()
    page.answer = [tuning.gains(), *tuning.limits(), tuning.comparison("all")]
    motion = read_motion([(run, 0, "start"), (run, 1, tuning.winner)])
    if motion and facts["outcome"] != "unchanged":
        motion = dataclasses.replace(motion, focus=len(motion.ensembles) - 1)
    scenario = f"In the scenario {facts['scenarios'][0]}. " if len(facts["scenarios"]) > 1 else ""
    scenarios = [x for x in tuning.compared["scenario"].unique() if x != "all"]
    files = [name for name in ("best.yaml", "nearest.yaml") if run.text(name)]
    page.sections = [
        tuning.trade_offs(),
        *motion_sections(motion, scenario + key_to(motion, run), "Before and after"),
        Section("Scenarios", [tuning.comparison(scenario) for scenario in scenarios[:20]]),
        tuning.stress(),
        tuning.search(),
        common.distribution_section(run, {0: "start", 1: tuning.winner}),
        Section("Problem file", [Listing(name, run.text(name)) for name in files]),
    ]
    return page


class _Tuning:
    """A tuning's tables, and the parts of its report."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.facts = run, run.info["tuning"]
        self.winner = WINNER[self.facts["outcome"]]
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
        """Whether the winner passes the stress test."""
        if self.facts["fragile"]:
            reasons = "; ".join(reason.rstrip(".") for reason in self.facts["fragile_because"])
            return [Verdict(f"Fragile: {reasons}.", "bad")]
        if self.facts["outcome"] != "improved" or self.stressed.empty:
            return []
        return [Verdict(f"The tuned gains pass the stress test{self._margin()}.", "good")]

    def _margin(self) -> str:
        margin = self.facts["gain_margin"]
        if not margin or margin.get("tuned") is None:
            return ""
        return f", and can all grow by a factor of {self._factor('tuned')} before the loop fails"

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
                Verdict(f"{x['range']}, at its {x['at_bound']} end", "bad")
                if x["at_bound"]
                else x["range"],
            )
            for x in self.facts["parameters"]
        ]
        return Table("Gains", ("parameter", "unit", "start", self.winner, "searched"), rows, 2)

    def limits(self) -> list[Table]:
        """Each limit, met or missed."""

        def judged(row: Any, column: str) -> Verdict:
            is_met = row[f"{column}_met"]
            text = f"{wording.number(row[column])}, {'met' if is_met else 'missed'}"
            return Verdict(text, "good" if is_met else "bad")

        rows = [
            (
                f"{row['statistic']} of {row['metric']}",
                f"{'≤' if row['relation'] == '<=' else '≥'} {wording.quantity(row['bound'], row['unit'])}",
                *(judged(row, column) for column in ("start", "tuned")),
            )
            for row in self.run.table("limits").to_dict("records")
        ]
        return [Table("Limits", ("of", "limit", "start", self.winner), rows, 2)] if rows else []

    def comparison(self, scenario: str) -> Table:
        """The objectives and every metric before and after, with their intervals."""
        rows = [
            (
                self.objectives.get(row["metric"], {"label": row["metric"]})["label"],
                row["unit"],
                *(_estimate(row, column) for column in ("start", "tuned", "difference")),
                Verdict(row["verdict"], _TONES.get(row["verdict"], "plain")),
            )
            for row in self.compared[self.compared["scenario"] == scenario].to_dict("records")
        ]
        header = ("", "unit", "start", self.winner, "paired difference", "")
        if scenario != "all":
            return Table(scenario, header, rows, labels=2)
        count = wording.counted(self.facts["rollouts"]["validation"], "rollout")
        note = f"On {count} of noise that the search never saw, with 95% intervals in brackets. "
        note += f"An objective is the {self.facts['risk']} over rollouts, and a metric is the mean."
        return Table("Before and after", header, rows, 2, note)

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
            margins = (self._gain_margin(column) for column in ("start", "tuned"))
            rows.append((f"gain margin ({wording.number(required)} needed)", *margins))
            ladder = self.stressed[is_ladder].sort_values("factor")
            items.append(
                search.gain_ladder(ladder, label, {"start": "start", "tuned": self.winner})
            )
        table = Table(f"{label} in each case", ("case", "start", self.winner), rows)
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
            search.progress(self.trials, column, self.label(column), "Progress", 1 + is_single)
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


def _estimate(row: Any, column: str) -> str:
    interval = wording.interval(row[f"{column}_low"], row[f"{column}_high"])
    is_exact = interval == wording.MISSING or row[f"{column}_low"] == row[f"{column}_high"]
    return wording.number(row[column]) + (f" ({interval})" if not is_exact else "")


def _outcome(row: Any, column: str) -> Verdict:
    if row[f"{column}_passed"]:
        return Verdict(f"{wording.number(row[column])}, passes")
    return Verdict(f"{wording.number(row[column])}, fails: {row[f'{column}_reason']}", "bad")
