"""The line follower against the check values, and against its equations in plain Python."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
from folders import ROOT

import wmrbatch

STUDY = ROOT / "experiments" / "line_follow_study.py"


def simulate(**settings):
    quiet = {"system": "line_follow", "rollouts": 1, "keep": 1, "noise_scale": 0}
    return wmrbatch.simulate(**quiet | settings)


def by_hand(y, theta, kd, set_point):
    """x, y, θ and the right voltage in the first 200 rows, with the default robot."""
    dt, r, track, k = 0.1, 0.02, 0.1, 0.2604
    x = integral = previous = 0.0
    for _ in range(200):
        error = theta - set_point(-y)
        integral += 2 * error * dt
        p = 0.5 * error + integral + kd * (error - previous) / dt
        previous, alpha = error, min(max(track * k / (r * 3 * dt) * p, -1), 1)
        volts = 6 - 3 * max(alpha, 0), 6 - 3 * max(-alpha, 0)
        yield x, y, theta, volts[0]
        right, left = (v / k - 0.15 * 0.947 / k**2 for v in volts)
        step = r * (right + left) / 2 * dt
        x, y = x + step * math.cos(theta), y + step * math.sin(theta)
        theta += r * (right - left) / track * dt


@pytest.mark.parametrize(
    ("y", "theta", "ki", "rows"),
    [(2, 0, 2, 109), (-1, 1, 2, 77), (5, -1.5, 2, 173), (2, 0, 0, 95)],
)
def test_rows_to_convergence(y, theta, ki, rows):
    (row,) = simulate(start=[0, y, theta], controller={"ki": ki}).rollouts.itertuples()
    assert row.converged
    assert round(row.convergence_time / 0.1) == rows


@pytest.mark.parametrize(("kd", "converges"), [(0.065, True), (0.075, False)])
def test_kd_beyond_its_limit_never_converges_and_is_warned_of(kd, converges):
    result = simulate(controller={"kd": kd})
    assert result.rollouts["converged"].item() == converges
    assert (result.rollouts["convergence_time"].item() == 50) != converges
    assert any("kd < dt" in text for text in result.info["warnings"]) != converges


@pytest.mark.parametrize(
    ("name", "set_point"), [("tanh", lambda y: math.pi / 2 * math.tanh(y)), ("atan", math.atan)]
)
def test_the_trajectory_is_that_of_the_equations(name, set_point):
    result = simulate(start=[0, -1, 1], controller={"kd": 0.02, "set_point": name})
    found = result.trajectories[["x", "y", "theta", "voltage_r"]][:200]
    np.testing.assert_allclose(found, list(by_hand(-1, 1, 0.02, set_point)), atol=1e-4)


def test_metrics_follow_from_the_trajectory():
    result = simulate(start=[0, 1, 0], controller={"kp": 0.05, "ki": 0})
    rows, (found,) = result.trajectories, result.rollouts.itertuples()
    assert found.overshoot == pytest.approx(-rows["y"].min())
    assert found.overshoot > 0.05
    volts = rows[["voltage_r", "voltage_l"]].to_numpy()
    assert found.effort == pytest.approx(np.sqrt(np.mean(np.diff(volts) ** 2)), rel=1e-4)
    assert found.jitter == pytest.approx(np.sqrt(np.mean(np.diff(volts, axis=0) ** 2)), rel=1e-4)


def test_only_the_distance_to_the_line_matters():
    far = simulate(start=[5000, -2998, 2 * math.pi], y_set=-3000)
    assert far.rollouts["convergence_time"].item() == pytest.approx(10.9)
    assert far.trajectories["y"].iloc[-1] == pytest.approx(-3000, abs=1e-5)


def test_noise_is_proportional_to_the_wheel_s_speed():
    robot = {"noise_std": 0.05, "noise_mean": 0.5}
    for volts in (4, 6):
        rows = simulate(
            robot=robot, controller={"set_voltage": volts}, noise_scale=1, rollouts=8, keep=8
        ).trajectories
        shares = (rows["wheel_r"] - rows["wheel_cmd_r"] - 0.5) / rows["wheel_cmd_r"]
        assert shares.mean() == pytest.approx(0, abs=4 * 0.05 / math.sqrt(len(rows)))
        assert shares.std() == pytest.approx(0.05, rel=0.05)


def test_anti_windup_rescues_a_loop_with_little_voltage_to_steer_by():
    tight = {"robot.min_voltage": 5}
    assert not simulate(**tight).rollouts["converged"].item()
    assert simulate(**tight, controller={"anti_windup": True}).rollouts["converged"].item()


@pytest.mark.parametrize(
    "settings",
    [
        {"controller.set_voltage": 3},
        {"controller.set_voltage": 2, "controller.beta": 1},
        {"robot.max_voltage": 3},
    ],
)
def test_a_robot_that_cannot_steer_is_refused(settings):
    with pytest.raises(wmrbatch.InputError, match=f"{next(iter(settings))}=. must be above"):
        simulate(**settings)


@pytest.mark.parametrize(
    ("settings", "text"),
    [({"robot.load_torque": 2}, "stalls"), ({"controller.set_voltage": 7}, "no effect")],
)
def test_doubtful_voltages_are_warned_of(settings, text):
    with pytest.warns(wmrbatch.RunWarning, match=text):
        simulate(**settings)


def test_the_study(tmp_path):
    runpy.run_path(str(STUDY))["main"](["--small", "--out", str(tmp_path)])
    limits, laws = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("kd_limit", "set_points"))
    assert limits["formula"].tolist() == pytest.approx([0.07, 0.045, 0.02])
    assert limits["largest_kd_that_converges"].tolist() == pytest.approx(
        limits["formula"], abs=0.003
    )
    times = laws.pivot(index="start.y", columns="controller.set_point", values="convergence_time")
    assert (times["tanh"] < times["atan"]).all()
    assert len(pd.read_csv(tmp_path / "cases.csv")) == 27
    assert (tmp_path / "study.png").exists()
