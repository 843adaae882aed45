import jax
import numpy as np
import pytest

from wmrbatch import fastmath

ANGLES = np.r_[-7:7:100_001j, -1000:1000:100_001j].astype(np.float32)


def test_sine_and_cosine():
    sine, cosine = jax.jit(fastmath.sincos)(ANGLES)
    np.testing.assert_allclose(sine, np.sin(ANGLES.astype(float)), rtol=0, atol=3e-7)
    np.testing.assert_allclose(cosine, np.cos(ANGLES.astype(float)), rtol=0, atol=3e-7)


def test_atan2_in_every_quadrant_and_on_the_axes():
    y, x = np.random.default_rng(0).normal(size=(2, 100_000)).astype(np.float32)
    y[:4], x[:4] = (0, 0, 1, -1), (1, -1, 0, 0)
    exact = np.arctan2(y.astype(float), x.astype(float))
    np.testing.assert_allclose(fastmath.atan2(y, x), exact, rtol=0, atol=4e-7)


def test_float64_is_exact():
    with jax.enable_x64(True):
        angles = ANGLES.astype(float)
        np.testing.assert_allclose(fastmath.sin(angles), np.sin(angles), rtol=0, atol=1e-15)


def test_wrap_keeps_the_direction():
    angles = ANGLES[np.abs(ANGLES) < 7]
    wrapped = np.asarray(fastmath.wrap(angles), float)
    assert np.abs(wrapped).max() < np.pi + 1e-6
    np.testing.assert_allclose(np.exp(1j * wrapped), np.exp(1j * angles), atol=1e-6)


def test_derivatives():
    slopes = jax.vmap(jax.grad(fastmath.sin))(ANGLES)
    np.testing.assert_allclose(slopes, np.cos(ANGLES.astype(float)), atol=2e-6)
    assert jax.grad(fastmath.atan2, (0, 1))(3.0, -4.0) == pytest.approx((-0.16, -0.12), abs=1e-6)
    assert jax.grad(fastmath.hypot, (0, 1))(3.0, -4.0) == pytest.approx((0.6, -0.8))


@pytest.mark.parametrize("function", [fastmath.hypot, fastmath.atan2])
def test_gradient_at_the_origin_is_finite(function):
    assert np.isfinite(jax.grad(function, (0, 1))(0.0, 0.0)).all()


def test_nan_is_not_hidden():
    nan = np.float32("nan")
    assert np.isnan([fastmath.clip(nan, -1, 1), fastmath.sqrt(nan), fastmath.sin(nan)]).all()
