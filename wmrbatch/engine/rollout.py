"""The loop itself: a block of rollouts stepped together, as a pure differentiable function."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from wmrbatch.core.metrics import Metric
from wmrbatch.core.parameters import replace
from wmrbatch.core.system import System
from wmrbatch.core.tick import Tick
from wmrbatch.engine import noise
from wmrbatch.engine.anatomy import Anatomy

Noise: TypeAlias = dict[noise.Distribution, Array]

_BLOWN_UP = 1e12  # no SI quantity of a robot comes near


class Shared(NamedTuple):
    """The inputs that all rollouts have in common."""

    params: Any  # as given, in local coordinates
    reference: Mapping[str, Any]  # with the column `t`
    seed: Any


class Lanes(NamedTuple):
    """What sets each rollout of a block apart: arrays with a value per lane."""

    rollout: Any  # the number that selects its noise
    point: Mapping[str, Any]  # parameters set as on the command line
    draws: Mapping[str, Any]  # parameters changed behind the estimator's back


class Outcome(NamedTuple):
    """A block's results. Signals have the shape (rows, lanes)."""

    metrics: dict[str, Any]  # with `diverged`
    signals: dict[str, Any]


@dataclass(frozen=True)
class Loop:
    """The structure of a rollout: all that its compiled code depends on besides array shapes."""

    system: System
    anatomy: Anatomy
    rows: int
    metrics: tuple[str, ...]
    record: bool = False

    def noise_table(self, seed: Array, rollouts: Array) -> Noise:
        """All the noise of these rollouts, as (rows, channels, lanes) arrays."""
        steps = jnp.arange(self.rows, dtype=jnp.uint32)
        return jax.vmap(lambda step: noise.draw(self.anatomy.channels, seed, rollouts, step))(steps)

    def run(self, shared: Shared, lanes: Lanes, table: Noise | None = None) -> Outcome:
        """Step every lane through all rows, reading noise from `table` or drawing it on the way."""
        width = lanes.rollout.shape[0]

        def each_lane(function: Any, *per_lane: Any) -> Any:
            def one(lane: Lanes, *rest: Any) -> Any:
                params = self.system.complete(replace(shared.params, lane.point))
                return function(replace(params, lane.draws), *rest)

            # Lanes go last, so that they stay contiguous in a state that holds vectors.
            return jax.vmap(one, in_axes=-1, out_axes=-1, axis_size=width)(lanes, *per_lane)

        def draw(index: Any) -> Noise:
            channels = self.anatomy.channels if table is None else ()
            return noise.draw(channels, shared.seed, lanes.rollout, jnp.uint32(index))

        def advance(carry: Any, inputs: Any) -> Any:
            progress, drawn = carry
            index, row, tabled = inputs
            progress, signals = each_lane(
                lambda params, *rest: self._step(params, index, row, *rest),
                progress,
                drawn if table is None else tabled,
            )
            # XLA recomputes a value inside each of its consumers unless the loop carries it, so
            # noise is drawn one step ahead.
            return (progress, draw(index + 1)), signals

        inputs = (jnp.arange(self.rows, dtype=jnp.int32), shared.reference, table)
        (progress, _), signals = lax.scan(advance, (each_lane(self._start), draw(0)), inputs)
        return Outcome(each_lane(self._finish, progress), signals)

    def _metrics(self, params: Any) -> dict[str, Metric]:
        available = self.system.metrics(params)
        return {name: available[name] for name in self.metrics}

    def _start(self, params: Any) -> Any:
        totals = {name: metric.start for name, metric in self._metrics(params).items()}
        return self._typed(self.system.init(params), totals)

    def _step(self, params: Any, index: Array, row: Any, progress: Any, drawn: Noise) -> Any:
        state, totals = progress
        unread = {kind: iter(values.astype(float)) for kind, values in drawn.items()}
        tick = Tick(
            index, self.rows, row["t"], params.time_step, row, params.noise_scale,
            lambda kind: next(unread[kind]),
        )  # fmt: skip
        state, signals = self.system.step(params, state, tick)
        metrics = self._metrics(params)
        totals = {name: metrics[name].update(totals[name], signals, tick) for name in metrics}
        stored = self.anatomy.signals if self.record else ()
        return self._typed(state, totals), {name: _as(float, signals[name]) for name in stored}

    def _finish(self, params: Any, progress: Any) -> dict[str, Array]:
        state, totals = progress
        metrics = self._metrics(params)
        values = {name: metric.finish(totals[name]) for name, metric in metrics.items()}
        diverged = jnp.asarray(self.system.diverged(params, state))
        for leaf in jax.tree.leaves(state):
            diverged |= ~jnp.all(jnp.abs(_as(float, leaf)) < _BLOWN_UP)
        for value in values.values():
            diverged |= jnp.isnan(value)
        scored = {
            name: _as(bool if metric.is_event else float, jnp.where(diverged, metric.worst, value))
            for (name, metric), value in zip(metrics.items(), values.values(), strict=True)
        }
        return {**scored, "diverged": diverged}

    def _typed(self, state: Any, totals: Any) -> Any:
        """The loop's carry, in the types that it keeps from step to step."""
        dtypes = jax.tree.unflatten(jax.tree.structure(state), self.anatomy.state_dtypes)
        return jax.tree.map(_as, dtypes, state), jax.tree.map(lambda x: _as(float, x), totals)


def _as(dtype: Any, value: Any) -> Array:
    return jnp.asarray(value, dtype=dtype)
