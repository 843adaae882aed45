"""Delays: of a whole number of steps, which is structure, and of any time, which is data."""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Parameters, Scalar, number

DelayLine: TypeAlias = tuple[Scalar, ...] | Array
"""The values in transit, oldest first."""

History: TypeAlias = Array
"""A signal's latest values, newest first."""

MAX_DELAY_STEPS = 1000
# Separate scalars are fastest, but each adds to the compile time. An array becomes a ring buffer.
_MOST_SCALARS = 16


def delay_line(steps: int, fill: Scalar = 0.0) -> DelayLine:
    """A line that gives `fill` for its first `steps` steps."""
    return (fill,) * steps if steps <= _MOST_SCALARS else jnp.full(steps, fill)


def delay_step(line: DelayLine, value: Scalar) -> tuple[DelayLine, Scalar]:
    """Put `value` in, and take out the one that is due."""
    if isinstance(line, tuple):
        due, *waiting = (*line, value)
        return tuple(waiting), due
    return jnp.append(line[1:], value), line[0]


def remember(history: History, value: Scalar) -> History:
    """The history with one more value, and without its oldest."""
    return jnp.append(value, history[:-1])


def ago(history: History, steps: Scalar) -> Scalar:
    """The value so many whole steps ago."""
    if len(history) > _MOST_SCALARS:
        return history[jnp.minimum(steps, len(history) - 1).astype(int)]
    return sum(jnp.where(steps == k, 1.0, 0.0) * x for k, x in enumerate(jnp.unstack(history)))


def total(history: History, steps: Scalar) -> Scalar:
    """The sum over the latest steps, of which the last may be a fraction."""

    def add(so_far: Scalar, entry: Any) -> tuple[Scalar, None]:
        return so_far + fastmath.clip(steps - entry[0], 0.0, 1.0) * entry[1], None

    if len(history) > _MOST_SCALARS:
        return jax.lax.scan(add, 0.0 * steps, (jnp.arange(len(history), dtype=float), history))[0]
    return sum(add(0.0, entry)[0] for entry in enumerate(jnp.unstack(history)))


class Transit(NamedTuple):
    """The commands on their way to one motor."""

    line: DelayLine
    recent: History | None


class Arrival(NamedTuple):
    """What a motor gets in one step: the `older` command for a `share` of it, then the `newer`."""

    newer: Scalar
    older: Scalar = 0.0
    share: Scalar | None = None

    @property
    def mean(self) -> Scalar:
        """The command over the whole step."""
        return (
            self.newer
            if self.share is None
            else self.newer + self.share * (self.older - self.newer)
        )


class Delayed(Parameters):
    """Base of a plant whose commands arrive late, by the sum of `delay_steps` and `delay`."""

    delay_steps: int = number("steps", default=0, at_least=0, at_most=MAX_DELAY_STEPS, role="delay")
    delay: float | None = number("s", default=None, at_least=0, role="lateness", assumed=True)
    history_steps: int | None = number(
        "steps", default=None, at_least=0, at_most=2 * MAX_DELAY_STEPS, role="history"
    )

    def total_delay(self, dt: Scalar) -> Scalar:
        """In seconds."""
        late = 0.0 if self.delay is None else self.delay
        return late + self.delay_steps * dt if self.delay_steps else late

    def history(self) -> History:
        """The history of a signal that has been zero so far. The engine sets its length."""
        return jnp.zeros(self.history_steps or _MOST_SCALARS)

    def nothing_sent(self) -> Transit:
        """The transit at time zero."""
        return Transit(delay_line(self.delay_steps), None if self.delay is None else self.history())

    def send(self, transit: Transit, command: Scalar, dt: Scalar) -> tuple[Transit, Arrival]:
        """Put a command on its way, and see what arrives in this step."""
        line, due = delay_step(transit.line, command)
        if transit.recent is None or self.delay is None:
            return Transit(line, None), Arrival(due)
        recent, steps = remember(transit.recent, due), self.delay / dt
        whole = jnp.floor(steps)
        return Transit(line, recent), Arrival(
            ago(recent, whole), ago(recent, whole + 1), steps - whole
        )
