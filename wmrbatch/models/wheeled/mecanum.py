"""Kinematics of a robot on four mecanum wheels.

Wheels come in the order front-left, front-right, back-left, back-right, and a positive speed rolls
each one forwards. vx points ahead and vy to the left. `lx` is half the wheelbase and `ly` half the
track. Both functions are elementwise, so they take scalars or arrays, and are differentiable.
"""

from wmrbatch.core.parameters import Scalar

__all__ = ["forward", "inverse"]


def forward(
    u1: Scalar, u2: Scalar, u3: Scalar, u4: Scalar, wheel_radius: Scalar, lx: Scalar, ly: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    """[vx, vy, ω] = (r/4) [[1, 1, 1, 1], [−1, 1, 1, −1], [−k, k, −k, k]] u, k = 1 / (lx + ly)."""
    quarter = wheel_radius / 4
    return (
        quarter * ((u1 + u4) + (u2 + u3)),
        quarter * ((u2 + u3) - (u1 + u4)),
        quarter / (lx + ly) * ((u2 + u4) - (u1 + u3)),
    )


def inverse(
    vx: Scalar, vy: Scalar, turn_rate: Scalar, wheel_radius: Scalar, lx: Scalar, ly: Scalar
) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """The four wheel speeds (vx ∓ vy ∓ (lx + ly) ω) / r that give this motion without slipping."""
    per_metre = 1 / wheel_radius
    ahead, left, around = vx * per_metre, vy * per_metre, turn_rate * ((lx + ly) * per_metre)
    return (
        ahead - left - around,
        ahead + left + around,
        ahead + left - around,
        ahead - left + around,
    )
