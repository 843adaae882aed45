"""What a model hands back: estimates, motion to compare, and settings for `fit.yaml`."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.logs.signals import Log, Signal
from wmrbatch.studies.identify.problem import Values
from wmrbatch.studies.identify.uncertainty import ABSENT, Fit, jackknife

_MOST_FOLDS = 6
_WEAK = 0.2  # a smaller correlation is left out


class Estimate(NamedTuple):
    """One row of `fit.parquet`."""

    parameter: str
    unit: str
    nominal: float
    value: float
    std: float = math.nan
    low: float = math.nan
    high: float = math.nan
    determined: bool = False
    note: str = ""
    follows: Mapping[str, float] = {}  # its error's correlation with each cause; not a column


class Comparison(NamedTuple):
    """Measured signals beside a model of them. The error is the distance between the two."""

    name: str
    unit: str
    signals: tuple[str, ...]
    run: np.ndarray
    t: np.ndarray
    fold: np.ndarray
    measured: np.ndarray  # a column for each signal
    predict: Callable[[Values], np.ndarray]
    fit: Fit
    abscissa: str = "t"
    tolerable: float = 0.0  # an RMS error that is no worry even if the signal hardly changes


@dataclass
class Findings:
    """All that was learnt from the logs."""

    logs: Sequence[Log]
    estimates: list[Estimate] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # by dotted key
    inputs: dict[str, list[Signal]] = field(default_factory=dict)  # to draw, for each run
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def add(self, estimates: Sequence[Estimate]) -> None:
        """Report these estimates, with a warning for each that is undetermined."""
        self.estimates += estimates
        self.warnings += [
            f"the logs do not determine {row.parameter}: {row.note}."
            for row in estimates
            if not row.determined
        ]

    def row(self, name: str) -> Estimate:
        """The estimate of this parameter."""
        return next(row for row in self.estimates if row.parameter == name)

    def mention(self, *rows: Estimate) -> None:
        """Report estimates of what a robot need not have, with no warning."""
        self.estimates += rows

    def adopt(self, key: str, believed: str | None = None) -> None:
        """If `key` is determined, set it and vary it. `believed` tells the estimator the same."""
        if self.row(key).determined:
            self.settings |= dict.fromkeys(filter(None, (key, believed)), self.row(key).value)
            self.vary(key)

    def vary(self, key: str, name: str | None = None) -> None:
        """Let `key` range over its interval, or that of `name`, unless that is next to nothing."""
        row = self.row(name or key)
        if row.high - row.low > 1e-5 * abs(row.value):
            self.settings |= {f"vary.{key}.low": row.low, f"vary.{key}.high": row.high}
            self.settings |= {f"vary.{key}.follows.{x}": y for x, y in row.follows.items()}

    def adopt_delay(self, name: str) -> None:
        """Set `robot.delay`. It is in seconds, and so holds for any control period."""
        row = self.row(name)
        if row.determined:
            self.settings |= {"robot.delay_steps": 0, "robot.delay": max(row.value, 0.0)}
            self.estimates[self.estimates.index(row)] = row._replace(
                low=max(row.low, min(row.value, 0.0))
            )
            if row.value > 0:
                self.vary("robot.delay", name)


def estimate(fit: Fit, name: str) -> Estimate:
    """The row of one unknown."""
    unknown = next(unknown for unknown in fit.problem.unknowns if unknown.name == name)
    value = fit.values[name]
    if unknown not in fit.free:
        reason = fit.reasons.get(name, unknown.advice)
        assumes = f"; the other values assume {value:.4g} {unknown.unit}".rstrip()
        note = reason if reason == ABSENT or not math.isfinite(value) else reason + assumes
        return Estimate(name, unknown.unit, unknown.nominal, value, note=note)
    std, half_width = fit.interval(name)
    low, high = max(value - half_width, unknown.low), min(value + half_width, unknown.high)
    follows = _follows(fit, lambda values: values[name])
    return Estimate(name, unknown.unit, unknown.nominal, value, std, low, high, True, "", follows)


def _follows(fit: Fit, formula: Callable[[Values], Any]) -> dict[str, float]:
    moves = {cause: float(formula(x) - formula(fit.values)) for cause, x in fit.factors.items()}
    whole = math.hypot(*moves.values()) or 1.0
    return {
        re.sub(r"\W+", "_", cause.rpartition(".")[2]): math.trunc(1000 * move / whole) / 1000
        for cause, move in moves.items()
        if abs(move) > _WEAK * whole
    }


def derived(
    fit: Fit, name: str, unit: str, formula: Callable[[Values], Any], needs: Sequence[str]
) -> Estimate:
    """The row of a function of the unknowns, which is determined if any of `needs` is."""
    nominal, value = float(formula(fit.nominal)), float(formula(fit.values))
    held = [u for u in fit.problem.unknowns if u.name in needs and u not in fit.free]
    if len(held) == len(needs):
        return Estimate(
            name, unit, nominal, value, note=fit.reasons.get(held[0].name, held[0].advice)
        )
    std, half_width = jackknife([float(formula(replicate)) for replicate in fit.replicates])
    guessed = " and ".join(u.name for u in held if u.absent is None)
    note = f"assumes the nominal {guessed}" if guessed else ""
    ends = value - half_width, value + half_width
    return Estimate(name, unit, nominal, value, std, *ends, True, note, _follows(fit, formula))


def run_index(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """For the arrays joined end to end, which one each element came from."""
    return np.repeat(np.arange(len(arrays)), [len(array) for array in arrays])


def folds(run: np.ndarray, t: np.ndarray) -> np.ndarray:
    """What is left out together to test a fit: whole runs, or the halves of a single one."""
    return run % _MOST_FOLDS if run.any() else (t > (t.min() + t.max()) / 2).astype(int)
