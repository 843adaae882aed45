"""The running step metrics against python-control's `step_info`."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from wmrbatch.models import step_response

DT = 0.005
TIME = DT * np.arange(4001)


@jax.jit
def measure(progress):
    def observe(response, sample):
        value = progress[sample]
        return step_response.observe(response, sample, value, jnp.abs(1 - value)), None

    response, _ = jax.lax.scan(observe, step_response.StepResponse(), jnp.arange(len(progress)))
    return step_response.step_info(response, len(progress), DT)


@pytest.mark.parametrize("damping", [0.1, 0.3, 0.7, 0.9, 1.0, 2.0])
def test_second_order_response_agrees_with_python_control(damping):
    plant = control.tf([16], [1, 8 * damping, 16])
    expected = control.step_info(plant, timepts=TIME)
    found = measure(control.step_response(plant, TIME).outputs)
    assert found.settled
    assert found.rise_time == pytest.approx(expected["RiseTime"], abs=1e-5)
    assert found.settling_time == pytest.approx(expected["SettlingTime"], abs=1e-5)
    assert found.overshoot == pytest.approx(expected["Overshoot"], abs=1e-4)
    if damping < 1:
        closed_form = 100 * np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
        assert found.overshoot == pytest.approx(closed_form, abs=0.01)


def test_a_response_that_stalls_short_of_the_target_is_charged_the_whole_run():
    found = measure(0.8 * (1 - np.exp(-10 * TIME)))
    assert not found.settled
    assert (found.rise_time, found.settling_time, found.overshoot) == pytest.approx((20, 20, 0))


def test_an_oscillation_that_ends_on_the_target_has_not_settled():
    progress = 1 - np.cos(np.pi * TIME * 10.5 / 20)
    assert progress[-1] == pytest.approx(1)
    found = measure(progress)
    assert not found.settled
    assert (found.settling_time, found.overshoot) == pytest.approx((20, 100), abs=1e-3)


def test_a_response_that_starts_on_the_target_has_settled_at_once():
    assert measure(np.ones_like(TIME)) == (0, 0, 0, True)
