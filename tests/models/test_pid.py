"""The shared PID against python-control's transfer functions, and its anti-windup."""

import control
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from wmrbatch.models.pid import PidState, pid_step

DT = 0.01
SIGNAL = np.random.default_rng(0).normal(size=40)


def run(errors, measurements=None, mark_first=False, **options):
    """The outputs and the integrator's states for a series of errors."""
    state, outputs, integrals = PidState(), [], []
    for k, error in enumerate(errors):
        measurement = None if measurements is None else measurements[k]
        state, output = pid_step(
            state, error, DT, measurement=measurement, first=mark_first and k == 0, **options
        )
        outputs.append(float(output))
        integrals.append(float(state.integral))
    return np.array(outputs), np.array(integrals)


@pytest.mark.parametrize("filter_time", [None, 0.0, 0.03])
def test_it_is_the_backward_euler_transfer_function(filter_time):
    z = control.tf([1, 0], [1], DT)
    s = (z - 1) / (DT * z)
    law = 2.0 + 5.0 / s + 0.1 * s / ((filter_time or 0.0) * s + 1)
    expected = control.forced_response(law, inputs=SIGNAL).outputs
    outputs, _ = run(SIGNAL, kp=2.0, ki=5.0, kd=0.1, filter_time=filter_time)
    assert_allclose(outputs, expected, atol=2e-5)


def test_without_kd_it_is_a_pi_with_feedforward_and_uneven_limits():
    outputs, _ = run(SIGNAL, kp=2.0, ki=5.0, feedforward=0.5, limits=(-1.0, 2.0))
    expected = np.clip(0.5 + 2 * SIGNAL + 5 * DT * np.cumsum(SIGNAL), -1, 2)
    assert_allclose(outputs, expected, atol=1e-6)


def test_the_first_step_has_no_derivative_kick_when_marked():
    assert_allclose(run([3.0, 3.0], kp=0.0, ki=0.0, kd=1.0, mark_first=True)[0], [0, 0])
    assert_allclose(run([3.0, 3.0], kp=0.0, ki=0.0, kd=1.0)[0], [300, 0])


def test_derivative_on_measurement_ignores_a_jump_of_the_set_point():
    set_point = np.where(np.arange(40) < 20, 0.0, 50.0)
    outputs, _ = run(set_point - SIGNAL, SIGNAL, mark_first=True, kp=0.0, ki=0.0, kd=0.01)
    assert_allclose(outputs, -np.diff(SIGNAL, prepend=SIGNAL[0]), atol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_anti_windup_stops_the_integrator_s_state_at_the_limit(sign):
    errors = sign * np.r_[np.ones(100), -0.1]
    settings = {"kp": 0.25, "ki": 10.0, "limits": (-1.0, 1.0)}
    outputs, integrals = run(errors, anti_windup=True, **settings)
    assert_allclose(sign * integrals[:100], np.minimum(DT * np.arange(1, 101), 0.075), atol=1e-7)
    assert sign * outputs[-1] == pytest.approx(-0.025 + 0.74)
    wound_outputs, wound = run(errors, **settings)
    assert sign * wound[99] == pytest.approx(1.0)
    assert sign * wound_outputs[-1] == 1.0


def test_anti_windup_holds_the_integrator_while_kp_alone_saturates():
    _, integrals = run(np.ones(5), kp=9.0, ki=1.0, limits=(-1.0, 1.0), anti_windup=True)
    assert (integrals == 0).all()


def test_anti_windup_lets_the_integrator_unwind_in_saturation():
    state, output = pid_step(
        PidState(integral=5.0), -1.0, DT, kp=0.1, ki=1.0, limits=(-1.0, 1.0), anti_windup=True
    )
    assert (float(state.integral), float(output)) == pytest.approx((4.99, 1.0))


def test_anti_windup_changes_nothing_inside_the_limits():
    settings = {"kp": 2.0, "ki": 5.0, "kd": 0.1, "limits": (-1e3, 1e3)}
    assert_allclose(run(SIGNAL, anti_windup=True, **settings), run(SIGNAL, **settings), atol=1e-5)


def test_gradient_with_anti_windup_is_right_at_zero_ki():
    def output(ki):
        return pid_step(PidState(), 0.5, DT, kp=1.0, ki=ki, limits=(-1, 1), anti_windup=True)[1]

    assert jax.grad(output)(0.0) == pytest.approx(0.5 * DT)
