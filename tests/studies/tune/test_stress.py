"""The stress test against closed-form stability limits, and the known tracking problems."""

import math

import cases
import pytest
from tuning_systems import Integrator, winner

import wmrbatch

pytestmark = pytest.mark.long

RELEASED = {"objective": "pose_mse", "robust": False}


def tune_integrator(tune=None, **settings):
    options = {"space.k": [0, 1.9], "trials": 96, **(tune or {})}
    return wmrbatch.tune(system=Integrator, keep=0, tune=options, **settings)


def stress(result):
    return result.table("stress").set_index("case")


def test_each_case_has_the_closed_form_variance():
    result = tune_integrator({"space.k": [0, 0.5], "rollouts": 256, "robust": False})
    k = winner(result)["k"]

    def variance(loop_gain, sigma=0.3):  # of x ← (1 − g) x + noise, with the start's share
        return (sigma**2 + 1 / 201) / (1 - (1 - loop_gain) ** 2)

    expected = {
        "nominal": variance(k),
        "noise × 2": variance(k, 0.6),
        "drive -20%": variance(0.8 * k),
        "drive +20%": variance(1.2 * k),
        "gains × 3": variance(3 * k),
        "delay + 1 step": (0.09 + 1 / 201) * (1 + k) / ((1 - k) * k * (2 + k)),
    }
    assert stress(result).tuned[list(expected)].to_dict() == pytest.approx(expected, rel=0.03)
    assert not result.info["tuning"]["fragile"]
    assert result.info["tuning"]["gain_margin"]["tuned"] == 3  # unstable from 2 / k = 4


def test_the_deadbeat_gain_is_flagged_and_a_robust_search_avoids_it():
    result = tune_integrator({"robust": False})
    assert winner(result)["k"] == pytest.approx(1, abs=0.05)
    assert result.info["tuning"]["fragile_because"][0].startswith("delay + 1 step")
    assert stress(result).start_passed.all()
    assert "FRAGILE" in str(result)
    assert any("fragile" in text for text in result.info["warnings"])

    robust = tune_integrator()
    assert 0.4 < winner(robust)["k"] < 0.95  # a step of delay makes k = 1 unstable
    assert not robust.info["tuning"]["fragile"]


def test_a_loop_that_oscillates_as_it_is_fails_the_nominal_case():
    result = tune_integrator({"space.k": [2.2, 2.5], "trials": 8, "robust": False}, k=2.6)
    assert "oscillates" in stress(result).tuned_reason["nominal"]


@pytest.fixture(scope="module")
def slalom(tmp_path_factory):
    out = tmp_path_factory.mktemp("slalom")
    settings = {"rollouts": 4096, "keep": 1, "report": False, "out": out}
    return wmrbatch.tune(**cases.SLALOM, **settings, tune=RELEASED)


def pose_mse(result):
    return result.rollouts.groupby("point").pose_mse.mean().tolist()


def test_comes_within_a_tenth_of_a_long_search(slalom):
    start, tuned = pose_mse(slalom)
    assert start == pytest.approx(0.00177, rel=0.03)
    assert tuned < 1.1 * 0.00052
    eight = wmrbatch.tune(**cases.FIGURE_EIGHT, rollouts=4096, keep=0, tune=RELEASED)
    start, tuned = pose_mse(eight)
    assert start == pytest.approx(0.41, rel=0.03)
    assert tuned < 1.1 * 0.0073


def test_tracking_error_alone_gives_fragile_gains(slalom):
    margins = slalom.table("margins").query("loop == 'all'").set_index("gains")
    assert margins.delay_margin["tuned"] < 0.01 < margins.delay_margin["start"]
    assert any("delay margin" in text for text in slalom.info["tuning"]["fragile_because"])


def test_the_gain_margin_is_that_of_the_wheel_loop(slalom):
    # u ← α u − (1 − α) kp u is stable for kp < (1 + α) / (1 − α); the pose loop adds a little.
    lag = math.exp(-0.01 / 0.1)
    limit = (1 + lag) / (1 - lag)
    margin, best = slalom.info["tuning"]["gain_margin"], winner(slalom)
    for found, kp in ((margin["start"], 5.0), (margin["tuned"], max(best["kp_r"], best["kp_l"]))):
        assert 0.7 * limit < found * kp < limit


def test_a_plant_case_is_hidden_from_the_estimator(slalom):
    truth = {**cases.SLALOM, "robot": {**cases.SLALOM["robot"], "wheel_radius": 0.012}}
    grid = {key: [value] for key, value in slalom.info["gains"].items()}  # reuses compiled code
    alone = wmrbatch.simulate(**truth, grid=grid, rollouts=256, keep=0).rollouts.pose_mse.mean()
    assert stress(slalom).start["robot.wheel_radius -20%"] == pytest.approx(alone, rel=0.05)


def test_replay_shows_a_validation_rollout(slalom):
    again = wmrbatch.replay(slalom.folder, point=1, rollout=7, report=False)
    stored = slalom.rollouts.query("point == 1 and rollout == 7")
    assert again.rollouts.pose_mse.item() == pytest.approx(stored.pose_mse.item(), rel=1e-3)
