"""The polar controller, from any start to any goal."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
from folders import ROOT

import wmrbatch
from wmrbatch.models.wheeled import polar
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot

STUDY = ROOT / "experiments" / "go_to_pose_study.py"
GAINS = polar.Gains(k_rho=0.5, k_alpha=0.914, k_beta=-0.305, park_radius=0.015)
WHEELS = ["wheel_cmd_r", "wheel_cmd_l"]


def simulate(**settings):
    quiet = {"system": "go_to_pose", "rollouts": 1, "keep": 1, "noise_scale": 0}
    return wmrbatch.simulate(**quiet | settings)


def turned(rows):
    return np.unwrap(rows["theta"]) - rows["theta"][0]


@pytest.mark.parametrize(
    ("goal", "speed", "alpha", "beta"),
    [
        ((3, 4, 0.5), 2.5, math.atan2(4, 3), 0.5 - math.atan2(4, 3)),
        ((-3, 4, 0.5), -2.5, -math.atan2(4, 3), 0.5 + math.atan2(4, 3)),
        ((3, -4, 3.0), 2.5, -math.atan2(4, 3), 3 + math.atan2(4, 3) - 2 * math.pi),
        ((3, 4, None), 2.5, math.atan2(4, 3), 0),
    ],
)
def test_the_law(goal, speed, alpha, beta):
    _, twist = polar.polar_law(GAINS, polar.Mode(), Pose(0.0, 0.0, 0.0), Knot(*goal))
    assert twist == pytest.approx((speed, 0.914 * alpha - 0.305 * beta), abs=1e-5)


@pytest.mark.parametrize("bearing", np.arange(12) * math.pi / 6)
@pytest.mark.parametrize("heading", [0, 2, -math.pi])
def test_a_ring_of_starts_converges_with_noise(bearing, heading):
    start = [1 + 2 * math.cos(bearing), -1 + 2 * math.sin(bearing), heading]
    ends = simulate(start=start, goal=[1, -1, 1], noise_scale=1, rollouts=32, keep=0).rollouts
    assert ends["converged"].all()
    assert ends["final_error"].max() < 0.015
    assert ends["final_heading_error"].max() < 0.02


def test_a_goal_behind_is_reached_in_reverse_along_the_mirrored_path():
    ahead, behind = (simulate(goal=[side * 2, 1, side * 0.5]).trajectories for side in (1, -1))
    assert (behind[WHEELS].sum(axis=1)[:300] < 0).all()
    np.testing.assert_allclose(behind[["x", "y"]] * [-1, 1], ahead[["x", "y"]], atol=1e-4)
    assert behind["position_error"].iloc[-1] < 0.005


@pytest.mark.parametrize("side", [1, -1])
def test_headings_across_pi_turn_the_short_way(side):
    result = simulate(start=[0, 0, side * 3.0], goal=[-2, 0, side * -3.0])
    assert result.rollouts["converged"].item()
    assert turned(result.trajectories)[-1] == pytest.approx(side * (2 * math.pi - 6), abs=1e-3)
    assert np.abs(turned(result.trajectories)).max() < 0.6


def test_a_start_on_the_goal_stays_there():
    result = simulate(start=[1, 2, 0.7], goal=[1, 2, 0.7])
    assert np.abs(result.trajectories[WHEELS]).max(axis=None) < 1e-5
    assert result.rollouts["convergence_time"].item() == 0


def test_a_start_on_the_goal_s_position_turns_on_the_spot():
    rows = simulate(start=[1, 2, 2.5], goal=[1, 2, -2.5]).trajectories
    assert rows["position_error"].max() < 1e-6
    assert turned(rows)[-1] == pytest.approx(2 * math.pi - 5, abs=1e-3)


def test_noise_at_the_goal_does_not_make_it_chatter():
    # Steering by the bearing of a goal within the noise would ask for about 4 rad/s per wheel.
    rows = simulate(goal=[0.5, 0.2, 1], noise_scale=1, rollouts=16, keep=16).trajectories
    parked = rows[rows["t"] > 16]
    assert np.abs(parked[WHEELS]).max(axis=None) < 1
    assert np.abs(parked["theta_error"]).max() < 0.02


def test_saturation_slows_the_robot_without_bending_its_path():
    wanted, limited = (
        simulate(goal=[2, 1, 0], robot={"max_wheel_speed": limit}) for limit in (150, 20)
    )
    right, left = wanted.trajectories[WHEELS].iloc[0]
    assert limited.trajectories[WHEELS].iloc[0].tolist() == pytest.approx([20, 20 * left / right])
    assert limited.rollouts["saturation_share"].item() > 0.2
    assert limited.rollouts["converged"].item()


def test_metrics_follow_from_the_trajectory():
    result = simulate(noise_scale=1)
    rows, (found,) = result.trajectories, result.rollouts.itertuples()
    outside = rows[(rows["position_error"] > 0.05) | (rows["theta_error"].abs() > 0.05)]
    assert found.convergence_time == pytest.approx(outside["t"].max() + 0.02)
    length = np.hypot(rows["x"].diff(), rows["y"].diff()).sum()
    assert found.path_length == pytest.approx(length, rel=1e-3)


def test_a_robot_that_is_too_slow_has_not_converged():
    (found,) = simulate(controller={"k_rho": 0.05}).rollouts.itertuples()
    assert (found.converged, found.convergence_time) == (False, 20)


@pytest.mark.parametrize(
    ("gains", "broken"),
    [
        ({}, []),
        ({"k_rho": 0}, ["k_rho > 0"]),
        ({"k_beta": 0.1}, ["k_beta < 0"]),
        ({"k_alpha": 0.4}, ["k_alpha > k_rho"]),
    ],
)
def test_a_broken_stability_condition_is_named(gains, broken):
    expected = [f"the gains break the stability condition {text}." for text in broken]
    assert simulate(controller=gains).info["warnings"] == expected


def test_tuning_stays_inside_the_conditions_where_breaking_them_would_pay():
    # With the goal straight ahead and only its distance counted, a k_rho above k_alpha does best.
    space = {"k_rho": [0.1, 3], "k_alpha": [0.1, 1], "k_beta": [-0.5, 0.5]}
    result = wmrbatch.tune(
        system="go_to_pose",
        goal=[1, 0, 0],
        rollouts=16,
        keep=0,
        tune={"objective": "iae", "trials": 48, "rollouts": 4, "space.controller": space},
    )
    trials = result.trials.rename(columns=lambda name: name.removeprefix("controller."))
    stable = (trials["k_alpha"] > trials["k_rho"]) & (trials["k_beta"] < 0)
    assert trials["feasible"].equals(stable)
    assert trials.loc[~stable, "objective"].min() < trials.loc[stable, "objective"].min()
    assert stable[trials["trial"] == result.info["tuning"]["winner"]].item()


def test_the_study(tmp_path):
    runpy.run_path(str(STUDY))["main"](["--small", "--out", str(tmp_path)])
    ring, gains = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("ring", "gains"))
    assert ring["reverse"].tolist() == [True, False, False, True]
    assert (ring["converged"] == 1).all()
    assert not gains.loc[gains["controller.k_alpha"] < 0.1, "converged"].any()
    assert gains.loc[gains["stable"], "converged"].mean() > 0.9
