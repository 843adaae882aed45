"""The tuned gains beside those that a rule, or another program's defaults, would give."""

from typing import Any

import pyarrow as pa

from wmrbatch.runs.run import Run
from wmrbatch.runs.tables import from_rows
from wmrbatch.studies.margins.nyquist import Margins
from wmrbatch.studies.monte_carlo.trajectories import Recorder
from wmrbatch.studies.tune.safety import assess
from wmrbatch.studies.tune.verdict import Verdict

_TABLES = ("rivals", "rival_highlights")


def store_rivals(run: Run, verdict: Verdict) -> list[dict[str, Any]]:
    """Write `rivals`, a row for the chosen gains and then for each rival, and their rollouts.

    A rival has the chosen value of whatever it does not set, and meets the same fresh noise.
    """
    task, problem = verdict.task, verdict.task.problem
    run.store.remove(*(f"{name}.parquet" for name in _TABLES))
    rivals = task.advice.rivals
    keys = dict.fromkeys(key for own in rivals.values() for key in own)
    if not rivals or not keys.keys() <= problem.leaves.keys():
        return []
    chosen = {**{k: problem.leaves[k].value for k in keys}, **verdict.points[verdict.chosen]}
    points = [chosen, *({**chosen, **own} for own in rivals.values())]
    samples = task.simulate(points, task.noise.validation)
    costs, analyses = task.goals.costs(samples), assess(task, points, fine=True).analyses

    rows = []
    for place, name in enumerate(("tuned" if verdict.chosen else "start", *rivals)):
        row = {"gains": name, **{key: points[place][key] for key in keys}}
        row |= {x.column: cost for x, cost in zip(task.goals.objectives, costs[place], strict=True)}
        row |= {metric: samples[metric][place].mean(dtype=float) for metric in task.metrics}
        if all(x.readings for x in analyses) and analyses:
            worst = analyses[place].worst()
            row |= {figure: worst[figure] for figure in ("stable", *Margins._fields)}
        rows.append(row)
    recorder = Recorder(task.monte_carlo(points))
    highlights = [recorder.highlights(place, 0) for place in range(len(points))]
    run.store.write_table("rivals", from_rows(rows, task.units))
    run.store.write_table("rival_highlights", pa.concat_tables(highlights))
    return rows
