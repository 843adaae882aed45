"""A speed-controlled motor as a first-order lag."""

import jax.numpy as jnp

from wmrbatch.core.parameters import Scalar

NO_LAG_BELOW = 1e-3  # s


def lag_factor(time_constant: Scalar, dt: Scalar) -> Scalar:
    """α = exp(−dt / τ), the share of its speed that a motor keeps in a step; 0 below 1 ms."""
    factor = jnp.exp(-dt / jnp.maximum(time_constant, NO_LAG_BELOW))
    return jnp.where(time_constant < NO_LAG_BELOW, 0.0, factor)


def lag(speed: Scalar, command: Scalar, factor: Scalar) -> Scalar:
    """The speed one step later: α u + (1 − α) command."""
    return factor * speed + (1 - factor) * command
