"""The report of a sensitivity study: Sobol bars, before all that a plain run shows."""

import pandas as pd

from wmrbatch.report import wording
from wmrbatch.report.charts import bars
from wmrbatch.report.contents import common, simulation
from wmrbatch.report.document import Chart, Document, Section, Table, Verdict
from wmrbatch.report.source import RunFolder

_KINDS = {"first_order": "alone (first order)", "total": "with interactions (total)"}


def document(run: RunFolder) -> Document:
    """Which parameter explains how much of each metric's variance."""
    page, indices = simulation.document(run), run.table("sensitivity")
    known = indices.dropna(subset="total")
    if known.empty:
        page.verdicts.insert(0, Verdict("No metric has a finite variance to explain.", "bad"))
        return page
    headline = known["metric"].iloc[0]
    first = known[known["metric"] == headline].sort_values("total", ascending=False)
    top = first.iloc[0]
    text = f"{top['parameter']} matters most: with its interactions it explains "
    text += f"{min(top['total'], 1):.0%} of the variance of {headline}."
    page.verdicts.insert(0, Verdict(text))
    page.answer.insert(0, _table(headline, first))

    order = first["parameter"][: bars.MOST_ROWS]  # the same in every chart
    by_metric = list(known.groupby("metric", sort=False))[: common.MOST_METRICS]
    charts = [_chart(str(name), rows.set_index("parameter").loc[order]) for name, rows in by_metric]
    note = "Black lines are 95% intervals; an estimate can stray below 0 or above 1."
    if unknown := [name for name in indices["metric"].unique() if name not in set(known["metric"])]:
        note += f" Constant or diverged, so without indices: {wording.listed(unknown)}."
    page.sections.insert(0, Section("Sobol indices", charts, note))
    return page


def _chart(metric: str, rows: pd.DataFrame) -> Chart:
    series = {
        name: bars.Estimates(rows[kind], rows[f"{kind}_low"], rows[f"{kind}_high"])
        for kind, name in _KINDS.items()
    }
    return bars.bar_chart(metric, list(rows.index), "share of the variance", series)


def _table(metric: str, rows: pd.DataFrame) -> Table:
    def cell(row: dict, kind: str) -> str:
        value, low, high = (round(row[f"{kind}{end}"], 2) for end in ("", "_low", "_high"))
        return f"{value + 0:.2f} ± {max((high - low) / 2, 0.01):.2f}".replace("-", "−")

    cells = [(x["parameter"], *(cell(x, kind) for kind in _KINDS)) for x in rows.to_dict("records")]
    return Table(f"Share of the variance of {metric}", ("parameter", *_KINDS.values()), cells)
