"""Intervals by the jackknife over runs or segments, and which unknowns the logs determine.

Neighbouring residuals are correlated, so the textbook covariance is far too small. Whole groups
are left out instead: with θ_g the fit without group g, var θ = (G − 1) / G · Σ (θ_g − mean)², and
the interval follows Student's t with G − 1 degrees of freedom.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.special import stdtrit

from wmrbatch.studies.identify.problem import (
    Problem,
    Unknown,
    Values,
    evaluate,
    solve,
    standardised,
)

CONFIDENCE = 0.95
FEWEST_RUNS = 4  # with fewer, Student's factor passes 4 and segments say more
SEGMENTS = 12
_MOST_SHARE = 0.95  # of the information on any direction, for a run that may be left out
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
    free: list[Unknown]  # the others are held at their nominal values
    replicates: list[dict[str, float]]
    by_runs: bool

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

    def without_fold(self, fold: int) -> dict[str, float]:
        """The values fitted anew with this fold left out. What only it showed is nominal again."""
        problem = self.problem
        slopes = evaluate(problem.residuals, self.values, problem.data)[1]
        used, kept = problem.piece >= 0, (problem.piece >= 0) & (problem.fold != fold)
        free = [
            unknown
            for unknown in self.free
            if norm(slopes[unknown.name][kept]) > 1e-3 * norm(slopes[unknown.name][used])
        ]
        start = self.nominal | {unknown.name: self.values[unknown.name] for unknown in free}
        return solve(problem, start, free, kept, ["cauchy"])


def fit(problem: Problem, held: Sequence[str] = ()) -> Fit:
    """Fit every unknown that the data determine. The rest, and `held`, keep their nominal value."""
    free = [unknown for unknown in problem.unknowns if unknown.name not in held]
    nominal = {unknown.name: unknown.nominal for unknown in problem.unknowns}
    while free:
        values = solve(problem, nominal | {unknown.name: unknown.start for unknown in free}, free)
        result, vague = _resample(problem, values, free)
        if not vague:
            return result
        free.remove(vague[-1])
    return Fit(problem, nominal, [], [], by_runs=False)


def _resample(
    problem: Problem, values: dict[str, float], free: list[Unknown]
) -> tuple[Fit, list[Unknown]]:
    """The fit with its replicates, and the unknowns that it leaves undetermined.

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

    replicates = []
    for index in np.unique(group):
        rows = group == index
        rest = information - stiff[rows].T @ stiff[rows]
        step = -np.linalg.solve(rest, pull[~rows].sum(axis=0)) * sizes
        replicates.append(
            values | {u.name: values[u.name] + d for u, d in zip(free, step, strict=True)}
        )
    result = Fit(problem, values, list(free), replicates, by_runs)
    # Residuals are in units of the outlier threshold. If a change of one size stays within it
    # in the sum over all samples, the unknown is not seen at all, however quiet the log is.
    unseen = np.diag(np.linalg.inv(information)) > 6
    vague = [
        unknown
        for unknown, size, hidden in zip(free, sizes, unseen, strict=True)
        if hidden or result.interval(unknown.name).half_width > size or _ran_off(unknown, values)
    ]
    return result, vague


def _ran_off(unknown: Unknown, values: Values) -> bool:
    """Whether the fit stopped only at a bound. For an unknown with a margin, zero is an answer."""
    value, slack = values[unknown.name], 0.01 * unknown.size(values[unknown.name])
    at_low = value < unknown.low + slack and not (unknown.margin and unknown.low >= 0)
    return at_low or value > unknown.high - slack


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
