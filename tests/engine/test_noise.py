import itertools
import math

import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

from wmrbatch.engine import noise

U = np.uint32
CHANNELS = ("normal", "normal", "uniform", "normal")


@pytest.fixture(scope="module")
def samples():
    """(seed, channel, step, rollout), all neighbours, as the engine asks for them."""
    draw = jax.jit(lambda seed, rollout, step: noise.draw(CHANNELS, seed, rollout, step))
    rollouts, steps = np.arange(2048, dtype=U)[None], np.arange(512, dtype=U)[:, None]
    drawn = (draw(U(seed), rollouts, steps) for seed in range(3))
    return np.array([np.insert(x["normal"], 2, x["uniform"], axis=0) for x in drawn], dtype=float)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # Random123's known-answer vectors for threefry2x32 with 13 rounds
        ((0, 0), (0, 0), (0x9D1C5EC6, 0x8BD50731)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0xFD36D048, 0x2D17272C)),
        ((0x243F6A88, 0x85A308D3), (0x13198A2E, 0x03707344), (0xBA3E4725, 0xF27D669E)),
    ],
)
def test_threefry_gives_the_published_words(counter, key, expected):
    words = noise.threefry(tuple(map(jax.numpy.uint32, key)), tuple(map(U, counter)))
    assert tuple(map(int, words)) == expected


def test_twenty_rounds_equal_the_generator_of_jax():
    first, second = np.random.default_rng(0).integers(0, 2**32, (2, 100), dtype=U)
    ours = noise.threefry((U(12), U(34)), (first, second), rounds=20)
    theirs = threefry_2x32(np.array([12, 34], U), np.concatenate([first, second]))
    np.testing.assert_array_equal(np.concatenate(ours), theirs)


def test_normal_is_the_inverse_distribution_function():
    words = np.unique(np.r_[np.geomspace(1, 2**31 - 1, 5000), 0 : 2**31 : 100_003].astype(U))
    exact = -special.ndtri((words + 0.5) / 2**32)
    error = np.abs(noise.normal(words) - exact)
    assert error[exact < 4].max() < 1e-4
    assert error.max() < 2e-3
    assert exact.max() > 6.3
    np.testing.assert_array_equal(noise.normal(words | U(2**31)), -noise.normal(words))


def test_moments_and_tails(samples):
    normal = samples[:, [0, 1, 3]].ravel()
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs(np.mean(math.prod([normal] * power)) - mean) < 4 * np.sqrt(
            variance / normal.size
        )
    for limit in (2, 3, 4):
        beyond = int(np.sum(np.abs(normal) > limit))
        assert stats.binomtest(beyond, normal.size, 2 * stats.norm.sf(limit)).pvalue > 1e-4
    assert stats.kstest(samples[0, 2].ravel(), stats.uniform(-1, 2).cdf).pvalue > 1e-4


@pytest.mark.parametrize("of", [np.asarray, np.abs], ids=["values", "sizes"])
def test_neighbours_are_independent(samples, of):
    scores = stats.zscore(of(samples), axis=(0, 2, 3))
    for axis, lag in itertools.product(range(4), (1, 2)):
        along = np.moveaxis(scores, axis, 0)
        total, count = np.einsum("ijkl,ijkl", along[lag:], along[:-lag]), along[lag:].size
        assert abs(total / count) < 4.5 / np.sqrt(count), (axis, lag)
