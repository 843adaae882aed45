"""A motor: its steady speed under a load, and the first-order lag with which it gets there."""

import jax.numpy as jnp

from wmrbatch.core.parameters import Scalar

NO_LAG_BELOW = 1e-3  # s


def steady_speed(
    voltage: Scalar, motor_constant: Scalar, load_torque: Scalar, resistance: Scalar
) -> Scalar:
    """u = V / k − T R / k²: the load draws the current T / k, and back EMF takes the rest of V."""
    return voltage * (1 / motor_constant) - load_torque * resistance / motor_constant**2


def lag_factor(time_constant: Scalar, dt: Scalar) -> Scalar:
    """α = exp(−dt / τ), the share of its speed that a motor keeps in a step; 0 below 1 ms."""
    factor = jnp.exp(-dt / jnp.maximum(time_constant, NO_LAG_BELOW))
    return jnp.where(time_constant < NO_LAG_BELOW, 0.0, factor)


def lag(speed: Scalar, command: Scalar, factor: Scalar) -> Scalar:
    """The speed one step later: α u + (1 − α) command."""
    return factor * speed + (1 - factor) * command


def mean_share(time_constant: Scalar, dt: Scalar) -> Scalar:
    """How much of a step's change of speed shows in its mean speed: 1 / (1 − α) − τ / dt."""
    ratio = dt / jnp.maximum(time_constant, NO_LAG_BELOW)
    large = jnp.maximum(ratio, 0.1)  # below that, the two terms cancel
    share = jnp.where(ratio < 0.1, 0.5 + ratio / 12, 1 / (1 - jnp.exp(-large)) - 1 / large)
    return jnp.where(time_constant < NO_LAG_BELOW, 1.0, share)
