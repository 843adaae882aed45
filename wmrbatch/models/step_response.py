"""Rise time, settling time and overshoot, accumulated one sample at a time.

The definitions are those of python-control's `step_info`, with the target as the final value: a
response that stalls short of its target has neither risen nor settled. No figure is ever missing.
A time that is never reached counts as the whole run, so such a run cannot look good.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from wmrbatch.core.parameters import Scalar

RISE_FROM, RISE_TO = 0.1, 0.9
SETTLING_BAND = 0.02
# An oscillation can end inside the band by chance, so it must stay there for this share of the run.
SETTLED_SHARE = 0.1


class StepResponse(NamedTuple):
    """What is remembered of the samples so far."""

    peak: Scalar = 0.0  # the furthest progress
    rising: Scalar = 0.0  # samples since RISE_FROM was reached and before RISE_TO was
    unsettled: Scalar = 0.0  # samples up to the last one outside the band


class StepInfo(NamedTuple):
    """The figures of one step response."""

    rise_time: Array  # s
    settling_time: Array  # s
    overshoot: Array  # % of the step
    settled: Array


def observe(
    response: StepResponse,
    sample: Scalar,
    progress: Scalar,
    distance: Scalar,
    band: float = SETTLING_BAND,
) -> StepResponse:
    """Take in the sample with this index.

    `progress` is 0 at the start and 1 on the target. `distance` is from the target, as a share of
    the step: |1 − progress| in one dimension, and more when the response strays sideways.
    """
    peak = jnp.maximum(response.peak, progress)
    return StepResponse(
        peak,
        response.rising + jnp.where((peak >= RISE_FROM) & (peak < RISE_TO), 1.0, 0.0),
        jnp.where(distance < band, response.unsettled, sample + 1.0),
    )


def step_info(response: StepResponse, samples: Scalar, dt: Scalar) -> StepInfo:
    """The figures after `samples` samples that are `dt` apart."""
    duration = (samples - 1) * dt
    settled = jnp.asarray(response.unsettled <= (1 - SETTLED_SHARE) * (samples - 1))
    return StepInfo(
        rise_time=jnp.where(response.peak >= RISE_TO, response.rising * dt, duration),
        settling_time=jnp.where(settled, response.unsettled * dt, duration),
        overshoot=100 * jnp.maximum(response.peak - 1, 0.0),
        settled=settled,
    )
