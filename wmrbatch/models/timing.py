"""How a move is spread over its time."""

from typing import Any


def minimum_jerk(share: Any) -> Any:
    """10s³ − 15s⁴ + 6s⁵: from rest at 0 to rest at 1, as s goes from 0 to 1."""
    return share**3 * (10 + share * (6 * share - 15))
