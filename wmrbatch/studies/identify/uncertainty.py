"""Intervals by the jackknife over runs or segments, and which unknowns the logs determine.

Neighbouring residuals are correlated, so the textbook covariance is far too small. Whole groups
are left out instead: with θ_g the fit without group g, var θ = (G − 1) / G · Σ (θ_g − mean)², and
the interval follows Student's t with G − 1 degrees of freedom.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.special import stdtrit

from wmrbatch.studies.identify.problem import (
    Problem,
    Unknown,
    Values,
    misfit,
    solve,
    standardised,
)
from wmrbatch.studies.sampling.statistics import CONFIDENCE

FEWEST_RUNS = 4  # with fewer, Student's factor passes 4 and segments say more
SEGMENTS = 12
_MOST_SHARE = 0.95  # of the information on any direction, for a run that may be left out
_CLEARLY_WORSE = 1.25  # of one misfit against another
ABSENT = "the logs show none"
_STUCK = "the fit never left the guess; look for a jump in the clock or the counters"
_ZERO = 1e-6  # a lower bound below this stands for zero, which is an answer
_RIDGE = 1e-12  # relative; a direction with no information then gets a huge variance


class Interval(NamedTuple):
    """A standard error, and the half-width of the confidence interval."""

    std: float
    half_width: float


def jackknife(replicates: Sequence[float] | np.ndarray) -> Interval:
    """The uncertainty of an estimate, from its values with each group left out."""
    degrees = len(replicates) - 1
    if degrees < 1:
        return Interval(math.inf, math.inf)
    std = float(np.std(replicates)) * math.sqrt(degrees)
    return Interval(std, std * float(stdtrit(degrees, 0.5 + CONFIDENCE / 2)))


@dataclass(frozen=True)
class Fit:
    """The best values, and the same with each group left out."""

    problem: Problem
    values: dict[str, float]
    free: list[Unknown]  # the others are held
    replicates: list[dict[str, float]]
    by_runs: bool
    reasons: Mapping[str, str] = field(default_factory=dict)  # why each of those is held
    factors: Mapping[str, Values] = field(default_factory=dict)  # see `_factors`

    @property
    def nominal(self) -> dict[str, float]:
        """The user's guess."""
        return {unknown.name: unknown.nominal for unknown in self.problem.unknowns}

    @property
    def resampling(self) -> str:
        """What was left out in turn, such as '6 runs'."""
        return f"{len(self.replicates)} {'runs' if self.by_runs else self.problem.groups}"

    def interval(self, name: str) -> Interval:
        """The uncertainty of one unknown."""
        return jackknife([replicate[name] for replicate in self.replicates])

    def without_fold(self, fold: int) -> dict[str, float] | None:
        """The values fitted anew with this fold left out; None if only it shows one of them."""
        problem = self.problem
        slopes = problem.model(self.values, self.free)[1]
        used, kept = problem.piece >= 0, (problem.piece >= 0) & (problem.fold != fold)
        shown = [
            x for x in self.free if norm(slopes[x.name][kept]) > 1e-3 * norm(slopes[x.name][used])
        ]
        if any(x.absent is None for x in self.free if x not in shown):
            return None
        start = self.values | {x.name: x.absent for x in self.free if x not in shown}
        return solve(problem, start, shown, kept, ["cauchy"])


def fit(problem: Problem, held: Values | None = None) -> Fit:
    """Fit every unknown that the data determine, but for those `held` at a value.

    The rest keep their nominal value, and a term that the data do not support is absent.
    """
    fixed = dict(held or {})
    reasons: dict[str, str] = {}
    free = [unknown for unknown in problem.unknowns if unknown.name not in fixed]
    values = {unknown.name: unknown.start for unknown in problem.unknowns}
    while free:
        values = solve(problem, values | fixed, free)
        result, doubts = _resample(problem, values, free)
        if not doubts:
            return replace(result, reasons=reasons)
        if _STUCK in doubts.values():  # then no slope can be trusted, and so no other unknown
            reasons |= {x.name: _STUCK for x in free}
            fixed |= {x.name: x.nominal if x.absent is None else x.absent for x in free}
            break
        # Whether a term is there can be judged only once the unknowns can be told apart.
        last = max(reversed(doubts), key=lambda unknown: doubts[unknown] != ABSENT)
        reasons[last.name] = doubts[last]
        free.remove(last)
        fixed[last.name] = _assumed(problem, values, last)
        if doubts[last] != ABSENT:  # the others may have followed it far off
            values |= {unknown.name: unknown.start for unknown in free}
    return Fit(problem, values | fixed, [], [], False, reasons)


def _assumed(problem: Problem, values: Values, unknown: Unknown) -> float:
    """The guess; but where the logs show only that the value is far smaller, that bound."""
    if unknown.absent is not None:
        return unknown.absent
    if unknown.margin and unknown.low > 0 and values[unknown.name] < unknown.margin:
        found, guessed = (
            misfit(problem.model(x, [])[0])
            for x in (values, {**values, unknown.name: unknown.nominal})
        )
        return values[unknown.name] if guessed > _CLEARLY_WORSE * found else unknown.nominal
    return unknown.nominal


