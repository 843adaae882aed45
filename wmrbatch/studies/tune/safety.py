"""What gains must have to be recommended: sound margins, and quiet commands at rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wmrbatch.runs.tables import as_columns
from wmrbatch.studies.margins.analysis import Analysis, analyse
from wmrbatch.studies.margins.linear import NoMargins
from wmrbatch.studies.tune.task import Point, Task

STABLE, QUIET = "a stable loop", "no oscillation at rest"
_MOST_UNREST = 0.01  # the commands' change from step to step, as a share of the largest command
_FAR = 10.0  # an excess of an unstable loop, and the most that a stable one counts


class Safety(NamedTuple):
    """Of some points."""

    analyses: Sequence[Analysis]
    excesses: dict[str, np.ndarray]  # each condition holds at 0 and below
    not_run: str = ""  # why not


def assess(task: Task, points: Sequence[Point], fine: bool) -> Safety:
    """In every scenario. Gains that leave the loop open have no margins to miss."""
    try:
        analyses = analyse(dict(task.scenarios), as_columns(points), fine)
    except NoMargins as error:
        return Safety([], {}, error.reason)
    each = [_excesses(task, x) for x in analyses]
    texts = dict.fromkeys(text for found in each for text in found)
    excesses = {text: np.array([x.get(text, -1.0) for x in each]) for text in texts}
    return Safety(analyses, excesses)


def _excesses(task: Task, analysis: Analysis) -> dict[str, float]:
    if not analysis.readings:  # perhaps saturated, in a cycle
        return {QUIET: min(analysis.unrest / _MOST_UNREST - 1, _FAR)}
    worst, required = analysis.worst(), task.settings.tune.margins
    shares = {}
    if required.gain is not None:
        shares[f"gain margin >= {required.gain:g}"] = required.gain, worst["gain_margin"]
    if required.sensitivity is not None:
        peak = worst["peak_sensitivity"]
        shares[f"peak sensitivity <= {required.sensitivity:g}"] = peak, required.sensitivity
    if required.delay is not None:
        delay = required.delay * task.problem.params.time_step
        shares[f"delay margin >= {1000 * delay:g} ms"] = delay, worst["delay_margin"]
    shares[QUIET] = analysis.unrest, _MOST_UNREST
    if not worst["stable"]:  # the sooner it blows up, the worse
        growth = min(max(x.growth for x in analysis.readings), 1e9)
        return {STABLE: float(np.log1p(growth)), **dict.fromkeys(shares, _FAR)}
    return {STABLE: -1.0, **{k: min(a / max(b, 1e-12) - 1, _FAR) for k, (a, b) in shares.items()}}
