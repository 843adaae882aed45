"""Counter-based noise: each value is a pure function of (seed, rollout, step, channel).

The bits come from Threefry-2x32 with 13 rounds (Salmon, Moraes, Dror and Shaw, "Parallel random
numbers: as easy as 1, 2, 3", 2011), the fewest for which its authors know no statistical flaw.
`jax.random` has the same generator, but on a CPU it compiles to an inner loop that does not
vectorise with the rest of a step (docs/performance.md).
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from wmrbatch.core.fastmath import polynomial
from wmrbatch.core.tick import Distribution

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_KEY_PARITY = np.uint32(0x1BD11BDA)

# Minimax fits: ln(1 + m) / m for 1 + m in [1/√2, √2], and Φ⁻¹((1 + x) / 2) / x against
# −ln(1 − x²), which is mapped from [0, _LOG_RANGE] to [−1, 1].
_LOGARITHM = (1.00001278, -0.499850514, 0.332258729, -0.254724653, 0.223300674, -0.143198412)
_QUANTILE = (
    *(4.40209955, 2.33094525, -0.563551762, 0.269586761, -0.131041319, -0.00695737554),
    *(-0.0531886282, 0.173933568, 0.179043602, -0.37247719, -0.0259493665, 0.148350955),
    -0.0107196407,
)
_LOG_RANGE = 21.5
_ROOT_HALF_BITS = 0x3F3504F3  # 1/√2 as a float32


def threefry(
    key: tuple[ArrayLike, ArrayLike], counter: tuple[ArrayLike, ArrayLike], rounds: int = 13
) -> tuple[Array, Array]:
    """Two random uint32 words from a key and a counter, each of two uint32 words."""
    keys = (*key, jnp.bitwise_xor(*key) ^ _KEY_PARITY)
    a, b = jnp.broadcast_arrays(jnp.add(counter[0], keys[0]), jnp.add(counter[1], keys[1]))
    for done in range(1, rounds + 1):
        bits = np.uint32(_ROTATIONS[(done - 1) % 8])
        a = lax.add(a, b)
        rotated = lax.bitwise_or(lax.shift_left(b, bits), lax.shift_right_logical(b, 32 - bits))
        b = lax.bitwise_xor(rotated, a)
        if done % 4 == 0:
            injection = done // 4
            a += keys[injection % 3]
            b += keys[(injection + 1) % 3] + np.uint32(injection)
    return a, b


def uniform(word: Array) -> Array:
    """U[−1, 1] in float32, from a random word."""
    return lax.bitcast_convert_type(word, jnp.int32).astype(jnp.float32) * 2.0**-31


def normal(word: Array) -> Array:
    """N(0, 1) in float32, by the inverse distribution function. The tails reach 6.3."""
    signed = lax.bitcast_convert_type(word, jnp.int32)
    tails = ((signed & 0x7FFFFFFF).astype(jnp.float32) + 0.5) * 2.0**-31  # P(|Z| > |z|)
    scaled = _log(tails * (2 - tails)) * (-2 / _LOG_RANGE) - 1
    size = (1 - tails) * polynomial(_QUANTILE, scaled)
    return jnp.where(signed < 0, -size, size)


def split_exponent(x: Array) -> tuple[Array, Array]:
    """The n and m of a positive float32, x = 2ⁿ (1 + m), with 1 + m in [1/√2, √2)."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _ROOT_HALF_BITS) >> 23
    rest = lax.bitcast_convert_type(bits - (exponent << 23), jnp.float32) - 1
    return exponent.astype(jnp.float32), rest


def _log(x: Array) -> Array:
    exponent, rest = split_exponent(x)
    return exponent * math.log(2) + rest * polynomial(_LOGARITHM, rest)


def sample(
    distribution: Distribution,
    seed: ArrayLike,
    channel: ArrayLike,
    rollout: ArrayLike,
    step: ArrayLike,
) -> Array:
    """The float32 that belongs to these four uint32, which broadcast."""
    word = threefry((seed, channel), (rollout, step))[1]
    return normal(word) if distribution == "normal" else uniform(word)


def draw(
    channels: Sequence[Distribution], seed: ArrayLike, rollout: ArrayLike, step: ArrayLike
) -> dict[Distribution, Array]:
    """For each distribution, a float32 array with a row for each of its channels.

    Seed, rollout and step are uint32, and the last two broadcast. The values are the same in either
    precision. One array for all channels makes one loop of machine code, which compiles sooner.
    """
    drawn = {}
    for distribution in dict.fromkeys(channels):
        numbers = np.flatnonzero([kind == distribution for kind in channels]).astype(np.uint32)
        numbers = numbers.reshape(-1, *[1] * max(jnp.ndim(rollout), jnp.ndim(step)))
        drawn[distribution] = sample(distribution, seed, numbers, rollout, step)
    return drawn
