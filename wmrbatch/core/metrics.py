"""Running metrics: each folds a rollout's signals into one number, row by row, in fixed memory.

Wherever a `value` is asked for, give the name of a signal or a function of the signals.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar
from wmrbatch.core.tick import Tick

__all__ = [
    "ever",
    "final",
    "first_time",
    "integral",
    "maximum",
    "mean",
    "minimum",
    "rms",
    "rms_change",
    "time_weighted_integral",
]

Signals: TypeAlias = Mapping[str, Any]
Value: TypeAlias = str | Callable[[Signals], Scalar]

LONG_RUN = 20_000  # rows; from here on a plain float32 sum can be off by more than 1e-4


@dataclasses.dataclass(frozen=True)
class Metric:
    """A fold over the rows: `finish(update(… update(start, signals, tick) …))`."""

    unit: str
    start: Any
    update: Callable[[Any, Signals, Tick], Any]
    finish: Callable[[Any], Scalar] = lambda total: total
    higher_is_better: bool = False
    is_event: bool = False  # true or false for a rollout, and so a probability for many

    def then(self, function: Callable[[Any], Scalar]) -> "Metric":
        """The same fold, with `function` applied once to its result."""
        return dataclasses.replace(self, finish=lambda total: function(self.finish(total)))

    def desirable(self) -> "Metric":
        """The same metric, marked as one where more is better."""
        return dataclasses.replace(self, higher_is_better=True)

    def event(self, happened: Callable[[Any], Any]) -> "Metric":
        """A true-or-false metric: a test of this one's result."""
        return dataclasses.replace(self.then(happened), unit="", is_event=True)

    @property
    def worst(self) -> float | bool:
        """What a diverged rollout scores. Unlike NaN, pandas does not skip it."""
        if self.is_event:
            return not self.higher_is_better
        return -math.inf if self.higher_is_better else math.inf


def _read(value: Value, signals: Signals) -> Any:
    return signals[value] if isinstance(value, str) else value(signals)


def _add(total: tuple[Scalar, Scalar], term: Scalar, tick: Tick) -> tuple[Scalar, Scalar]:
    """Add to a (sum, lost low bits) pair; Kahan's compensation is paid for only in long runs."""
    running, lost = total
    if tick.rows < LONG_RUN:
        return running + term, lost
    term = term - lost
    grown = running + term
    return grown, (grown - running) - term


def _weighted_sum(value: Value, unit: str, weight: Callable[[Tick], Scalar]) -> Metric:
    def update(total: Any, signals: Signals, tick: Tick) -> Any:
        return _add(total, _read(value, signals) * weight(tick), tick)

    return Metric(unit, (0.0, 0.0), update, lambda total: total[0])


def mean(value: Value, unit: str = "") -> Metric:
    """The mean over all rows. Of a true-or-false value, the share of rows where it is true."""

    def update(carried: Any, signals: Signals, tick: Tick) -> Any:
        # Dividing once, at the end, keeps a share of every row at exactly 1.
        return _add(carried[0], _read(value, signals), tick), tick.length

    return Metric(unit, ((0.0, 0.0), 1.0), update, lambda carried: carried[0][0] / carried[1])


def rms(value: Value, unit: str = "") -> Metric:
    """The root mean square over all rows."""
    return mean(lambda signals: _read(value, signals) ** 2, unit).then(fastmath.sqrt)


def integral(value: Value, unit: str = "") -> Metric:
    """Σ value · dt over all rows."""
    return _weighted_sum(value, unit, lambda tick: tick.dt)


def time_weighted_integral(value: Value, unit: str = "") -> Metric:
    """Σ t · value · dt over all rows."""
    return _weighted_sum(value, unit, lambda tick: tick.t * tick.dt)


def maximum(value: Value, unit: str = "") -> Metric:
    """The largest value of any row."""
    return Metric(unit, -math.inf, lambda top, signals, _: jnp.maximum(top, _read(value, signals)))


def minimum(value: Value, unit: str = "") -> Metric:
    """The smallest value of any row."""
    return Metric(unit, math.inf, lambda low, signals, _: jnp.minimum(low, _read(value, signals)))


def final(value: Value, unit: str = "") -> Metric:
    """The value in the last row."""
    return Metric(unit, 0.0, lambda _, signals, __: _read(value, signals))


def ever(condition: Value) -> Metric:
    """Whether the condition holds in any row."""
    return maximum(condition).event(lambda top: top > 0)


def first_time(condition: Value) -> Metric:
    """The time of the first row where the condition holds; the run's length if none does."""

    def update(carried: Any, signals: Signals, tick: Tick) -> Any:
        seen, time = carried
        return jnp.maximum(seen, _read(condition, signals)), jnp.where(seen > 0, time, tick.t)

    return Metric("s", (0.0, 0.0), update, lambda carried: carried[1])


def rms_change(values: Sequence[Value], unit: str = "") -> Metric:
    """The root mean square of the changes from row to row, over all the values: their jitter."""

    def update(carried: Any, signals: Signals, tick: Tick) -> Any:
        total, before = carried
        now = [_read(value, signals) for value in values]
        squares = sum((new - old) ** 2 for new, old in zip(now, before, strict=True))
        changes = len(values) * jnp.maximum(tick.length - 1, 1)
        weight = jnp.where(tick.first, 0.0, 1 / changes.astype(float))
        return _add(total, weight * squares, tick), now

    start = ((0.0, 0.0), [0.0] * len(values))
    return Metric(unit, start, update, lambda carried: fastmath.sqrt(carried[0][0]))
