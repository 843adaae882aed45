"""Elementary functions that vectorise on a CPU.

The C library computes `sin`, `cos` and `atan2` for one rollout at a time, which makes the wheeled
loop several times slower (docs/performance.md). In float32 on a CPU these functions are minimax
polynomials instead. In float64, and on other devices, they are those of `jax.numpy`. All are
elementwise and differentiable.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Scalar

__all__ = ["atan2", "clip", "cos", "hypot", "sin", "sincos", "sqrt", "wrap"]

_Tree = TypeVar("_Tree")

# sin(r) = r + r³ P(r²) and cos(r) = 1 + r² P(r²) for |r| ≤ π/2; atan(r) = r + r³ P(r²) for |r| ≤ 1.
_SINE = (-0.16666657, 0.00833301542, -0.000198064789, 2.59975164e-06)
_COSINE = (-0.499999318, 0.0416639736, -0.00138557979, 2.31912685e-05)
_ARCTANGENT = (
    *(-0.33333167, 0.199941372, -0.142142089, 0.106789394),
    *(-0.0758057612, 0.0435535151, -0.0165811688, 0.00297458655),
)
_PI_HEAD = 3.140625  # few enough bits that whole multiples are exact in float32
_PI_TAIL = math.pi - _PI_HEAD


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """c₀ + c₁x + c₂x² + …, by Horner's rule."""
    result = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        result = result * x + coefficient
    return result


def _polynomial_pays(x: Array) -> bool:
    return x.dtype == jnp.float32 and jax.default_backend() == "cpu"


def sincos(angle: ArrayLike) -> tuple[Array, Array]:
    """Sine and cosine, within 3e-7 for angles up to 1000 rad."""
    angle = jnp.asarray(angle) * 1.0
    if not _polynomial_pays(angle):
        return jnp.sin(angle), jnp.cos(angle)
    return _sincos_polynomial(angle)


@jax.jit  # an export knows it by its name, and calls the C library instead
def _sincos_polynomial(angle: Array) -> tuple[Array, Array]:
    half_turns = jnp.rint(angle * (1 / math.pi))
    rest = angle - half_turns * _PI_HEAD - half_turns * _PI_TAIL
    sign = 1 - 2 * jnp.abs(half_turns - 2 * jnp.rint(0.5 * half_turns))
    square = rest * rest
    sine = rest + rest * square * polynomial(_SINE, square)
    return sign * sine, sign * (1 + square * polynomial(_COSINE, square))


def sin(angle: ArrayLike) -> Array:
    """The sine of `sincos`."""
    return sincos(angle)[0]


def cos(angle: ArrayLike) -> Array:
    """The cosine of `sincos`."""
    return sincos(angle)[1]


def atan2(y: ArrayLike, x: ArrayLike) -> Array:
    """The angle of (x, y), within 4e-7. At the origin it is zero, with a finite gradient."""
    y, x = jnp.asarray(y) * 1.0, jnp.asarray(x) * 1.0
    x = jnp.where((x == 0) & (y == 0), 1.0, x)
    return _atan2_polynomial(y, x) if _polynomial_pays(x) else jnp.arctan2(y, x)


@jax.jit  # likewise
def _atan2_polynomial(y: Array, x: Array) -> Array:
    steep = jnp.abs(y) > jnp.abs(x)
    ratio = jnp.where(steep, -x, y) / jnp.where(steep, y, x)
    square = ratio * ratio
    axis = jnp.where(steep, math.pi / 2, jnp.where(x < 0, math.pi, 0.0))
    return jnp.where(y < 0, -axis, axis) + (
        ratio + ratio * square * polynomial(_ARCTANGENT, square)
    )


def wrap(angle: ArrayLike) -> Array:
    """The same direction in [−π, π), to rounding."""
    angle = jnp.asarray(angle)
    return angle - 2 * math.pi * jnp.floor(angle * (0.5 / math.pi) + 0.5)


@jax.custom_jvp
def sqrt(x: ArrayLike) -> Array:
    """√max(x, 0), with gradient zero at zero, so that a robot at rest stays differentiable."""
    return jnp.sqrt(jnp.maximum(x, 0.0))


@sqrt.defjvp
def _sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = sqrt(primals[0])
    return root, tangents[0] * jnp.where(root > 0, 0.5 / jnp.where(root > 0, root, 1.0), 0.0)


@jax.custom_jvp
def whole_counts(counts: Array) -> Array:
    """Rounding with slope one. Its true slope, zero, would cut the feedback out of a gradient."""
    return jnp.rint(counts)


@whole_counts.defjvp
def _whole_counts_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return whole_counts(primals[0]), tangents[0]


def hypot(x: ArrayLike, y: ArrayLike) -> Array:
    """The length of (x, y), with a finite gradient at the origin."""
    return sqrt(x * x + y * y)


def clip(x: Scalar, low: Scalar, high: Scalar) -> Array:
    """`x` limited to [low, high]. NaN passes through, so that divergence is seen.

    Stability margins take it as a saturation, and lift it.
    """
    capped = jnp.where(x > high, high, x)
    clipped = jnp.where(x < low, low, capped)
    return lifted(clipped, lambda: x)


def choose(condition: Any, if_true: _Tree, if_false: _Tree) -> _Tree:
    """`jnp.where` for two pytrees of one form."""
    if isinstance(condition, bool):
        return if_true if condition else if_false
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
