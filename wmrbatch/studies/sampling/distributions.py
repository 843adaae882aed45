"""Distributions of one parameter, each given by its quantile function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from wmrbatch.core.parameters import Leaf
from wmrbatch.errors import InputError, unknown
from wmrbatch.settings.typed import to_number

OPTIONS = ("std", "mean", "low", "high", "distribution", "follows")
_KINDS = ("normal", "lognormal", "uniform")
_LEAST_MASS = 1e-6  # between the limits; with less, the limits or the mean are a mistake


class Distribution(Protocol):
    """A distribution of real numbers."""

    def quantile(self, share: Any) -> Any:
        """The value below which this share of the draws lies, for shares in (0, 1)."""


@dataclass(frozen=True)
class Uniform:
    """U[low, high]."""

    low: float
    high: float

    def quantile(self, share: Any) -> Any:
        return self.low + share * (self.high - self.low)


@dataclass(frozen=True)
class Normal:
    """N(mean, std²), given that it lies in [low, high]."""

    mean: float
    std: float
    low: float
    high: float

    def share_below(self, value: float) -> float:
        """Φ((value − mean) / std), before the cut."""
        return float(ndtr((value - self.mean) / self.std))

    def quantile(self, share: Any) -> Any:
        first, last = self.share_below(self.low), self.share_below(self.high)
        values = self.mean + self.std * ndtri(
            np.minimum(first + share * (last - first), 1 - 2**-53)
        )
        return np.clip(values, self.low, self.high)


@dataclass(frozen=True)
class LogNormal:
    """exp(X) for a normal X."""

    logarithm: Normal

    def quantile(self, share: Any) -> Any:
        return np.exp(self.logarithm.quantile(share))


def read_distribution(raw: Any, leaf: Leaf, key: str) -> Distribution:
    """From `[low, high]` or a mapping of `OPTIONS`. Draws stay within the parameter's range."""
    if isinstance(raw, list) and len(raw) == 2:
        raw = {"low": raw[0], "high": raw[1]}
    if not isinstance(raw, Mapping):
        raise InputError(f"{key} needs {key}.std, or {key}.low and {key}.high; got {raw!r}.")
    for name in raw:
        if name not in OPTIONS:
            raise unknown("key", f"{key}.{name}", [f"{key}.{option}" for option in OPTIONS])
    given = {
        name: to_number(x, f"{key}.{name}", spec=None if name == "std" else leaf.spec)
        for name, x in raw.items()
        if name not in ("distribution", "follows") and x is not None
    }
    low = given.get("low", max(leaf.spec.at_least, math.nextafter(leaf.spec.above, math.inf)))
    high = given.get("high", leaf.spec.at_most)
    if low > high:
        raise InputError(f"{key}.low={low:g} is above {key}.high={high:g}.")

    implied = "normal" if {"std", "mean"} & set(given) else "uniform"
    kind = str(raw.get("distribution") or implied).lower().replace("-", "").replace("_", "")
    if kind not in _KINDS:
        raise unknown(f"{key}.distribution", kind, _KINDS)
    if kind == "uniform":
        if set(given) != {"low", "high"}:
            raise InputError(f"{key}: a uniform draw takes low and high, and nothing else.")
        return Uniform(low, high)
    return _bell(kind, given.get("mean", leaf.value), given.get("std"), low, high, key)


def _bell(
    kind: str, mean: float | None, std: float | None, low: float, high: float, key: str
) -> Distribution:
    """A normal or log-normal whose values have this mean and deviation before they are cut."""
    if std is None or std < 0:
        raise InputError(f"{key}.std must be given, and at least 0, for a {kind} draw.")
    if mean is None:
        raise InputError(f"{key}.mean must be given, because the parameter itself is null.")
    if std == 0 and low <= mean <= high:
        return Uniform(mean, mean)
    normal = Normal(mean, std, low, high)
    if kind == "lognormal":
        if mean <= 0:
            raise InputError(f"{key}.mean must be above 0 for a lognormal draw; got {mean:g}.")
        variance = math.log1p((std / mean) ** 2)
        log_low, log_high = (math.log(x) if x > 0 else -math.inf for x in (low, high))
        normal = Normal(math.log(mean) - variance / 2, math.sqrt(variance), log_low, log_high)
    if std == 0 or normal.share_below(normal.high) - normal.share_below(normal.low) < _LEAST_MASS:
        raise InputError(
            f"{key}: with mean {mean:g} and std {std:g}, next to no draws lie between "
            f"{low:g} and {high:g}."
        )
    return LogNormal(normal) if kind == "lognormal" else normal