def _resample(
    problem: Problem, values: dict[str, float], free: list[Unknown]
) -> tuple[Fit, dict[Unknown, str]]:
    """The fit with its replicates, and why it leaves some unknowns undetermined.

    Each replicate is one Newton step of the Cauchy loss from the full fit. It ignores the bounds,
    so a value that rests on zero still gets an honest interval.
    """
    sizes = np.array([unknown.size(values[unknown.name]) for unknown in free])
    residuals, jacobian = standardised(problem, values, free)
    jacobian = jacobian * sizes
    square = residuals**2
    pull = jacobian * (residuals / (1 + square))[:, None]
    stiff = jacobian * (np.sqrt(np.maximum(1 - square, 0)) / (1 + square))[:, None]
    information = stiff.T @ stiff
    information += np.eye(len(free)) * max(_RIDGE * np.trace(information), _RIDGE)
    group, by_runs = _groups(problem, stiff, information)

    replicates, left_out = [], residuals.copy()
    for index in np.unique(group):
        rows = group == index
        rest = information - stiff[rows].T @ stiff[rows]
        step = -np.linalg.solve(rest, pull[~rows].sum(axis=0)) * sizes
        left_out[rows] += jacobian[rows] @ (step / sizes)
        replicates.append(
            values | {u.name: values[u.name] + d for u, d in zip(free, step, strict=True)}
        )
    covariance = np.linalg.inv(information)
    factors = _factors(values, free, covariance * np.outer(sizes, sizes))
    result = Fit(problem, values, list(free), replicates, by_runs, {}, factors)
    # Residuals are in units of the outlier threshold. If a change of one size stays within it
    # in the sum over all samples, the unknown is not seen at all, however quiet the log is.
    unseen = np.diag(covariance) > 6
    doubts = {
        x: doubt
        for x, hidden in zip(free, unseen, strict=True)
        if (doubt := _doubt(result, x, hidden))
    }
    if not doubts and _guess_is_better(result, misfit(left_out) / max(misfit(residuals), 1e-300)):
        doubts[free[-1]] = "the fit predicts data that it has not seen worse than the guess does"
    return result, doubts


def _doubt(result: Fit, unknown: Unknown, is_unseen: bool) -> str:
    """Why an unknown is undetermined, if it is."""
    value, half_width = result.values[unknown.name], result.interval(unknown.name).half_width
    size = unknown.size(value)
    if is_unseen or half_width > size:
        return unknown.advice
    if unknown.absent is not None and abs(value - unknown.absent) <= max(half_width, 1e-3 * size):
        return ABSENT
    if value > unknown.high - 0.01 * size:
        return f"the fit ran to its upper bound, {unknown.high:.3g}; {unknown.advice}"
    if value < unknown.low + 0.01 * size and not (unknown.margin and 0 <= unknown.low < _ZERO):
        return f"the fit ran to its lower bound, {unknown.low:.3g}; {unknown.advice}"
    if abs(value - unknown.nominal) < 0.01 * size and _is_rugged(result, unknown):
        return _STUCK
    return ""


def _is_rugged(result: Fit, unknown: Unknown) -> bool:
    """Whether a small step changes the residuals far less than their slopes promise."""
    problem, values, name = result.problem, result.values, unknown.name
    step = 0.02 * unknown.size(values[name])
    here, slopes = problem.model(values, [unknown])
    change = problem.model(values | {name: values[name] + step}, [])[0] - here
    return any(
        max(10 * norm(change[rows]), norm(here[rows])) < step * norm(slopes[name][rows])
        for rows in (problem.channel == x for x in range(len(problem.resolution)))
    )


def _guess_is_better(result: Fit, growth: float) -> bool:
    """`growth` is the misfit of the groups that were left out, over that of the fit."""
    problem = result.problem
    fitted, guessed = (
        misfit(problem.model(x, [])[0][problem.piece >= 0]) for x in (result.values, result.nominal)
    )
    return growth * fitted > _CLEARLY_WORSE * max(guessed, min(problem.resolution))


def _factors(values: Values, free: Sequence[Unknown], covariance: np.ndarray) -> dict[str, Values]:
    """The values moved a little along each of some independent causes of their errors."""
    scale = np.sqrt(np.diag(covariance))
    lower = np.linalg.cholesky(covariance / np.outer(scale, scale) + 1e-9 * np.eye(len(free)))
    steps = 1e-3 * scale * lower.T
    return {
        cause.name: {
            **values,
            **{x.name: values[x.name] + d for x, d in zip(free, step, strict=True)},
        }
        for cause, step in zip(free, steps, strict=True)
    }


def _groups(
    problem: Problem, jacobian: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The group of each residual, and whether the groups are the runs.

    Runs are used when there are enough and none is indispensable. Otherwise the logs are cut into
    consecutive segments that each hold the same share of the information.
    """
    used = problem.piece >= 0
    run, piece = problem.run[used], problem.piece[used]
    whitened = np.linalg.solve(np.linalg.cholesky(information), jacobian.T).T
    shares = [norm(whitened[run == index], 2) ** 2 for index in np.unique(run)]
    if len(shares) >= FEWEST_RUNS and max(shares) < _MOST_SHARE:
        return run, True
    if len(np.unique(piece)) <= SEGMENTS:
        return piece, False
    leverage = np.bincount(piece, (whitened**2).sum(axis=1)) + _RIDGE
    progress = (np.cumsum(leverage) - leverage / 2) / leverage.sum()
    return (progress * SEGMENTS).astype(int)[piece], False
