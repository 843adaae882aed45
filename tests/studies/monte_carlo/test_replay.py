import numpy as np
import pandas as pd
import pytest
from toy_systems import Walk

import wmrbatch
from wmrbatch import InputError
from wmrbatch.settings.defaults import built_in_systems
from wmrbatch.studies.monte_carlo import study as monte_carlo


def assert_is_the_stored_row(replayed, run):
    point, rollout = replayed.rollouts.loc[0, ["point", "rollout"]]
    stored = run.rollouts.query(f"point == {point} and rollout == {rollout}")
    pd.testing.assert_frame_equal(
        replayed.rollouts, stored.reset_index(drop=True), check_exact=True
    )
    assert replayed.info["replay"]["matches"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {"grid": {"drift": [0, 1, -1]}, "vary": {"sigma": [1, 2]}, "sampling": "sobol"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(monte_carlo, "PART_ROLLOUTS", 40)
        out = tmp_path_factory.mktemp("run")
        return wmrbatch.simulate(system=Walk, rollouts=100, out=out, report=False, **settings)


@pytest.mark.parametrize("system", built_in_systems())
def test_replayed_metrics_equal_the_stored_row(system, tmp_path):
    run = wmrbatch.simulate(system=system, rollouts=40, out=tmp_path, report=False)
    assert_is_the_stored_row(wmrbatch.replay(tmp_path), run)
    kept = wmrbatch.replay(tmp_path, rollout=1)
    assert_is_the_stored_row(kept, run)
    stored = run.trajectories.query("rollout == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept.trajectories, stored, check_exact=True)


@pytest.mark.parametrize(
    ("choice", "among"),
    [({}, "point >= 0"), ({"point": 2}, "point == 2"), ({"rollout": 77}, "rollout == 77")],
)
def test_what_is_left_open_is_the_worst(run, choice, among):
    replayed = wmrbatch.replay(run.folder, **choice)
    assert_is_the_stored_row(replayed, run)
    assert replayed.trajectories["x"].iloc[-1] == run.rollouts.query(among)["end"].max()


def test_the_worst_of_a_metric_where_more_is_better_is_the_lowest(run):
    replayed = wmrbatch.replay(run.folder, metric="margin")
    assert replayed.rollouts["margin"][0] == run.rollouts["margin"].min()


def test_a_diverged_rollout_is_the_worst_and_replays_in_float64(tmp_path):
    settings = {"precision": 64, "vary": {"growth": [0, 30]}, "out": tmp_path, "report": False}
    run = wmrbatch.simulate(system=Walk, rollouts=20, **settings)
    replayed = wmrbatch.replay(tmp_path)
    assert_is_the_stored_row(replayed, run)
    assert replayed.rollouts["diverged"][0]
    assert replayed.rollouts["end"].dtype == np.float64


def test_any_row_of_a_sensitivity_run_replays(tmp_path):
    settings = {"vary": {"sigma": [1, 2]}, "out": tmp_path, "report": False}
    run = wmrbatch.sensitivity(system=Walk, rollouts=16, **settings)
    for point in range(4):
        assert_is_the_stored_row(wmrbatch.replay(tmp_path, point=point), run)


def test_a_replay_leaves_its_source_alone(run):
    before = (run.folder / "run.json").read_bytes()
    with pytest.raises(InputError, match="holds a simulate run"):
        wmrbatch.replay(run.folder, out=run.folder)
    assert (run.folder / "run.json").read_bytes() == before


def test_changed_code_is_reported(run):
    class Faster(Walk):
        def step(self, params, x, tick):
            return super().step(params, x + 1, tick)

    replayed = wmrbatch.replay(run.folder, system=Faster)
    assert not replayed.info["replay"]["matches"]
    assert "differs from the stored row in end" in replayed.info["warnings"][0]


def test_a_system_that_cannot_be_imported_must_be_given_again(tmp_path):
    class Local(Walk):
        pass

    run = wmrbatch.simulate(system=Local, rollouts=2, out=tmp_path, report=False)
    with pytest.raises(InputError, match="system="):
        wmrbatch.replay(tmp_path)
    assert_is_the_stored_row(wmrbatch.replay(tmp_path, system=Local), run)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rollout": 100}, "rollout=100: .* points 0 to 2, and rollouts 0 to 99"),
        ({"point": 3}, "point=3: .* no such row"),
        ({"rollout": -1}, "rollout must be at least 0"),
        ({"metric": "edn"}, "Did you mean 'end'"),
        ({"rolout": 1}, "Did you mean 'rollout'"),
    ],
)
def test_bad_input_names_the_key(run, settings, message):
    with pytest.raises(InputError, match=message):
        wmrbatch.replay(run.folder, **settings)


def test_a_folder_that_is_not_one_run_is_refused(run, tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        wmrbatch.replay(tmp_path)
    with pytest.raises(InputError, match="holds several runs"):
        wmrbatch.replay(run.folder.parent)
