"""The report of `margins`, and the section that a tuning's report shares with it."""

from collections.abc import Mapping
from typing import Any

from wmrbatch.report import wording
from wmrbatch.report.charts.frequency import frequency_charts
from wmrbatch.report.contents import common
from wmrbatch.report.document import Document, Section, Table, Verdict
from wmrbatch.report.source import RunFolder

_FIGURES = {
    **{"gain_margin": ("gain margin", 1), "phase_margin": ("phase margin [°]", 1)},
    **{"delay_margin": ("delay margin [ms]", 1000), "peak_sensitivity": ("peak sensitivity", 1)},
}
_USUAL_PEAK = 2.0


def document(run: RunFolder) -> Document:
    """How far the given gains are from instability."""
    page, facts, names = common.begin(run), run.info["margins"], {"given": "given"}
    page.verdicts = [Verdict(f"Infeasible: {text}", "bad") for text in run.info["infeasible"]]
    page.verdicts.append(Verdict(facts["headline"], "plain" if facts["stable"] else "bad"))
    page.answer = margin_tables(run, names)
    each = _table("", run.table("operating_points").to_dict("records"), names, "operating_point")
    page.sections = [frequency_section(run, names), Section("Operating points", [each])]
    return page


def margin_tables(run: RunFolder, names: Mapping[str, str]) -> list[Table]:
    """Each loop's margins where they are worst, for the `names` of the gains."""
    rows = run.table("margins").to_dict("records")
    return [_table("Stability margins", rows, names, "worst_at")] if rows else []


def frequency_section(run: RunFolder, names: Mapping[str, str]) -> Section:
    """The Bode and Nyquist plots."""
    table = run.table("frequency_response")
    if table.empty:
        return Section("Frequency response", [])
    points = table.groupby("gains", sort=False)["operating_point"].first()
    where = ", ".join(f"{names[gains]} {point}" for gains, point in points.items())
    note = (
        "The loop L is cut at the controller's outputs, with friction, quantisation and saturation "
        f"lifted. A line is one of its eigenvalues, where the sensitivity peaks highest: {where}."
    )
    return Section("Frequency response", frequency_charts(table, names, _USUAL_PEAK), note)


def _table(title: str, rows: list[Any], names: Mapping[str, str], where: str) -> Table:
    def figures(row: Any) -> list[Any]:
        if not row["stable"]:
            return [Verdict("unstable", "bad")] * len(_FIGURES)
        return [wording.number(scale * row[name], 3) for name, (_, scale) in _FIGURES.items()]

    if len({row["loop"] for row in rows}) == 2:  # one loop is all of them
        rows = [row for row in rows if row["loop"] != "all"]
    cells = [(names[row["gains"]], row["loop"], row[where], *figures(row)) for row in rows]
    header = "gains", "loop", where.replace("_", " "), *(label for label, _ in _FIGURES.values())
    return Table(title, header, cells, labels=3)
