"""What a tuning is for: objectives to minimise, and limits that must hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from wmrbatch.core.advice import START
from wmrbatch.core.metrics import Metric
from wmrbatch.errors import InputError, unknown
from wmrbatch.settings import typed
from wmrbatch.studies.sampling import statistics
from wmrbatch.studies.tune.settings import Options, as_list

Samples: TypeAlias = Mapping[str, np.ndarray]
"""Each metric, and `diverged`, as (points, scenarios, rollouts)."""

_MOST_OBJECTIVES = 8
_RESAMPLES = 32


@dataclass(frozen=True)
class Objective:
    """Σ weight · metric for each rollout. A metric where more is better has a negative weight."""

    column: str
    weights: Mapping[str, float]
    unit: str

    @property
    def label(self) -> str:
        """The sum written out."""
        terms = (
            f"{'+' if w > 0 else '-'} {f'{abs(w):g} ' * (abs(w) != 1)}{name}"
            for name, w in self.weights.items()
        )
        return " ".join(terms).removeprefix("+ ")

    def losses(self, samples: Samples) -> np.ndarray:
        """The sum in each rollout; infinite in one that diverged."""
        with np.errstate(invalid="ignore"):
            total = sum(w * samples[name].astype(float) for name, w in self.weights.items())
        return np.where(samples["diverged"] | np.isnan(total), np.inf, total)


@dataclass(frozen=True)
class Limit:
    """A bound on a metric's risk, or on an event's probability, in every scenario."""

    metric: str
    bound: float  # NaN for that of the start, until `Goals.from_start` has found it
    sign: int  # 1 for an upper bound, −1 for a lower one
    statistic: str

    @property
    def relation(self) -> str:
        """How the value must compare with the bound."""
        return "<=" if self.sign > 0 else ">="

    def __str__(self) -> str:
        return f"{self.metric} {self.relation} {self.bound:g}"

    def value(self, samples: Samples) -> np.ndarray:
        """The statistic at each point, in the scenario where it is worst."""
        risk = statistics.risk_measure(self.statistic.replace("probability", "mean"))
        return self.sign * risk(self._losses(samples)).max(axis=-1)

    def excess(self, samples: Samples, standard_errors: float = 0.0) -> np.ndarray:
        """How far each point is beyond the bound, as a share of it. It is met at 0 and below.

        It counts as so many `standard_errors` of its own statistic further out.
        """
        beyond = self.sign * (self.value(samples) - self.bound)
        losses = self._losses(samples)
        if standard_errors and losses.shape[-1] > 1:
            beyond = beyond + standard_errors * self._standard_error(losses).max(axis=-1)
        return beyond / (abs(self.bound) or 1.0)

    def _standard_error(self, losses: np.ndarray) -> np.ndarray:
        count = losses.shape[-1]
        if self.statistic in ("mean", "probability"):
            return statistics.std(losses) / np.sqrt(count)
        risk, rng = statistics.risk_measure(self.statistic), np.random.default_rng(0)
        resampled = [risk(losses[..., rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
        return statistics.std(np.stack(resampled, axis=-1))

    def _losses(self, samples: Samples) -> np.ndarray:
        values = samples[self.metric]
        losses = self.sign * values.astype(float)
        return losses if values.dtype == bool else np.where(samples["diverged"], np.inf, losses)


@dataclass(frozen=True)
class Goals:
    """The objectives under one risk measure, and the limits."""

    objectives: tuple[Objective, ...]
    risk: str
    limits: tuple[Limit, ...]

    def cost(self, objective: Objective, samples: Samples) -> np.ndarray:
        """The objective's risk at each point, over all scenarios' rollouts."""
        losses = objective.losses(samples)
        return statistics.risk_measure(self.risk)(losses.reshape(len(losses), -1))

    def costs(self, samples: Samples) -> np.ndarray:
        """As (points, objectives)."""
        return np.stack([self.cost(objective, samples) for objective in self.objectives], axis=1)

    def from_start(self, samples: Samples) -> "Goals":
        """With the start's own value, rounded outwards, for each bound that waits for it."""

        def found(limit: Limit) -> Limit:
            value = float(limit.value(samples)[0])
            return replace(limit, bound=float(f"{value + limit.sign * 5e-4 * abs(value):.4g}"))

        limits = (found(x) if np.isnan(x.bound) else x for x in self.limits)
        return replace(self, limits=tuple(x for x in limits if np.isfinite(x.bound)))

    @property
    def rarest(self) -> float:
        """The smallest share of the rollouts that a goal is about."""
        level = self.risk.removeprefix("p").removeprefix("cvar")
        tail = {"mean": 1.0, "median": 1.0, "max": 0.0}.get(level)
        chances = [
            x.bound if x.sign > 0 else 1 - x.bound
            for x in self.limits
            if x.statistic == "probability" and not np.isnan(x.bound)
        ]
        return min([1 - float(level) / 100 if tail is None else tail, *chances])


