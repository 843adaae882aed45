"""A tuning's gains beside those of rules, or of another program's defaults."""

import dataclasses

from wmrbatch.report import wording
from wmrbatch.report.contents.movement import comparison_charts, read_noise_free
from wmrbatch.report.document import Item, Section, Table
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import handy

_LEFT_OUT = ("gains", "lower_gain_margin", "crossover")
_CHARTS = 3


def section(run: RunFolder) -> Section:
    """A column for each set of gains, and their runs without noise."""
    table, units = run.table("rivals"), run.units("rivals")
    if table.empty:
        return Section("Beside other gains", [])
    rows = []
    for name in (name for name in units if name not in _LEFT_OUT):
        factor, unit = handy(units[name], *table[name])
        values = table[name] if factor == 1 else factor * table[name]
        rows.append((name, unit, *(wording.number(x, 3) for x in values)))
    names = list(table["gains"])
    motion = read_noise_free(run, "rival_highlights", names)
    if len(names) == 2:  # the second of a pair has the colour of the tuned gains
        motion = dataclasses.replace(motion, ensembles=motion.ensembles[::-1])
    note = "All on the same plant, spread and fresh noise. The plots are of the run without noise."
    items: list[Item] = [
        *comparison_charts(motion)[:_CHARTS],
        Table("", ("", "unit", *names), rows, 2),
    ]
    return Section(f"Beside {' and '.join(names[1:])}", items, note)
