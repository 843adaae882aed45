"""A problem's metrics as a pure JAX function of its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.engine import kernel
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.rollout import Lanes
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
        with jax.enable_x64(precision == 64):
            point = {
                key: jnp.broadcast_to(jnp.asarray(value, float), rollouts.shape)
                for key, value in ready.to_local(values).items()
            }
            shared = jax.tree.map(jnp.asarray, kernel.shared_inputs(ready, seed, precision))
            lanes = Lanes(jnp.asarray(rollouts, jnp.uint32), point, {})
            return kernel.loop_of(ready, precision).run(shared, lanes).metrics

    return jax.jit(metrics)
