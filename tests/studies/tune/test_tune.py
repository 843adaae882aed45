"""Goals, spaces and verdicts, on a bowl whose optimum is known."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from tuning_systems import Bowl, tune_bowl, winner

import wmrbatch
from wmrbatch import InputError, cli
from wmrbatch.studies.tune import pareto
from wmrbatch.studies.tune.comparison import paired

SAMPLERS = ("cmaes", "tpe", "nsga2", "qmc", "random")
ONLY_A = {"space.controller.b": 2, "rollouts": 2048, "trials": 128}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return tune_bowl({"trials": 320}, out=tmp_path_factory.mktemp("tune") / "run")


def objective_row(result):
    return result.table("comparison").iloc[0]


def test_finds_the_optimum_and_reports_the_closed_form_costs(plain):
    best, row = winner(plain), objective_row(plain)
    assert best["a"] == pytest.approx(3, abs=0.15)
    assert best["b"] == pytest.approx(2, abs=0.1)
    start, tuned = 2.5**2 + 1.5**2 + 0.25, (best["a"] - 3) ** 2 + (best["b"] - 2) ** 2 + 0.25
    assert row.start == pytest.approx(start, abs=row.start_high - row.start_low)
    assert row.tuned == pytest.approx(tuned, abs=row.tuned_high - row.tuned_low)
    assert (row.verdict, plain.info["tuning"]["outcome"]) == ("better", "improved")
    assert "Tuning helped" in str(plain)


def test_the_first_trial_is_the_start_and_none_repeats(plain):
    trials = plain.trials
    assert trials.trial.tolist() == list(range(320))
    assert set(trials.state) == {"COMPLETE"}
    assert trials.loc[0, ["controller.a", "controller.b"]].tolist() == [0.5, 0.5]
    assert not trials.duplicated(["controller.a", "controller.b"]).any()
    assert trials.attrs["units"]["controller.a"] == "V/m"


def test_trials_share_one_noise_which_the_validation_never_meets(plain):
    in_search = plain.trials.y - plain.trials["controller.a"]
    assert np.ptp(in_search) < 1e-5
    validation = plain.rollouts.query("point == 0").y.to_numpy() - 0.5
    assert abs(validation[:64].mean() - in_search[0]) > 1e-3


def test_simulating_best_yaml_repeats_the_validation(plain):
    again = wmrbatch.simulate(system=Bowl, problem=plain.folder / "best.yaml", keep=0)
    np.testing.assert_allclose(again.rollouts.miss, plain.rollouts.query("point == 1").miss, 1e-4)


def test_the_difference_is_scipys_paired_interval(plain):
    start, tuned = (x.miss.astype(float) for _, x in plain.rollouts.groupby("point"))
    expected = stats.ttest_rel(tuned, start).confidence_interval()
    row = objective_row(plain)
    assert (row.difference_low, row.difference_high) == pytest.approx(tuple(expected))


def test_the_bootstrap_interval_covers_a_difference_of_quantiles():
    truth, rng, hits = 0.5 * stats.norm.ppf(0.9), np.random.default_rng(0), 0
    for _ in range(100):
        noise = rng.normal(size=(1, 300))
        *_, difference = paired(np.stack([noise, 1.5 * noise]), "p90")
        hits += difference.low < truth < difference.high
    assert 88 <= hits < 100


def test_a_seed_repeats_and_config_yaml_repeats(plain):
    again = wmrbatch.tune(system=Bowl, problem=plain.folder / "config.yaml")
    pd.testing.assert_frame_equal(again.trials, plain.trials)
    other = tune_bowl({"trials": 16}, seed=1)
    assert not set(other.trials["controller.a"][1:]) & set(plain.trials["controller.a"])


def test_importance_ranks_a_steep_parameter_above_a_flat_one():
    result = tune_bowl({"space.controller.b": [1.9, 2.1], "sampler": "random"})
    importance = result.table("importance").set_index("parameter").importance
    assert importance["controller.a"] > 0.8
    assert importance.sum() == pytest.approx(1)


def test_a_weighted_sum_rewards_what_is_desirable():
    # (a − 3)² − 2 (wall − a) is least at a = 2.
    result = tune_bowl({**ONLY_A, "objective": {"miss": 1, "room": 2}})
    assert winner(result)["a"] == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize(
    ("risk", "expected"),
    [("mean", 1.0), ("median", 0.0), ("p95", 2.0), ("max", 2.0), ("cvar10", 4 * 0.25 / 0.9)],
)
def test_each_risk_has_its_own_optimum_over_scenarios(risk, expected):
    scenarios = [{"target": target} for target in (0, 0, 0, 4)]
    options = {**ONLY_A, "risk": risk, "scenarios": scenarios, "space.controller.a": [-5, 5]}
    options["trials"] = None
    result = tune_bowl(options, noise_scale=0, rollouts=1, controller={"a": 4.5})
    assert winner(result)["a"] == pytest.approx(expected, abs=0.03)


def test_tunes_across_a_spread():
    result = tune_bowl(ONLY_A, vary={"target": [4, 8]})
    assert winner(result)["a"] == pytest.approx(6, abs=0.12)
    assert result.rollouts.target.between(4, 8).all()


def test_scenario_files_keep_the_controller_and_are_not_needed_again(tmp_path):
    for name, target in (("near", 2), ("far", 6)):
        (tmp_path / f"{name}.yaml").write_text(f"target: {target}\ncontroller: {{a: 9, notch: 5}}")
    files = [tmp_path / "near.yaml", tmp_path / "far.yaml"]
    result = tune_bowl({**ONLY_A, "scenarios": files}, out=tmp_path / "run")
    assert winner(result)["a"] == pytest.approx(4, abs=0.06)
    start = result.table("comparison").query("metric == 'objective'").set_index("scenario").start
    assert start.to_dict() == pytest.approx({"all": 18.75, "near": 4.75, "far": 32.75}, rel=0.03)

    files[1].write_text("target: 7")
    with pytest.raises(InputError, match="another configuration"):
        tune_bowl({**ONLY_A, "scenarios": files}, out=tmp_path / "run")
    again = wmrbatch.tune(system=Bowl, problem=tmp_path / "run/config.yaml")
    pd.testing.assert_frame_equal(again.trials, result.trials)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_keeps_a_limit_on_a_probability(sampler):
    options = {**ONLY_A, "sampler": sampler, "limits.crash": 0.1, "space.controller.a": [0, 5]}
    result = tune_bowl(options, rollouts=4096)
    edge = 3 - 0.5 * stats.norm.ppf(0.9)
    assert edge - 0.2 < winner(result)["a"] <= edge
    (limit,) = result.table("limits").itertuples()
    assert limit.tuned_met and limit.tuned <= 0.1
    assert result.trials.feasible.equals(result.trials.crash <= 0.1)


def test_a_lower_limit_holds_in_the_lower_tail():
    result = tune_bowl({**ONLY_A, "risk": "p95", "limits.room.min": 1}, rollouts=4096)
    assert winner(result)["a"] == pytest.approx(2 - 0.5 * stats.norm.ppf(0.95), abs=0.1)


def test_limits_that_nothing_meets_are_no_success(tmp_path):
    result = tune_bowl({"limits.energy": 0.1}, out=tmp_path)
    assert result.info["tuning"]["outcome"] == "infeasible"
    assert "energy <= 0.1" in result.info["failure"]
    assert "MISSED" in str(result) and "helped" not in str(result)
    assert not (tmp_path / "best.yaml").exists()
    nearest = yaml.safe_load((tmp_path / "nearest.yaml").read_text())["controller"]
    assert nearest == pytest.approx({"a": 0, "b": 2}, abs=0.2)
    with pytest.raises(InputError, match="missed its limits"):
        wmrbatch.export(tmp_path)


def test_meeting_a_limit_beats_a_cheaper_start_that_misses_it():
    result = tune_bowl({"limits.y": 1}, controller={"a": 3, "b": 2})
    assert result.info["tuning"]["outcome"] == "improved"
    assert objective_row(result).verdict == "worse"
    assert "unlike the starting gains" in result.info["tuning"]["headline"]


@pytest.mark.parametrize("low", [0, 6])
def test_a_start_that_cannot_be_beaten_is_kept(tmp_path, low):
    result = tune_bowl({"space.controller.a": [low, 10]}, controller={"a": 3, "b": 2}, out=tmp_path)
    assert "did not help" in str(result)
    assert yaml.safe_load((tmp_path / "best.yaml").read_text()) == {"controller": {"a": 3, "b": 2}}
    assert any("outside tune.space" in text for text in result.info["warnings"]) == bool(low)


def test_a_diverged_trial_cannot_win_and_a_diverging_start_is_beaten():
    result = tune_bowl({"trials": None, "robust": False}, cliff=2.5, controller={"a": 4})
    assert 2.3 < winner(result)["a"] <= 2.5
    lost = result.trials[result.trials["controller.a"] > 2.5]
    assert len(lost) and np.isinf(lost.objective).all() and not lost.feasible.any()
    assert "no longer diverges" in str(result)
    assert "meet no divergence, unlike the starting gains" in result.info["tuning"]["headline"]


def test_a_space_in_which_all_diverge_is_no_success():
    result = tune_bowl({"trials": 40}, cliff=-1)
    assert result.info["tuning"]["outcome"] == "infeasible"
    assert "divergence" in result.info["failure"]


def test_stays_inside_the_stability_conditions():
    assert 1.4 < winner(tune_bowl({"trials": None}, most_b=1.5))["b"] < 1.5


def test_ties_fixed_values_and_bounds():
    tied = tune_bowl({"space.controller.b": "a"})
    assert tied.trials["controller.a"].equals(tied.trials["controller.b"])
    assert winner(tied)["b"] == pytest.approx(2.5, abs=0.1)
    assert not any("bound" in text for text in tied.info["warnings"])

    for options in ({"space.controller.b": None}, {"only": ["a"]}):
        assert set(tune_bowl({**options, "trials": 8}).trials["controller.b"]) == {0.5}
    pressed = tune_bowl({"space.controller": {"a": [0, 2], "b": 1}})
    assert winner(pressed) == pytest.approx({"a": 2, "b": 1}, abs=0.01)
    assert any("controller.a at 2" in text for text in pressed.info["warnings"])


def test_a_log_range_is_even_in_decades():
    result = tune_bowl({"space.controller.a": [1e-3, 1e3, "log"], "sampler": "qmc", "trials": 129})
    decades = np.log10(result.trials["controller.a"][1:])
    assert np.histogram(decades, 4, (-3, 3))[0].tolist() == [32] * 4


def test_searches_whole_numbers_and_choices():
    space = {"a": [0, 10], "b": 2, "notch": [0, 2], "shape": ["blunt", "sharp"]}
    result = tune_bowl({"space.controller": space}, controller={"shape": "blunt"})
    assert (winner(result)["notch"], winner(result)["shape"]) == (1, "sharp")


def test_searches_the_reference_around_values_that_the_system_refuses():
    result = tune_bowl({"space.lead": [0, 4], "only": "lead", "trials": 64})
    assert winner(result)["lead"] == pytest.approx(2.5, abs=0.2)
    refused = result.trials[result.trials.lead.between(1, 2)]
    assert len(refused) and not refused.feasible.any()


def test_a_parameter_that_nothing_reads_is_not_searched():
    result = tune_bowl({"space.spare": [0, 1], "trials": 8})
    assert "spare" not in result.trials
    assert any("tune.space.spare" in text for text in result.info["warnings"])


@pytest.mark.parametrize("sampler", ["nsga2", "tpe"])
def test_the_pareto_front_joins_the_two_optima(sampler):
    # (a − 3)² against a²: every a in [0, 3] is on the front, and the knee is in the middle.
    options = {"objective": ["miss", "energy"], "sampler": sampler, "space.controller.b": 2}
    result = tune_bowl({**options, "trials": 128})
    front = result.table("pareto")
    assert front["controller.a"].between(-0.2, 3.2).all()
    assert np.ptp(front["controller.a"]) > 2.5
    assert front.objective_1.is_monotonic_increasing and front.objective_2.is_monotonic_decreasing
    assert front[front.knee]["controller.a"].item() == winner(result)["a"]
    assert winner(result)["a"] == pytest.approx(1.5, abs=0.25)
    assert "knee" in str(result)


def test_the_front_is_the_one_that_brute_force_finds():
    costs = np.random.default_rng(0).random((300, 3))
    beaten = (costs[:, None] > costs[None]).all(axis=2).any(axis=1)
    assert sorted(pareto.front(costs)) == np.flatnonzero(~beaten).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "mis"}, "tune.objective: unknown metric 'mis'. Did you mean 'miss'"),
        ({"objective": {"miss": -1}}, "tune.objective.miss must be at least 0"),
        ({"objective": {"miss": 0}}, "weight above 0"),
        ({"objective": 3}, "tune.objective must be a metric"),
        ({"objective": ["miss", "y"], "sampler": "cmaes"}, "takes one objective"),
        ({"risk": "p101"}, "tune.risk cannot be"),
        ({"sampler": "grid"}, "tune.sampler cannot be"),
        ({"trials": 0}, "tune.trials must be at least 1"),
        ({"trails": 5}, "Did you mean 'tune.trials'"),
        ({"limits.crsh": 0.1}, "Did you mean 'crash'"),
        ({"limits.crash": 5}, "bounds a probability"),
        ({"limits.room": 1}, "tune.limits.room.min=1"),
        ({"limits.y": {"min": 2, "max": 1}}, "is above"),
        ({"space.controller.a": [2, 1]}, "tune.space.controller.a: the low end"),
        ({"space.controller.a": [1, 2, 3]}, r"must be \[low,high\]"),
        ({"space.controller.a": [0, 1, "log"]}, "must start above 0"),
        ({"space.controller.b": [-1, 1]}, "tune.space.controller.b must be at least 0"),
        ({"space.controller": {"a": [-1, 1], "b": "a"}}, "controller.b must be at least 0"),
        ({"space.controller.b": "c"}, "the name of a parameter"),
        ({"space.controller.b": "b"}, "tied itself"),
        ({"space.a": [0, 1]}, "Did you mean 'controller.a'"),
        ({"space.lead": [0, 1.5]}, "tune.space.lead: at 1.5: lead: no such path"),
        ({"space.controller": {"a": None, "b": 1}}, "nothing to search"),
        ({"only": ["c"]}, "tune.only"),
        ({"scenarios": ["absent.yaml"]}, "tune.scenarios, entry 1"),
        ({"scenarios": [{}, {"targt": 1}]}, "entry 2: unknown key 'targt'"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        tune_bowl(options, out=tmp_path / "run")
    assert not any(tmp_path.iterdir())


def test_refuses_what_cannot_be_judged():
    with pytest.raises(InputError, match="rollouts must be 2"):
        tune_bowl(rollouts=1)
    with pytest.raises(InputError, match="cannot vary too"):
        tune_bowl(vary={"controller.a": [0, 1]})


def test_the_command_line_takes_every_form_and_fails_on_a_missed_limit(tmp_path, capsys):
    arguments = [
        *("tune", "system._target_=tuning_systems.Bowl", f"out={tmp_path}", "report=false"),
        *("keep=0", "tune.trials=32", "tune.objective={miss:1,energy:0.5}", "+tune.limits.y=-1"),
        *("tune.space.controller.a=[0.1,10,log]", "+tune.space.controller.b=a"),
        "tune.scenarios=[{name:far,target:6},{}]",
    ]
    assert cli.main(arguments) == 1
    printed = capsys.readouterr()
    assert "y <= -1" in printed.err
    for text in ("miss + 0.5 energy", "0.1 to 10, log", "= a", "objective in far", "MISSED"):
        assert text in printed.out
