"""Risk measures and confidence intervals. Each reduces the last axis of an array.

A diverged rollout scores infinity, and every function here lets that show instead of giving NaN.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import betaincinv, stdtrit

from wmrbatch.errors import InputError

CONFIDENCE = 0.95

Risk: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""One number for many losses, where more is worse."""


class Interval(NamedTuple):
    """An estimate with its confidence interval: three numbers, or three arrays."""

    value: Any
    low: Any
    high: Any


def mean(losses: np.ndarray) -> np.ndarray:
    """The expected loss."""
    return losses.mean(axis=-1, dtype=float)


def worst(losses: np.ndarray) -> np.ndarray:
    """The largest loss."""
    return losses.max(axis=-1).astype(float)


def quantile(share: float) -> Risk:
    """The loss that this share of the rollouts stays below."""
    return lambda losses: quantile_of_sorted(np.sort(losses), share)


def cvar(share: float) -> Risk:
    """The conditional value at risk: the mean of the losses beyond that quantile."""
    return lambda losses: cvar_of_sorted(np.sort(losses), share)


def risk_measure(name: Any, key: str = "tune.risk") -> Risk:
    """`mean`, `median`, `max`, `p<percent>` or `cvar<percent>`. `key` names the setting."""
    text = str(name).strip().lower()
    named: dict[str, Risk] = {"mean": mean, "median": quantile(0.5), "max": worst}
    if text in named:
        return named[text]
    match = re.fullmatch(r"(p|cvar)(\d+(?:\.\d+)?)", text)
    if not match or float(match[2]) > 100:
        raise InputError(
            f"{key} cannot be '{name}'. Choices: mean, median, max, a percentile such as p95, or "
            "the mean beyond one, such as cvar90."
        )
    return {"p": quantile, "cvar": cvar}[match[1]](float(match[2]) / 100)


def quantile_of_sorted(ordered: np.ndarray, share: float) -> np.ndarray:
    """Linear interpolation between order statistics, as in NumPy, which gives NaN beside inf."""
    position = round(share * (ordered.shape[-1] - 1), 9)
    below, weight = ordered[..., math.floor(position)].astype(float), position % 1
    if weight == 0:
        return below
    above = ordered[..., math.ceil(position)].astype(float)
    return np.where(below == above, below, (1 - weight) * below + weight * above)


def cvar_of_sorted(ordered: np.ndarray, share: float) -> np.ndarray:
    """∫ Q(u) du / (1 − share) from `share` to 1, with Q the sample's step quantile function."""
    count = ordered.shape[-1]
    tail = max(round((1 - share) * count, 9), 1)
    whole, part = math.floor(tail), tail % 1
    total = ordered[..., count - whole :].sum(axis=-1, dtype=float)
    if part:
        total = total + part * ordered[..., count - whole - 1].astype(float)
    return total / tail


def std(values: np.ndarray) -> np.ndarray:
    """The sample standard deviation: NaN for one value, and inf if any value is infinite."""
    with np.errstate(invalid="ignore", divide="ignore"):
        centre = mean(values)
        pieces = np.array_split(values, 1 + values.shape[-1] // 2**20, axis=-1)  # in flat memory
        squares = sum(np.square(x - centre[..., None]).sum(axis=-1) for x in pieces)
        return np.where(np.isinf(centre), np.inf, np.sqrt(squares / (values.shape[-1] - 1)))


def mean_interval(values: np.ndarray) -> Interval:
    """Student's interval, mean ± t s / √n. Of paired differences, it is the paired interval."""
    count, centre = values.shape[-1], mean(values)
    half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * std(values) / math.sqrt(count)
    half = np.where(np.isinf(centre), 0.0, half)
    return Interval(centre, centre - half, centre + half)


def probability_interval(events: np.ndarray) -> Interval:
    """The share of true values, with Clopper and Pearson's exact binomial interval."""
    count, hits, tail = events.shape[-1], np.count_nonzero(events, axis=-1), (1 - CONFIDENCE) / 2
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), count - hits + 1, tail), 0.0)
    high = np.where(hits < count, betaincinv(hits + 1, np.maximum(count - hits, 1), 1 - tail), 1.0)
    return Interval(hits / count, low, high)
