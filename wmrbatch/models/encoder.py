"""An incremental encoder, read once in each period."""

import math

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar


def count(part: Scalar, speed: Scalar, counts: Scalar, dt: Scalar) -> tuple[Scalar, Scalar]:
    """The `part` of a count that is left over after a period at this mean speed, and the speed
    that the whole counts show. There are `counts` in a turn.
    """
    per_speed = counts * dt / math.tau
    exact = part + speed * per_speed
    whole = fastmath.whole_counts(exact)
    return exact - whole, whole * (1 / per_speed)
