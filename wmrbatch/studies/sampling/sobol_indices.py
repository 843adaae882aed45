"""Sobol indices with confidence intervals, from a function's values on Saltelli's design."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from wmrbatch.studies.sampling.statistics import CONFIDENCE, Interval

_RESAMPLES = 200
_LARGEST_RESAMPLE = 4096


class Indices(NamedTuple):
    """Shares of a function's variance, a value per factor."""

    first_order: Interval  # Var(E[f | xᵢ]) / Var f: what knowing the factor would remove
    total: Interval  # E[Var(f | all but xᵢ)] / Var f: with its interactions


def sobol_indices(values: np.ndarray, seed: int) -> Indices:
    """From rows f(A), f(B), then f(A with factor i from B); a row's length is a power of two.

    The indices are NaN if the values are constant or not all finite. SciPy's own intervals take
    time quadratic in the length and cannot be seeded, so these come from the standard error of a
    bootstrap of m ≤ n columns, scaled by √(m / n).
    """
    if not np.isfinite(values).all() or values[:2].min() == values[:2].max():
        unknown = Interval(*np.full((3, len(values) - 2), np.nan))
        return Indices(unknown, unknown)
    count = values.shape[1]
    size = min(count, _LARGEST_RESAMPLE)
    resamples = np.random.default_rng(seed).integers(count, size=(_RESAMPLES, size))
    spread = _estimate(values[:, resamples]).std(axis=1, ddof=1) * np.sqrt(size / count)
    halves = stats.norm.ppf((1 + CONFIDENCE) / 2) * spread
    estimates = _estimate(values[:, None])[:, 0]
    return Indices(*(Interval(x, x - h, x + h) for x, h in zip(estimates, halves, strict=True)))


def _estimate(values: np.ndarray) -> np.ndarray:
    """From (matrices, samples, n) to (first order or total, samples, factors)."""
    values = values.astype(float)
    outputs = {"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}
    with np.errstate(divide="ignore", invalid="ignore"):  # a resample may be constant
        found = stats.sobol_indices(func=outputs, n=values.shape[-1])
    return np.reshape([found.first_order, found.total_order], (2, values.shape[1], -1))
