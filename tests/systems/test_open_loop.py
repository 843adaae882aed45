"""Open-loop circles and spirals, and the public kinematics, against closed forms."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
from folders import ROOT

import wmrbatch
from wmrbatch import kinematics

STUDY = ROOT / "experiments" / "open_loop_study.py"
RADIUS, TRACK = 0.015, 0.09


def simulate(controller, **settings):
    quiet = {"system": "open_loop", "rollouts": 1, "keep": 1, "noise_scale": 0}
    return wmrbatch.simulate(controller=controller, **quiet | settings)


def fitted_circle(x, y):
    """The radius of the least-squares circle, and the largest distance from it."""
    (a, b, _), *_ = np.linalg.lstsq(np.c_[2 * x, 2 * y, np.ones_like(x)], x**2 + y**2)
    distances = np.hypot(x - a, y - b)
    return distances.mean(), np.ptp(distances)


def test_forward_and_inverse_kinematics():
    assert kinematics.forward(30, 20, RADIUS, TRACK) == pytest.approx((0.375, 5 / 3))
    assert kinematics.inverse(0.375, 5 / 3, RADIUS, TRACK) == pytest.approx((30, 20))
    wheels = np.random.default_rng(0).normal(size=(2, 5))
    twist = kinematics.forward(*wheels, RADIUS, TRACK)
    np.testing.assert_allclose(kinematics.inverse(*twist, RADIUS, TRACK), wheels)


def test_frame_changes_are_rotations():
    x, y, heading = np.random.default_rng(1).uniform(-4, 4, size=(3, 20))
    for change, sign in ((kinematics.to_world_frame, 1), (kinematics.to_robot_frame, -1)):
        expected = (x + 1j * y) * np.exp(sign * 1j * heading)
        np.testing.assert_allclose(change(x, y, heading), (expected.real, expected.imag), atol=5e-6)


@pytest.mark.parametrize(("right", "left"), [(30, 20), (20, 30), (10, 0), (-30, -10), (20, -5)])
def test_constant_speeds_draw_the_closed_form_circle(right, left):
    expected = TRACK / 2 * (right + left) / (right - left)
    result = simulate({"speed_r": right, "speed_l": left}, robot={"time_constant": 0})
    radius, roundness = fitted_circle(result.trajectories["x"], result.trajectories["y"])
    assert radius == pytest.approx(abs(expected), rel=2e-4)  # Euler's polygon: (ω dt)² / 24 more
    assert roundness < 1e-5
    assert result.rollouts["turn_radius"].item() == pytest.approx(expected, rel=1e-4)
    assert result.rollouts["max_error"].item() < 1e-5


def test_a_ramp_draws_a_spiral_with_the_closed_form_radius_at_each_instant():
    ramp = {"speed_r": 60, "speed_l": 10, "acceleration_l": 5}
    rows = simulate(ramp, robot={"time_constant": 0}).trajectories
    steps = np.diff(rows["x"] + 1j * rows["y"])
    drawn = np.abs(steps[:-1]) / np.angle(steps[1:] / steps[:-1])
    left = 10 + 5 * rows["t"][:-2]
    np.testing.assert_allclose(drawn, TRACK / 2 * (60 + left) / (60 - left), rtol=1e-3)


@pytest.mark.parametrize(("left", "radius", "x"), [(20, 1e6, 2.4), (-20, 0, 0)])
def test_a_straight_line_and_a_spin_have_finite_metrics(left, radius, x):
    result = simulate({"speed_r": 20, "speed_l": left}, robot={"time_constant": 0})
    assert result.rollouts["turn_radius"].item() == radius
    assert result.trajectories[["x", "y"]].iloc[-1].tolist() == pytest.approx([x, 0], abs=1e-4)


def test_scaling_the_command_cancels_a_larger_wheel():
    robot = {"time_constant": 0, "wheel_radius_multiplier_r": 1.05}
    assert simulate({}, robot=robot).rollouts["max_error"].item() > 0.1
    assert simulate({"scale_r": 1 / 1.05}, robot=robot).rollouts["max_error"].item() < 1e-4


def test_a_ramp_into_the_limit_is_clipped_and_warned_of():
    with pytest.warns(wmrbatch.RunWarning, match="right wheel's command, 30 to 190 rad/s"):
        result = simulate({"acceleration_r": 20})
    assert result.trajectories["wheel_cmd_r"].max() == 150
    assert result.rollouts["saturation_share"].item() == pytest.approx(0.25, abs=0.002)


def test_the_study(tmp_path):
    runpy.run_path(str(STUDY))["main"](["--small", "--out", str(tmp_path)])
    circles, drift = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("circles", "drift"))
    np.testing.assert_allclose(circles["turn_radius"], circles["formula"], rtol=1e-4)
    standard_error = 1 / math.sqrt(2 * 128)
    last = drift.iloc[-1]
    assert last["heading_std"] == pytest.approx(last["formula"], rel=4 * standard_error)
