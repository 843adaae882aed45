"""Sensor noise and wheel slip, from what the fitted geometry leaves unexplained.

The mismatch between poses and wheels over h samples has variance 2σ² + drift(h). Pose noise σ does
not grow with h; slip does, by s²/3 · Σ (distance rolled)² for slip ~ U[−s, s] in each sample.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wmrbatch.logs.signals import Signal
from wmrbatch.studies.identify.findings import Estimate
from wmrbatch.studies.identify.odometry import Odometry
from wmrbatch.studies.identify.problem import OUTLIER, spread
from wmrbatch.studies.identify.uncertainty import SEGMENTS, jackknife

Variance = np.ndarray
"""An estimate from all the data, followed by one with each segment left out."""

# A wheel's angle may carry white noise (quantisation), a random walk (the simulated encoder) and a
# walk of its speed (real jitter). These are their third differences' covariances at lags 0, 1, 2.
_SIGNATURES = np.array([[20.0, 6.0, 2.0], [-15.0, -4.0, -1.0], [6.0, 1.0, 0.0]])


def _means(values: np.ndarray) -> np.ndarray:
    """The mean of all the values, followed by the mean without each segment."""
    if len(values) < SEGMENTS:
        return np.full(SEGMENTS + 1, math.nan)
    parts = np.array_split(values, SEGMENTS)
    sums, counts = np.array([[0, 0], *([part.sum(), len(part)] for part in parts)]).T
    return (values.sum() - sums) / (len(values) - counts)


def _tamed(values: np.ndarray) -> np.ndarray:
    limit = 2 * OUTLIER * spread(values)
    return np.clip(values, -limit, limit) if limit else values


def _sums_over(lag: int | np.integer, steps: np.ndarray, run: np.ndarray) -> np.ndarray:
    """The sum of each `lag` consecutive steps between poses of one run."""
    total = np.append(0.0, np.cumsum(steps))
    return (total[lag:] - total[:-lag])[run[lag:] == run[:-lag]]


def pose_variance(mismatch: np.ndarray, run: np.ndarray) -> Variance:
    """σ², as half the mismatch's variance extrapolated to zero samples."""
    lags = np.arange(1, 5)
    variances = [_means(_tamed(_sums_over(lag, mismatch, run)) ** 2) for lag in lags]
    return np.linalg.pinv(np.vander(lags, 2))[1] @ variances / 2


def encoder_variances(angles: Sequence[Signal]) -> tuple[Variance, Variance]:
    """The simulated encoder's variance that is as rough as these, and how much of it adds up."""
    thirds = [_tamed(np.diff(np.diff(a.values) / np.diff(a.t), 2) * a.period) for a in angles]
    covariances = [
        _means(np.concatenate([third[:-2] * np.roll(third, -lag)[:-2] for third in thirds]))
        for lag in range(3)
    ]
    as_walk = covariances[0] / _SIGNATURES[0, 1]
    return as_walk, np.clip(np.linalg.solve(_SIGNATURES, covariances)[1], 0, as_walk)


def slip_variance(
    mismatch: np.ndarray, data: Odometry, wheel: int, encoder_walk: Variance
) -> Variance:
    """s² per wheel sample, from the `mismatch` in that wheel's angle between poses."""
    run, squares = data.run, data.turned_between_poses(power=2)[:, wheel]
    longest = max(2, min(len(run) // (4 * SEGMENTS), np.bincount(run).min() // 2))
    lags = 2 ** np.arange(int(math.log2(longest)) + 1)

    def by_lag(steps: np.ndarray, then: Callable = lambda sums: sums) -> np.ndarray:
        return np.array([_means(then(_sums_over(lag, steps, run))) for lag in lags]).T

    observed = by_lag(mismatch, lambda sums: _tamed(sums) ** 2)
    if not np.isfinite(observed).all():
        return observed[:, 0] * math.nan
    from_encoder = encoder_walk[:, None] * by_lag(np.diff(data.step))
    weights = 1 / (np.maximum(observed[0], 1e-30) * np.sqrt(lags))  # 1 / each one's standard error
    return np.array(
        [
            np.polyfit(rolled / 3, variance, 1, w=weights)[0] if rolled.any() else math.nan
            for rolled, variance in zip(by_lag(squares), observed - from_encoder, strict=True)
        ]
    )


def level(name: str, unit: str, nominal: float, variance: Variance) -> Estimate:
    """The row of a noise level, which is the root of this variance."""
    if not np.isfinite(variance).all():
        return Estimate(name, unit, nominal, nominal, note="log more motion")
    std, half_width = jackknife(variance[1:])
    value, low, high = np.sqrt(np.maximum(variance[0] + np.array([0, -1, 1]) * half_width, 0))
    high = max(high, math.sqrt(half_width))
    note = "" if low else "too small to tell from zero; the interval bounds it"
    return Estimate(
        name, unit, nominal, value, math.sqrt(value**2 + std) - value, low, high, True, note
    )
