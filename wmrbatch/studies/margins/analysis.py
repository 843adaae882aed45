"""The margins of each loop, at each operating point, for some sets of gains."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from wmrbatch.engine.problem import Columns, Problem
from wmrbatch.studies.margins.linear import ClosedLoop, NoMargins, linearise, opened
from wmrbatch.studies.margins.nyquist import Margins, margins_of
from wmrbatch.studies.margins.response import respond

ALL = "all"
# A mode that nothing controls, such as a standing robot's sideways error, neither grows nor decays.
_NEUTRAL = 0.02  # the growth over a whole run that still counts as none
_HIGHER_IS_WORSE = ("peak_sensitivity", "lower_gain_margin")


class Reading(NamedTuple):
    """One loop at one operating point."""

    operating_point: str
    loop: str
    growth: float  # above 0 if it is unstable
    margins: Mapping[str, float]


class Analysis(NamedTuple):
    """Of one set of gains. A point where the loop is open has no readings."""

    readings: list[Reading]
    unrest: float  # see `linear.linearise`
    models: Mapping[str, tuple[ClosedLoop, int]]  # by operating point, with this set's place

    def worst(self, loop: str | None = None) -> dict[str, Any]:
        """Each figure at the point where it is worst; without a loop, in any."""
        own = [x for x in self.readings if loop in (None, x.loop)]
        figures = {
            name: (np.max if name in _HIGHER_IS_WORSE else np.min)([x.margins[name] for x in own])
            for name in Margins._fields
        }
        tightest = min(own, key=lambda x: x.margins["phase_margin"])
        sharpest = max(own, key=lambda x: (x.margins["peak_sensitivity"], x.growth))
        figures["crossover"] = tightest.margins["crossover"]
        return {
            "stable": all(x.growth <= 0 for x in own),
            **{name: float(x) for name, x in figures.items()},
            "worst_at": sharpest.operating_point,
        }


def analyse(problems: Mapping[str, Problem], points: Columns, fine: bool = True) -> list[Analysis]:
    """Each point in all the problems. A search does without `fine`, and is within a few percent."""
    count = len(next(iter(points.values()), [None]))
    found = [Analysis([], 0.0, {}) for _ in range(count)]
    for scenario, problem in problems.items():
        for members, part, values in problem.for_margins.split(points):
            loops, unrest = linearise(part, values)
            named = {x + f" in {scenario}" * (len(problems) > 1): y for x, y in loops.items()}
            each = [_readings(name, loop, fine) for name, loop in named.items()]
            for place, member in enumerate(members):
                readings, most, models = found[member]
                found[member] = Analysis(
                    readings + [x for own in each for x in own[place]],
                    max(most, float(unrest[place])),
                    {**models, **{name: (loop, place) for name, loop in named.items()}},
                )
    return found


def require_feedback(analysis: Analysis) -> None:
    """Raises `NoMargins` for a loop that is open at every operating point."""
    if not analysis.readings:
        raise NoMargins("the controller's outputs do not depend on what it measures.")


def _readings(name: str, loop: ClosedLoop, fine: bool) -> list[list[Reading]]:
    if not loop.loops:
        return [[] for _ in loop.model.a]
    count, lowest, aliases = (400, 0.01, 7) if fine else (56, 1.0, 1)
    response = respond(loop, count, lowest / loop.duration, aliases, at_poles=fine)
    growth = response.growth * loop.duration - _NEUTRAL
    gain = np.diagonal(response.sensitivity[:, :, 0, :, 0], axis1=2, axis2=3) - 1
    is_closed = np.abs(gain).max(axis=(1, 2)) > 1e-9
    places = {ALL: None} | {x: place for place, x in enumerate(loop.loops)}
    margins = {x: margins_of(response, place, growth <= 0)._asdict() for x, place in places.items()}
    for variant in np.flatnonzero(growth <= 0).tolist() if fine and loop.rows > 1 else ():
        for key, place in places.items():
            gains = margins[key]["gain_margin"]
            gains[variant] = _first_unstable_gain(loop, variant, place, gains[variant])
    return [
        [
            Reading(name, x, growth[k], {key: y[k] for key, y in own.items()})
            for x, own in margins.items()
        ]
        * bool(closed)
        for k, closed in enumerate(is_closed)
    ]


def _first_unstable_gain(loop: ClosedLoop, variant: int, place: int | None, guess: float) -> float:
    """By the poles of a whole cycle. Aliases can make crossings too narrow for any grid."""
    a, b, c, d, cycle = opened(loop, variant)
    is_scaled = np.tile([place in (None, k) for k in range(len(loop.loops))], loop.rows)

    def growth(factor: float) -> float:
        gains = np.where(is_scaled, factor, 1.0)
        closed = a - b * gains @ np.linalg.solve(np.eye(len(d)) + d * gains, c)
        return np.log(np.abs(np.linalg.eigvals(closed)).max()) * loop.duration / cycle - _NEUTRAL

    for low, high in itertools.pairwise(np.geomspace(1, 1.2 * min(guess, 1e3), 12)):
        if growth(high) > 0:
            return brentq(growth, low, high, rtol=1e-4) if growth(low) < 0 else low
    return guess
