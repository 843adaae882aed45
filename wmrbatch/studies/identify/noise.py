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
_NEGLIGIBLE = 1e-7  # m² or rad²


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


def white_variance(thirds: np.ndarray) -> Variance:
    """σ² of white noise that has these third differences."""
    return _means(_tamed(thirds.ravel()) ** 2) / _SIGNATURES[0, 0]


def encoder_variances(angles: Sequence[Signal], count: float) -> tuple[Variance, Variance]:
    """The simulated encoder's variance that is as rough as these, and how much of it adds up.

    Whole counts of this angle are simulated as such, so their share is taken out.
    """
    thirds = [_tamed(np.diff(np.diff(a.values) / np.diff(a.t), 2) * a.period) for a in angles]
    covariances = [
        _means(np.concatenate([third[:-2] * np.roll(third, -lag)[:-2] for third in thirds]))
        for lag in range(3)
    ]
    from_counts = _SIGNATURES[0, 0] * count**2 / 12
    as_walk = (covariances[0] - from_counts) / _SIGNATURES[0, 1]
    as_walk *= covariances[0][0] > 1.5 * from_counts
    return as_walk, np.clip(np.linalg.solve(_SIGNATURES, covariances)[1], 0, np.abs(as_walk))


def slip_variance(
    mismatch: np.ndarray, data: Odometry, wheel: int, encoder_walk: Variance, pose_walk: np.ndarray
) -> Variance:
    """s² per wheel sample, from the `mismatch` in that wheel's angle between poses.

    `pose_walk` is the variance that the poses' noise adds to the mismatch for good in each step.
    """
    run, squares = data.run, data.turned_between_poses(power=2)[:, wheel]
    longest = max(2, min(len(run) // (4 * SEGMENTS), np.bincount(run).min() // 2))
    lags = 2 ** np.arange(int(math.log2(longest)) + 1)

    def by_lag(steps: np.ndarray, then: Callable = lambda sums: sums) -> np.ndarray:
        return np.array([_means(then(_sums_over(lag, steps, run))) for lag in lags]).T

    observed = by_lag(mismatch, lambda sums: _tamed(sums) ** 2)
    if not np.isfinite(observed).all():
        return observed[:, 0] * math.nan
    from_sensors = encoder_walk[:, None] * by_lag(np.diff(data.step)) + by_lag(pose_walk)
    weights = 1 / (np.maximum(observed[0], 1e-30) * np.sqrt(lags))  # 1 / each one's standard error
    return np.array(
        [
            np.polyfit(rolled / 3, variance, 1, w=weights)[0] if rolled.any() else math.nan
            for rolled, variance in zip(by_lag(squares), observed - from_sensors, strict=True)
        ]
    )


def systematic_part(mismatch: np.ndarray, data: Odometry) -> np.ndarray:
    """What of a wheel's mismatch follows from how the robot moves, as creep under load does.

    It is zero unless such terms explain far more of it, over a second or so, than chance would.
    """
    turned, gaps = data.turned_between_poses(), np.diff(data.t)
    speeds = turned / np.where(gaps > 0, gaps, np.inf)[:, None]
    changes = np.gradient(speeds, axis=0) * (np.diff(data.run) == 0)[:, None]
    causes = np.column_stack([changes, np.abs(turned), turned * np.abs(speeds)])
    sums, effect = (data.summed(x, seconds=1) for x in (causes, mismatch))
    if len(effect) < 4 * causes.shape[1]:
        return 0 * mismatch
    effect = _tamed(effect)
    weights = np.linalg.lstsq(sums, effect)[0]
    left = np.sum((effect - sums @ weights) ** 2) / (len(effect) - len(weights))
    return causes @ weights * (left < 0.6 * np.mean(effect**2))


def drifts_steadily(mismatch: np.ndarray, data: Odometry) -> bool:
    """Whether one second's mismatch tells of the next one's, which slip's does not."""
    sums = _tamed(data.summed(mismatch, seconds=1))
    return bool(sums[1:] @ sums[:-1] > (0.25 + 2 / math.sqrt(len(sums))) * (sums @ sums))


def level(
    name: str, unit: str, nominal: float, variance: Variance, signed: bool = True
) -> Estimate:
    """The row of a noise level, which is the root of this variance.

    A `signed` variance comes out below zero if what was taken for noise has structure.
    """
    if not np.isfinite(variance).all():
        return Estimate(name, unit, nominal, nominal, note="log more motion")
    std, half_width = jackknife(variance[1:])
    if signed and variance[0] < -max(2 * half_width, _NEGLIGIBLE):
        note = "what the wheels leave unexplained is smooth, so it is not noise"
        return Estimate(name, unit, nominal, nominal, note=note)
    value, low, high = np.sqrt(np.maximum(variance[0] + np.array([0, -1, 1]) * half_width, 0))
    high = max(high, math.sqrt(half_width))
    note = "" if low else "too small to tell from zero; the interval bounds it"
    return Estimate(
        name, unit, nominal, value, math.sqrt(value**2 + std) - value, low, high, True, note
    )
