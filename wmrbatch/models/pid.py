"""The PID controller that every system shares."""

from typing import Literal, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Scalar

__all__ = ["PidState", "pid_step"]


class PidState(NamedTuple):
    """What the controller remembers between steps."""

    integral: Scalar = 0.0  # ∫ e dt
    previous: Scalar = 0.0  # the differentiated signal, one step ago
    rate: Scalar = 0.0  # its filtered derivative


def state_units(unit: str) -> dict[str, str]:
    """The units of every `PidState` in a memory, for an error in this unit."""
    return {"*integral": f"{unit}·s", "*previous": unit, "*rate": f"{unit}/s"}


def pid_step(
    state: PidState,
    error: Scalar,
    dt: Scalar,
    *,
    kp: Scalar,
    ki: Scalar,
    kd: Scalar | None = None,
    feedforward: Scalar = 0.0,
    limits: tuple[Scalar, Scalar] | None = None,
    anti_windup: bool | Literal["tracking"] = False,
    filter_time: Scalar | None = None,
    measurement: Scalar | None = None,
    first: Scalar | bool = False,
) -> tuple[PidState, Scalar]:
    """The next state and the output clip(feedforward + kp e + ki I + kd D), where I += e dt.

    D is the backward difference of e, or of −`measurement` when that is given, which avoids a kick
    when the set-point jumps. `filter_time` passes D through a first-order lag (backward Euler).
    D is zero on the step that is marked `first`; unmarked, the first difference is from zero.

    With `anti_windup`, I grows only as far as brings the output to its limit, and is never pulled
    back by the other terms. With "tracking", what the limit cuts off is fed back into I, with the
    time constant kp / ki. Where that is the plant's own, no slow tail follows a saturation.
    """
    output = feedforward + kp * error
    previous, rate = state.previous, state.rate
    if kd is not None:
        signal = error if measurement is None else -measurement
        change = jnp.where(first, 0.0, signal - previous)
        lag = 0.0 if filter_time is None else filter_time
        previous, rate = signal, (lag * rate + change) * (1 / (lag + dt))
        output += kd * rate

    increment = error * dt
    if anti_windup and anti_windup != "tracking" and limits is not None:
        held = output + ki * state.integral
        push = ki * increment
        room = jnp.maximum(jnp.where(push > 0, limits[1] - held, held - limits[0]), 0.0)
        blocked = jnp.abs(push) > room
        share = jnp.where(blocked, room / jnp.where(blocked, jnp.abs(push), 1.0), 1.0)
        increment = lifted(increment * share, lambda: error * dt)
    integral = state.integral + increment
    output += ki * integral

    if limits is not None:
        unlimited, output = output, fastmath.clip(output, *limits)
        if anti_windup == "tracking":
            back = jnp.where(ki == 0, 0.0, dt / jnp.maximum(kp, ki * dt + 1e-12))
            integral += (output - unlimited) * back
    return PidState(integral, previous, rate), output
