"""What a system suggests for its own tuning."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

START = "start"  # as a limit: no worse than with the starting gains
_JITTER = 0.03  # of the full command


class Advice(NamedTuple):
    """Settings of `tune`, and `vary`, by dotted keys. What the user states wins."""

    objective: Mapping[str, float] = {}
    limits: Mapping[str, Any] = {}
    space: Mapping[str, Any] = {}
    vary: Mapping[str, Any] | None = None  # what changes from day to day; None goes by the roles
    moves: Sequence[Mapping[str, Any]] = ()
    unseen: Mapping[str, Any] = {}
    rollouts: int | None = None  # of a trial, in each move
    guess: Mapping[str, float] = {}  # where the search begins, if the start is a poor place
    rivals: Mapping[str, Mapping[str, Any]] = {}  # gains to show beside the tuned ones, by name
    is_all_there_is: bool = False  # the system's fixed objective and ranges do not suit the problem


def logarithmic(low: float, high: float) -> dict[str, Any]:
    """A search range."""
    return {"low": min(low, high / 10), "high": high, "log": True}


def scaled(value: float, low: float, high: float, **follows: float) -> dict[str, Any]:
    """A spread between two multiples of a value, which may follow common causes."""
    ends = sorted((low * value, high * value))
    return {"low": ends[0], "high": ends[1], **({"follows": follows} if follows else {})}


def around(value: float, below: float, above: float) -> dict[str, Any]:
    """A spread about a value."""
    return {"low": value - below, "high": value + above}


def later(delay: float | None, dt: float) -> dict[str, Any]:
    """The spread of a command's delay."""
    return around(delay or 0.0, min(delay or 0.0, dt / 4), dt / 2)


def jitter_limit(full: float, needed: float = 0.0) -> dict[str, float | None]:
    """A share of the `full` command, beside the jitter that the move itself needs."""
    return {"jitter": math.hypot(_JITTER * full, needed)}
