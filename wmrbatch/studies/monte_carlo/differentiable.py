"""A problem's metrics as a pure JAX function of its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.engine.problem import Problem
from wmrbatch.engine.tracing import loop_of
from wmrbatch.engine.xla import roll_out
from wmrbatch.errors import InputError, unknown
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings

MetricsFunction = Callable[[Mapping[str, Any]], dict[str, jax.Array]]


def metrics_function(request: Request) -> MetricsFunction:
    """The function for the problem, rollouts and seed of a request."""
    config = resolve(request, RunSettings)
    settings = config.settings
    if settings.vary:
        raise InputError("vary: give the function an array with a value per rollout instead.")
    if settings.precision == 64 and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("precision=64: your own JAX code needs it too; use jax.enable_x64(True).")
    rollouts = np.arange(settings.rollouts)
    return as_function(config.problem, settings.seed, rollouts, settings.precision)


def as_function(
    problem: Problem, seed: int, rollouts: np.ndarray, precision: int = 32
) -> MetricsFunction:
    """{dotted key: a number, or one per rollout} → {metric: a value per rollout}."""

    def metrics(values: Mapping[str, Any]) -> dict[str, jax.Array]:
        for key in values:
            if key not in problem.leaves:
                raise unknown("key", key, problem.leaves)
            if problem.is_structural(key):
                raise InputError(
                    f"{key} shapes the reference or the loop; it has no gradient here."
                )
        ready = problem.with_places_for(values)
        loop = loop_of(ready, precision)
        with jax.enable_x64(precision == 64):
            slots = list(loop.slots(ready))
            for key, value in ready.to_local(values).items():
                for slot in loop.slots_of(key, drawn=False):
                    slots[slot] = jnp.broadcast_to(jnp.asarray(value, float), rollouts.shape)
            numbers, reference = jnp.asarray(rollouts, jnp.uint32), loop.reference(ready)
            path = jnp.asarray(ready.path, reference.dtype)
            found, _ = roll_out(
                loop, slots, numbers, reference, path, np.uint32(seed), record=False
            )
            pairs = zip(loop.metrics.items(), found, strict=True)
            return {name: x != 0 if is_event else x for (name, is_event), x in pairs}

    return jax.jit(metrics)