def read_goals(options: Options, metrics: Mapping[str, Metric]) -> Goals:
    """Check `tune.objective`, `tune.risk` and `tune.limits` against the metrics."""
    statistics.risk_measure(options.risk)
    risk = options.risk.strip().lower()
    raws = [next(iter(metrics))] if options.objective is None else as_list(options.objective)
    if not 1 <= len(raws) <= _MOST_OBJECTIVES:
        raise InputError(f"tune.objective must list 1 to {_MOST_OBJECTIVES}; got {len(raws)}.")
    objectives = tuple(
        _objective(raw, f"objective_{n}" if len(raws) > 1 else "objective", metrics)
        for n, raw in enumerate(raws, start=1)
    )
    limits = (x for name, raw in options.limits.items() for x in _limits(name, raw, risk, metrics))
    return Goals(objectives, risk, tuple(limits))


def _objective(raw: Any, column: str, metrics: Mapping[str, Metric]) -> Objective:
    pairs = {raw.strip(): 1.0} if isinstance(raw, str) else raw
    if not isinstance(pairs, Mapping):
        raise InputError(
            "tune.objective must be a metric, metric: weight pairs, or a list of those; "
            f"got {raw!r}."
        )
    weights = {}
    for name, given in pairs.items():
        if name not in metrics:
            raise InputError(f"tune.objective: {unknown('metric', name, metrics)}")
        weight = 0.0 if given is None else typed.to_number(given, f"tune.objective.{name}")
        if weight < 0:
            raise InputError(
                f"tune.objective.{name} must be at least 0; got {weight:g}. A metric where more is "
                "better is rewarded by a positive weight."
            )
        if weight:
            weights[name] = -weight if metrics[name].higher_is_better else weight
    if not weights:
        raise InputError("tune.objective needs a metric with a weight above 0.")
    (name, weight), *others = weights.items()
    return Objective(column, weights, "" if others or abs(weight) != 1 else metrics[name].unit)


def _limits(name: str, raw: Any, risk: str, metrics: Mapping[str, Metric]) -> list[Limit]:
    key = f"tune.limits.{name}"
    if raw is None:  # takes a default or a file's entry out again
        return []
    if name not in metrics:
        raise InputError(f"{key}: {unknown('metric', name, metrics)}")
    metric = metrics[name]
    if not isinstance(raw, Mapping) and metric.higher_is_better:
        raise InputError(
            f"{key} would be an upper bound, but more {name} is better. Write {key}.min={raw}, or "
            ".max if you mean it."
        )
    sides = raw if isinstance(raw, Mapping) else {"max": raw}
    for side in sides.keys() - {"min", "max"}:
        raise unknown("key", f"{key}.{side}", [f"{key}.min", f"{key}.max"])
    bounds = {
        side: np.nan if x == START else typed.to_number(x, key)
        for side, x in sides.items()
        if x is not None
    }
    if metric.is_event and any(bound < 0 or bound > 1 for bound in bounds.values()):
        raise InputError(f"{key} bounds a probability, and so must lie in [0, 1]; got {raw}.")
    if bounds.get("min", -np.inf) > bounds.get("max", np.inf):
        raise InputError(f"{key}.min is above {key}.max.")
    statistic = "probability" if metric.is_event else risk
    return [Limit(name, x, 1 if side == "max" else -1, statistic) for side, x in bounds.items()]
