import numpy as np
import pytest
import toy_systems
from scipy import stats

import wmrbatch
from wmrbatch import InputError
from wmrbatch.settings import nested
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings
from wmrbatch.studies.sampling import vary as spread_module
from wmrbatch.studies.sampling.vary import read_spread

TWO = {"robot.slip_r": [0, 1], "robot.slip_l": [0, 1]}


def spread_of(vary, **settings):
    config = resolve(Request("simulate", nested.nest({"vary": vary, **settings})), RunSettings)
    return read_spread(config.problem, config.settings)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"std": 0.01}, stats.norm(0.1, 0.01)),  # round the default of 0.1
        ({"mean": 0.5, "std": 0.02}, stats.norm(0.5, 0.02)),
        ({"low": 0.2, "high": 0.4}, stats.uniform(0.2, 0.2)),
        ([0.2, 0.4], stats.uniform(0.2, 0.2)),
        ({"std": 0.1, "low": 0.05, "high": 0.3}, stats.truncnorm(-0.5, 2, 0.1, 0.1)),
        ({"std": 0.5}, stats.truncnorm(-0.2, 1.8, 0.1, 0.5)),  # slip lies in [0, 1]
    ],
)
def test_draws_follow_their_distribution(options, expected):
    draws = spread_of({"robot.slip_r": options}).draw(range(50_000))["robot.slip_r"]
    assert stats.kstest(draws, expected.cdf).pvalue > 0.01


def test_a_lognormal_has_the_given_mean_and_std():
    options = {"distribution": "lognormal", "std": 0.05}
    spread = spread_of({"robot.time_constant": options}, sampling="sobol")
    draws = spread.draw(range(2**16))["robot.time_constant"]
    assert (draws.mean(), draws.std()) == pytest.approx((0.1, 0.05), rel=2e-3)
    assert abs(stats.skew(np.log(draws))) < 0.01


def test_draws_stay_valid_and_a_large_cut_is_reported():
    spread = spread_of({"robot.wheel_radius": {"std": 0.015}})
    assert spread.draw(range(100_000))["robot.wheel_radius"].min() > 0
    assert spread.at({"robot.wheel_radius": np.zeros(1)})["robot.wheel_radius"] > 0
    assert "16% of this normal distribution is cut off" in spread.warnings[0]
    assert not spread_of({"robot.wheel_radius": {"std": 0.015, "low": 0.01}}).warnings


def test_a_random_draw_depends_only_on_seed_rollout_and_key():
    both = spread_of(TWO).draw(range(1000))
    alone = spread_of({"robot.slip_r": [0, 1]}).draw(range(700, 800))["robot.slip_r"]
    np.testing.assert_array_equal(alone, both["robot.slip_r"][700:800])
    reseeded = spread_of(TWO, seed=1).draw(range(1000))["robot.slip_r"]
    assert np.abs(np.corrcoef([*both.values(), reseeded]) - np.eye(3)).max() < 0.1


@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
def test_even_sampling_fills_every_stratum_of_any_set(sampling):
    spread = spread_of(TWO, sampling=sampling)
    first, far = spread.draw(range(256)), spread.draw(range(3 * 10**9, 3 * 10**9 + 256))
    for draws in (*first.values(), *far.values()):
        assert sorted((draws * 256).astype(int)) == list(range(256))
    assert not set(first["robot.slip_r"]) & set(far["robot.slip_r"])


@pytest.mark.parametrize("sampling", ["random", "lhs", "sobol"])
def test_a_set_drawn_in_pieces_equals_the_whole(sampling, monkeypatch):
    monkeypatch.setattr(spread_module, "DESIGN_SIZE", 64)
    spread, whole = spread_of(TWO, sampling=sampling), range(10, 210)
    pieces = [spread.draw(whole[i : i + 45], whole)["robot.slip_l"] for i in range(0, 200, 45)]
    np.testing.assert_array_equal(np.concatenate(pieces), spread.draw(whole)["robot.slip_l"])
    assert len(set(np.concatenate(pieces))) == 200


def test_a_start_pose_is_varied_by_name_or_by_index():
    vary = {"start.0": {"std": 0.1}, "start.y": [-1, 1], "start.theta": {"std": 0.1}}
    assert list(spread_of(vary).distributions) == ["start.x", "start.y", "start.theta"]


def test_a_key_that_nothing_reads_is_reported():
    spread = spread_of({"estimator.proc_pos_std": [0, 1]}, estimator={"type": "dr"})
    assert spread.warnings == (
        "vary.estimator.proc_pos_std has no effect: this problem does not read it.",
    )


def test_null_takes_an_entry_out():
    assert list(spread_of({**TWO, "robot.slip_l": None}).distributions) == ["robot.slip_r"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"robot.wheel_raduis.std": 1}, "Did you mean 'robot.wheel_radius'"),
        ({"robto.wheel_radius.std": 1}, "Did you mean 'robot.wheel_radius'"),
        ({"wheel_radius.std": 1}, "Did you mean 'robot.wheel_radius'"),
        ({"robot.wheel_radius.sdt": 1}, "Did you mean 'vary.robot.wheel_radius.std'"),
        ({"robot.wheel_radius": 0.001}, "needs vary.robot.wheel_radius.std"),
        ({"start.std": 0.1}, "name one of its numbers, such as 'start.x'"),
        ({"robot.slip_r.std": -1}, "at least 0"),
        ({"robot.slip_r.low": 0}, "takes low and high"),
        ({"robot.slip_r": [0.4, 0.2]}, "low=0.4 is above"),
        ({"robot.slip_r": [0, 2]}, "high must be at least 0 and at most 1"),
        ({"robot.slip_r": {"std": 0.001, "low": 0.5}}, "next to no draws"),
        ({"robot.slip_r": {"std": 0.1, "distribution": "gamma"}}, "normal, lognormal, uniform"),
        ({"start.x": {"std": 0.1, "distribution": "lognormal"}}, "mean must be above 0"),
        ({"robot.max_wheel_speed_r.std": 1}, "mean must be given"),
        ({"robot.min_wheel_speed": [0, 200]}, "not below its upper limit.*Narrow the spread"),
        ({"start.0.std": 1, "start.x.std": 1}, "given twice"),
        ({"time_step.std": 0.001}, r"\+grid\.time_step=.* or -m"),
        ({"robot.delay_steps": [0, 2]}, r"\+grid\.robot\.delay_steps=.* or -m"),
        ({"planner.time.std": 0.1}, r"only shapes the reference.*\+grid\.planner\.time"),
        ({"goal.x.std": 0.1}, "only shapes the reference"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(vary, message):
    with pytest.raises(InputError, match=message):
        spread_of(vary)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_keys_that_follow_one_cause_are_correlated_and_keep_their_own_spread(sampling):
    vary = {
        "drift": {"std": 2, "follows": {"heat": 0.9}},
        "wall": {"std": 1, "follows": {"heat": -0.5, "age": 0.6}},
    }
    table = wmrbatch.simulate(
        system=toy_systems.Walk, vary=vary, sampling=sampling, rollouts=2**14
    ).rollouts
    assert table["drift"].corr(table["wall"]) == pytest.approx(-0.45, abs=0.02)
    assert table[["drift", "wall"]].std().tolist() == pytest.approx([2, 1], rel=0.02)
    with pytest.raises(wmrbatch.InputError, match="more than 1"):
        wmrbatch.simulate(
            system=toy_systems.Walk, vary={"drift": {"std": 1, "follows": {"a": 1.1}}}
        )
