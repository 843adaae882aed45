"""exp, log and tanh in float32, within a few roundings, out of operations that have vector forms.

The C library takes one lane at a time; docs/performance.md has what that costs.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from wmrbatch.core.fastmath import polynomial
from wmrbatch.engine.noise import split_exponent

# (eʳ − 1 − r) / r² for |r| ≤ ln(2) / 2, with the coefficients of S. Moshier's Cephes library.
_EXPONENTIAL = (0.5, 0.16666665, 0.041665796, 8.3334519e-3, 1.39819995e-3, 1.98756915e-4)
_LN2_HEAD = 0.693359375  # few enough bits that whole multiples are exact
_LN2_TAIL = math.log(2) - _LN2_HEAD
_TANH_SERIES = (-1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925, 21844 / 6081075)


def exp(x: Array) -> Array:
    """2ⁿ eʳ, with x = n ln 2 + r."""
    x = jnp.clip(x, -104.0, 89.0)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - n * _LN2_HEAD - n * _LN2_TAIL
    result = 1 + (polynomial(_EXPONENTIAL, rest) * (rest * rest) + rest)
    # In the sum's last bits, n is an integer. Each half of it gives a power that float32 holds.
    whole = lax.bitcast_convert_type(n + 1.5 * 2**23, jnp.int32) - 0x4B400000
    for half in (whole >> 1, whole - (whole >> 1)):
        result *= lax.bitcast_convert_type((half + 127) << 23, jnp.float32)
    return result


def log(x: Array) -> Array:
    """n ln 2 + 2 artanh(m / (2 + m)), with x = 2ⁿ (1 + m)."""
    n, m = split_exponent(x)
    s = m / (2 + m)
    series = s * s * polynomial((2 / 3, 2 / 5, 2 / 7, 2 / 9), s * s)
    result = n * _LN2_HEAD + (n * _LN2_TAIL + (m - s * (m - series)))
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), result, edge)


def tanh(x: Array) -> Array:
    """1 − 2 / (e²ˣ + 1), and Taylor's series where that would cancel."""
    far = 1 - 2 / (exp(2 * jnp.abs(x)) + 1)
    near = x + x * (x * x) * polynomial(_TANH_SERIES, x * x)
    return jnp.where(jnp.abs(x) < 0.45, near, jnp.where(x < 0, -far, far))
