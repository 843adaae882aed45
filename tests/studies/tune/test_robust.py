"""What a default tuning adds: margins as constraints, a spread, more moves, and honest words."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from tuning_systems import tune_bowl

import wmrbatch
from wmrbatch import api
from wmrbatch.cli import main
from wmrbatch.settings import nested
from wmrbatch.settings.request import Request
from wmrbatch.studies.tune.goals import Limit
from wmrbatch.studies.tune.selection import Selection

pytestmark = pytest.mark.long

SLOW = {
    "time_step": 0.05,
    "sim_time": 42,
    "goal": [2, 1, 0],
    "planner": {"waypoints": [[1, 0]], "time": 40},
}
SLOW["robot"] = {"wheel_radius": 0.033, "base_diameter": 0.16, "max_wheel_speed": 6.67}
QUICK = {"rollouts": 128, "keep": 0, "report": False}


def advised(**settings):
    return api.configuration(Request("tune", nested.nest(settings)))


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    return wmrbatch.tune(**SLOW, **QUICK, tune={"trials": 240}, out=tmp_path_factory.mktemp("slow"))


def test_the_default_command_improves_the_default_robot(tmp_path, capsys):
    assert main(["tune", f"out={tmp_path / 'run'}", "report=false"]) == 0
    printed = capsys.readouterr().out
    assert "Tuning helped: tracking error" in printed and "sound margins" in printed
    start, tuned = wmrbatch.load(tmp_path / "run").rollouts.groupby("point").position_rmse.mean()
    assert tuned < 0.1 * start


def test_the_winner_keeps_its_feedback_its_margins_and_equal_wheels(slow):
    best = slow.folder / "best.yaml"
    gains = yaml.safe_load(best.read_text())["controller"]
    assert (gains["kp_r"], gains["ki_r"]) == (gains["kp_l"], gains["ki_l"])
    margins = wmrbatch.margins(**SLOW, problem=best).table("margins")
    assert margins.gain_margin.min() >= 2 >= margins.peak_sensitivity.max()
    assert margins.delay_margin.min() >= 0.05
    assert slow.info["tuning"]["gain_margin"]["tuned"] == pytest.approx(margins.gain_margin.min())

    soft = nested.nest(
        SLOW | {"robot.wheel_radius_multiplier_r": 0.99, "estimator.wheel_radius_multiplier_r": 1}
    )
    start, tuned = (wmrbatch.simulate(**soft, **QUICK, problem=x).rollouts for x in (None, best))
    assert tuned.final_error.mean() < start.final_error.mean()


def test_the_figures_are_those_of_the_problem_and_of_a_move_never_searched(slow):
    config, moves = slow.config, slow.table("moves").query("metric == 'position_rmse'")
    (mirrored,), (unseen,) = config["tune"]["moves"], config["tune"]["unseen"]
    assert mirrored["goal"] == [2, -1, 0]
    files = [slow.folder / "config.yaml", slow.folder / "best.yaml"]
    own = slow.table("comparison").set_index("metric").tuned["position_rmse"]
    for changes, figure in (
        ({}, own),
        (unseen, moves.set_index("scenario").tuned[unseen.pop("name")]),
    ):
        again = wmrbatch.simulate(problem=files, **changes).rollouts
        assert again.position_rmse.mean() == pytest.approx(figure, rel=1e-4)


def test_config_yaml_repeats_an_advised_tuning(slow):
    again = wmrbatch.tune(problem=slow.folder / "config.yaml", tune={"trials": 32})
    pd.testing.assert_frame_equal(again.trials, slow.trials.head(32))


def test_an_infeasible_path_leads_the_result_and_every_export(tmp_path):
    fast = SLOW | {"sim_time": 30, "planner": {"waypoints": [[1, 0]], "time": 25}}
    result = wmrbatch.tune(**fast, **QUICK, tune={"trials": 240}, out=tmp_path)
    assert result.info["tuning"]["headline"].startswith("Infeasible: the path needs wheel speeds")
    run = wmrbatch.simulate(**fast, problem=tmp_path / "best.yaml", rollouts=1, noise_scale=0)
    assert run.trajectories.wheel_cmd_r.tail(20).diff().abs().max() < 0.07
    assert (tmp_path / "best.yaml").read_text().startswith("# Infeasible")
    for form in ("yaml", "json", "c", "python", "firmware"):
        assert "Infeasible" in wmrbatch.export(tmp_path, format=form)[0].read_text(), form


def test_fragile_gains_are_never_handed_over(tmp_path):
    options = {"only": ["kx"], "space.controller.kx": [150, 180], "trials": 16}
    kept = wmrbatch.tune(**SLOW, **QUICK, controller={"kx": 0.5, "ktheta": 1}, tune=options)
    assert kept.info["tuning"]["outcome"] == "unchanged"
    assert "the best trial misses" in kept.info["tuning"]["headline"]
    none = wmrbatch.tune(**SLOW, **QUICK, controller={"kx": 170}, tune=options, out=tmp_path)
    assert "a stable loop" in none.info["failure"] and not (tmp_path / "best.yaml").exists()


def test_a_cycle_that_the_linear_model_cannot_see_is_no_rest():
    coarse = {"coulomb_friction": 0, "encoder_counts": 300}  # it hunts between two counts
    options = {"only": ["ki"], "trials": 16, "moves": [], "unseen": []}
    result = wmrbatch.tune(
        system="haptic", sim_time=3, robot=coarse, tune=options, rollouts=8, keep=0
    )
    assert result.table("margins").stable.all()
    assert "no oscillation at rest" in result.info["failure"]


def test_what_binds_is_named():
    assert tune_bowl({"limits.y": 1}).info["tuning"]["binding"] == ["y <= 1"]


def test_a_check_that_cannot_run_is_not_called_passed():
    facts = tune_bowl({"trials": 8}).info["tuning"]
    assert facts["not_run"]["more delay"] == "no parameter has the role of a delay."
    assert "margins and oscillation at rest" in facts["not_run"]
    assert not any("sound margins" in text for text in facts["checks"])


def test_ranges_and_weights_follow_the_robots_size():
    small = advised()["tune"]
    big = advised(goal=[20, 10, 0], **{"planner.waypoints": [[7, 3], [10, -2], [15, 6]]},
                  robot={"wheel_radius": 0.15, "base_diameter": 0.9})["tune"]  # fmt: skip
    assert big["objective"]["position_rmse"] == pytest.approx(
        small["objective"]["position_rmse"] / 10
    )
    highs = [x["space"]["controller"]["ky"]["high"] for x in (big, small)]
    assert highs[0] == pytest.approx(highs[1] / 100, rel=0.1)  # the splines differ a little


def test_a_fit_is_widened_and_a_spread_of_ones_own_is_kept(tmp_path):
    text = "robot: {base_diameter: 0.1}\nvary: {robot.base_diameter: {low: 0.099, high: 0.101}}\n"
    (tmp_path / "own.yaml").write_text(text)
    (tmp_path / "renamed.yaml").write_text(f"# Fitted by wmrbatch identify.\n{text}")
    own, fitted = (advised(problem=tmp_path / f"{x}.yaml")["vary"] for x in ("own", "renamed"))
    assert own == {"robot": {"base_diameter": {"low": 0.099, "high": 0.101}}}
    assert fitted["robot"]["base_diameter"] == pytest.approx({"low": 0.097, "high": 0.103})
    assert {"delay", "motor_gain_r"} <= set(fitted["robot"]) and "start" in fitted


def test_what_the_user_states_wins_over_the_advice():
    stated = {
        "space.controller": {"kx": None, "kp_l": [0, 3], "ki_r": "ki_l"},
        "limits.jitter": None,
    }
    options = advised(tune=stated | {"objective": "pose_mse", "moves": []})["tune"]
    space = options["space"]["controller"]
    assert (space["kx"], space["kp_l"], space["ki_r"]) == (None, [0, 3], "ki_l")
    assert space["ki_l"]["log"] and space["kp_r"]["log"]
    assert (options["objective"], options["limits"], options["moves"]) == (
        "pose_mse",
        {"jitter": None},
        [],
    )
    plain = advised(tune={"robust": False})
    assert (plain["vary"], plain["tune"]["space"]["controller"]["kp_l"]) == ({}, [0, 20])
    assert plain["tune"]["moves"] is None


def test_a_quantiles_margin_is_its_own_standard_error():
    losses = np.random.default_rng(0).lognormal(size=(200, 1, 512))
    samples, limit = {"y": losses, "diverged": losses < 0}, Limit("y", 1.0, 1, "p95")
    margin = limit.excess(samples, 1.0) - limit.excess(samples)
    exact = np.sqrt(0.95 * 0.05 / 512) / stats.lognorm.pdf(stats.lognorm.ppf(0.95, 1), 1)
    assert margin.mean() == pytest.approx(exact, rel=0.1)


def test_a_winner_that_misses_on_fresh_noise_gives_way_to_a_safer_one():
    listed = [(name, {"y": x}) for name, x in zip("abcd", (-0.01, -0.02, -0.2, -0.5), strict=True)]
    first = Selection("a", shortlist=listed)
    assert first.without({"y": 0.1}).winner == "c"
    assert first.without({"y": 0.9}).winner == "b"
    assert first.without({"y": 0.3}).without({"y": 0.1}) is None
