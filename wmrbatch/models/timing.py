"""How a move is spread over its time, and when a slow task is due."""

from typing import Any

import jax.numpy as jnp

from wmrbatch.core.parameters import Scalar


def minimum_jerk(share: Any) -> Any:
    """10s³ − 15s⁴ + 6s⁵: from rest at 0 to rest at 1, as s goes from 0 to 1."""
    return share**3 * (10 + share * (6 * share - 15))


def count_down(wait: Scalar, period: Scalar, dt: Scalar) -> tuple[Scalar, Any]:
    """The time to wait one step later, and whether a task with this period is due in it."""
    is_due = wait - dt < 0.499 * dt
    return jnp.where(is_due, wait - dt + jnp.maximum(period, dt), wait - dt), is_due
