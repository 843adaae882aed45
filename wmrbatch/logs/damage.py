"""Find the samples that no sensor could have given."""

import numpy as np
from scipy.ndimage import median_filter

_SPIKE = 0.3  # of the top speed
_LEAP = 5.0  # times the top speed
_FARTHEST_STEP = 0.05  # m, beyond a pose's usual steps
_NORMAL_90 = 1.645  # nine tenths of normal noise lies within this many standard deviations
_COUNTER_RANGES = (2.0**32, 2.0**16)


def spread(residuals: np.ndarray) -> float:
    """A standard deviation that ignores the largest tenth of the residuals."""
    return float(np.quantile(np.abs(residuals), 0.9)) / _NORMAL_90 if residuals.size else 0.0


def running_median(values: np.ndarray, size: int, mode: str = "mirror") -> np.ndarray:
    """As a matrix, since SciPy's filter for vectors overruns those shorter than its window."""
    return median_filter(values[None], size=(1, size), mode=mode)[0]


def spikes(speeds: np.ndarray, least: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Where one or two speeds leave their neighbours, and what those suggest instead."""
    usual = running_median(speeds, 5)
    limit = max(_SPIKE * np.abs(usual).max(), 10 * spread(np.diff(speeds)), least)
    return np.abs(speeds - usual) > limit, usual


def counted(t: np.ndarray, counter: np.ndarray, *ranges: float) -> tuple[np.ndarray, np.ndarray]:
    """A running counter's steps, and where it restarted or leapt. It may overflow at `ranges`.

    There, the step is taken from the neighbours.
    """
    for size in (*_COUNTER_RANGES, *ranges):
        if 0.9 * size < np.abs(np.diff(counter)).max() and np.ptp(counter) <= size:
            counter = np.unwrap(counter, period=size)
    steps, spans = np.diff(counter), np.diff(t)
    spans = np.maximum(spans, np.median(spans[spans > 0]))
    usual = running_median(steps / spans, 7)
    least = 3 * np.abs(steps[steps != 0]).min(initial=np.inf)  # a coarse counter seldom moves
    leaps = np.abs(steps) > np.maximum(_LEAP * np.abs(usual).max() * spans, least)
    leaps &= leaps.mean() < 0.02
    return np.append(0.0, np.where(leaps, usual * spans, steps)), np.append(False, leaps)


def placeholders(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where a position is exactly (0, 0) and far from the next: the sensor had none to give."""
    is_zero = (x == 0) & (y == 0)
    steps = np.hypot(np.diff(x), np.diff(y))
    run = np.cumsum(np.append(False, np.diff(is_zero)))
    is_far = steps > max(30 * spread(steps), _FARTHEST_STEP)
    return is_zero & np.isin(run, np.append(run[:-1][is_far], run[1:][is_far]))
