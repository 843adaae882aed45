import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy_systems import ROWS, Walk

import wmrbatch
from wmrbatch import InputError
from wmrbatch.engine import diagnosis
from wmrbatch.runs.tables import make_table, to_numpy
from wmrbatch.studies.monte_carlo import study as monte_carlo
from wmrbatch.studies.monte_carlo import trajectories

TABLES = ("rollouts", "summary", "trajectories", "bands", "highlights")
STEPS = ROWS - 1


def walk(**settings):
    return wmrbatch.simulate(system=Walk, report=False, **settings)


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    return walk(rollouts=4000, keep=3, grid={"drift": [0, 0.5]}, out=tmp_path_factory.mktemp("run"))


def test_every_table_opens_in_pandas_and_carries_units(drifting):
    for name in TABLES:
        bare = pd.read_parquet(drifting.folder / f"{name}.parquet")
        pd.testing.assert_frame_equal(bare, drifting.table(name))
    rollouts = drifting.rollouts
    assert list(rollouts) == ["point", "rollout", "drift", "end", "margin", "beyond", "diverged"]
    assert rollouts.attrs["units"]["drift"] == rollouts.attrs["units"]["end"] == "m"
    assert drifting.trajectories.attrs["units"]["t"] == "s"
    assert drifting.info["status"] == "finished"


def test_the_summary_is_what_pandas_and_scipy_make_of_the_rollouts(drifting):
    rows = drifting.rollouts.query("point == 1")
    summary = drifting.summary.query("point == 1").set_index("metric")
    end = rows["end"].astype(float)
    low, high = stats.ttest_1samp(end, 0).confidence_interval()
    expected = {"mean": end.mean(), "ci_low": low, "ci_high": high, "std": end.std()}
    expected |= {"min": end.min(), "max": end.max(), "cvar95": end.nlargest(200).mean()}
    expected |= {f"p{p:02d}": end.quantile(p / 100) for p in (5, 25, 50, 75, 95, 99)}
    expected |= {"mean_not_diverged": end.mean(), "drift": 0.5, "rollouts": 4000, "diverged": 0}
    assert summary.loc["end", list(expected)].to_dict() == pytest.approx(expected, rel=1e-12)
    # Where more is better, the risk is in the lower tail.
    lowest = rows["margin"].astype(float).nsmallest(200).mean()
    assert summary.loc["margin", "cvar95"] == pytest.approx(lowest)
    exact = stats.binomtest(int(rows["beyond"].sum()), 4000).proportion_ci(method="exact")
    assert tuple(summary.loc["beyond", ["ci_low", "ci_high"]]) == pytest.approx(exact)


@pytest.mark.long
def test_the_intervals_of_whole_runs_cover_the_closed_form(monkeypatch):
    monkeypatch.setattr(diagnosis, "is_built_in", lambda _: True)  # so that it is traced once
    runs = 120
    summaries = [walk(rollouts=32, seed=seed, keep=0).summary for seed in range(runs)]
    truth = {"end": 0.0, "beyond": stats.norm.sf(2 / np.sqrt(STEPS))}
    table = pd.concat(summaries).query("metric in @truth")
    covered = table["metric"].map(truth).between(table["ci_low"], table["ci_high"])
    hits = covered.groupby(table["metric"]).sum()
    least, most = stats.binom.interval(0.999, runs, 0.95)
    assert least <= hits["end"] <= most
    assert least <= hits["beyond"]


def test_grid_points_meet_the_same_noise(drifting):
    ends = drifting.rollouts.pivot(index="rollout", columns="drift", values="end")
    np.testing.assert_allclose(ends[0.5] - ends[0.0], 0.5 * STEPS, atol=1e-5)


def test_trajectories_are_exactly_the_first_rollouts_of_each_point(drifting):
    kept = drifting.trajectories
    expected = [(p, r, k) for p in range(2) for r in range(3) for k in range(ROWS)]
    assert list(kept[["point", "rollout", "step"]].itertuples(index=False, name=None)) == expected
    ends = drifting.rollouts.query("rollout < 3")["end"]
    np.testing.assert_array_equal(kept.query("step == @STEPS")["x"], ends)


def test_keeping_nothing_leaves_a_table_without_rows(drifting, tmp_path):
    walk(rollouts=1, keep=0, out=tmp_path)
    empty = pd.read_parquet(tmp_path / "trajectories.parquet")
    assert empty.empty
    assert empty.dtypes.equals(drifting.trajectories.dtypes)


def test_bands_are_the_percentiles_of_the_first_rollouts(drifting):
    bands = drifting.table("bands").query("point == 1 and step == @STEPS")
    ends = drifting.rollouts.query("point == 1 and rollout < 256")["end"].astype(float)
    np.testing.assert_allclose(bands["x"], np.percentile(ends, [5, 25, 50, 75, 95]), rtol=1e-9)


def test_a_band_of_headings_does_not_split_at_half_a_turn(drifting):
    bands = drifting.table("bands").query("point == 0 and step == @STEPS")
    assert np.ptp(bands["heading"]) == pytest.approx(0.01 * np.ptp(bands["x"]), rel=1e-3)


def test_highlights_are_the_noise_free_run_and_the_worst_one(drifting):
    runs = dict(list(drifting.table("highlights").query("point == 1").groupby("kind")))
    np.testing.assert_array_equal(runs["noise_free"]["x"], 0.5 * np.arange(ROWS))
    worst = drifting.rollouts.query("point == 1").nlargest(1, "end").iloc[0]
    assert tuple(runs["worst"].iloc[-1][["rollout", "x"]]) == (worst["rollout"], worst["end"])


@pytest.mark.parametrize("where", ["grid", "vary"])
def test_the_noise_free_run_has_no_noise_when_the_noise_is_what_changes(where):
    highlights = walk(rollouts=4, **{where: {"noise_scale": [1, 2]}}).table("highlights")
    assert highlights.groupby("kind")["x"].any().to_dict() == {"noise_free": False, "worst": True}


@pytest.mark.parametrize("size", [7, 64, 250])
def test_no_table_depends_on_the_size_of_a_part(size, monkeypatch, tmp_path):
    settings = {"rollouts": 100, "keep": 5, "sampling": "lhs", "vary": {"sigma": [1, 2]}}
    settings["grid"] = {"drift": [0, 1, 2]}
    whole = walk(**settings)
    monkeypatch.setattr(monte_carlo, "PART_ROLLOUTS", size)
    monkeypatch.setattr(trajectories, "_VALUES_AT_ONCE", size * 30)
    walk(**settings, out=tmp_path)
    assert (tmp_path / "rollouts.parquet").is_dir()
    for name in TABLES:
        parts = pd.read_parquet(tmp_path / f"{name}.parquet")
        pd.testing.assert_frame_equal(parts, whole.table(name), check_exact=True)


def test_a_diverged_rollout_is_counted_and_stays_in_the_mean():
    result = walk(rollouts=200, vary={"growth": [0, 30]})
    rollouts, summary = result.rollouts, result.summary.set_index("metric")
    count = rollouts["diverged"].sum()
    assert 0 < count < 200
    assert (summary["diverged"] == count).all()
    assert summary["mean"][["end", "margin", "diverged"]].tolist() == [np.inf, -np.inf, count / 200]
    rest = rollouts.query("not diverged")["end"].astype(float)
    assert summary.loc["end", "mean_not_diverged"] == pytest.approx(rest.mean())
    assert not summary.drop(columns="unit").isna().any(axis=None)
    assert (result.table("bands")["rollouts"] == 200 - count).all()
    assert f"{count} of 200 rollouts diverged" in result.info["warnings"][0]
    assert "mean of the rest" in str(result)


def test_a_run_in_which_everything_diverges_still_has_its_tables():
    result = walk(rollouts=3, growth=1e20)
    assert (result.summary["diverged"] == 3).all()
    assert result.summary["mean_not_diverged"].isna().all()
    assert "nan" not in str(result)


def test_structural_points_keep_their_own_length_metrics_and_signals(monkeypatch):
    monkeypatch.setattr(monte_carlo, "PART_ROLLOUTS", 4)
    result = walk(rollouts=4, keep=1, grid={"time_step": [0.1, 0.5], "sensor": ["none", "fitted"]})
    assert result.trajectories.groupby("point").size().tolist() == [ROWS, ROWS, 3, 3]
    assert result.trajectories.groupby("point")["reading"].count().tolist() == [0, ROWS, 0, 3]
    assert "last_reading" in result.info["metrics"]
    fitted = result.rollouts.query("sensor == 'fitted'")
    np.testing.assert_array_equal(fitted["last_reading"], 2 * fitted["end"])
    assert result.rollouts.query("sensor == 'none'")["last_reading"].isna().all()


def test_a_large_grid_shows_its_best_points():
    result = walk(rollouts=2, grid={"drift": {"low": 1, "high": -1, "count": 41}})
    assert result.rollouts["drift"].unique().tolist() == [(20 - k) / 20 for k in range(41)]
    assert result.info["featured_points"] == [40, 20, 0]
    assert "Best: point 40, drift=-1\n" in str(result)


def test_the_configuration_repeats_the_run(drifting):
    again = walk(problem=drifting.folder / "config.yaml")
    pd.testing.assert_frame_equal(again.rollouts, drifting.rollouts, check_exact=True)


def test_a_grid_point_equals_the_separate_run():
    # A gain, a dimension that the estimator's belief follows, and a key that moves the reference.
    grid = {"controller.kx": [1, 3], "robot.wheel_radius": [0.015, 0.02], "planner.time": [5, 5.5]}
    points = wmrbatch.simulate(rollouts=16, grid=grid).rollouts.groupby(list(grid))
    assert len(points) == 8
    for values, rows in points:
        alone = wmrbatch.simulate(rollouts=16, **dict(zip(grid, values, strict=True))).rollouts
        columns = list(alone.columns[1:])
        np.testing.assert_array_equal(rows[columns], alone[columns])


def test_varying_the_robot_does_not_change_what_it_believes():
    quiet = {"noise_scale": 0, "estimator.type": "dr", "rollouts": 4}
    vary = {"robot.wheel_radius": [0.014, 0.016], "start.x": {"std": 0.1}}
    result = wmrbatch.simulate(**quiet, vary=vary)
    paths = result.trajectories.pivot(index="step", columns="rollout")
    draws = result.rollouts
    np.testing.assert_allclose(paths["x"].iloc[0], draws["start.x"], rtol=1e-6)
    # Dead reckoning cannot see the difference, so all believe the same while the truth scales.
    assert (paths["x_est"].nunique(axis=1) == 1).all()
    travelled = np.hypot(paths["x"].diff(), paths["y"].diff()).sum()
    believed = np.hypot(paths["x_est"].diff(), paths["y_est"].diff()).sum()
    np.testing.assert_allclose(travelled / believed, draws["robot.wheel_radius"] / 0.015, rtol=1e-4)


def test_a_warning_names_the_grid_point_that_it_is_about():
    result = wmrbatch.simulate(rollouts=1, planner={"time": 1}, grid={"planner.time": [1.5, 5.5]})
    assert result.info["warnings"]
    assert all(text.startswith("at planner.time=1.5: ") for text in result.info["warnings"])


MANY = list(range(1, 1002))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid.controller.kxx": [1]}, "Did you mean 'controller.kx'"),
        ({"grid.controller.kx": 3}, "must be a list"),
        ({"grid.controller.kx": []}, "must be a list"),
        ({"grid.controller.kx": [1, "a"]}, r"grid\.controller\.kx must be a number"),
        ({"grid.controller.kx": {"low": 1, "high": 2}}, r"no value .*kx\.count"),
        ({"grid.controller.kx": {"low": 0, "high": 2, "count": 3, "log": True}}, "above 0"),
        ({"grid.robot.wheel_radius": [0.01, -1]}, r"grid\.robot\.wheel_radius must be above 0"),
        ({"grid.estimator.type": ["dr", "ukf"]}, "Choices: dr, kf"),
        ({"grid.seed": [1, 2]}, "-m seed="),
        ({"grid.time_step": [0.01, 100]}, "at time_step=100: .*longer than sim_time"),
        ({"grid.robot.min_wheel_speed": [0, 200]}, "at robot.min_wheel_speed=200"),
        ({"grid.robot.slip_r": [0.1], "vary.robot.slip_r.std": 0.1}, "both set this parameter"),
        (
            {"grid.controller.kx": MANY, "grid.controller.ky": MANY[1:]},
            r"1001 × 1000 = 1,001,000 points; the limit is 1,000,000\. Shorten grid.*kx",
        ),
        ({"grid.goal.x": MANY, "grid.goal.y": MANY[:10]}, "10,010 points that each need their own"),
        ({"grid.controller.kx": MANY, "rollouts": 10**7}, r"GB.*Lower rollouts to 999,000"),
        ({"rollouts": 10**6, "keep": 10**6}, r"about \d+ GB; the limit is 8 GB\. Lower keep to"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        wmrbatch.simulate(**settings, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "values", [np.arange(11) % 3 == 0, np.float32([1.5, np.inf, np.nan]), np.array(["", "é", "m²"])]
)
def test_arrays_pass_through_arrow_unchanged(values):
    column = make_table({"a": np.broadcast_to(values, (2, len(values)))})["a"]
    column.validate(full=True)
    np.testing.assert_array_equal(column.to_pylist(), np.tile(values, 2))
    np.testing.assert_array_equal(to_numpy(column.slice(1, len(values) - 1)), values[1:])


def test_a_plain_run_imports_nothing_heavy(tmp_path):
    code = (
        "import sys, wmrbatch; wmrbatch.simulate(out='run', report=False);"
        "print({'pandas', 'scipy.stats', 'optuna', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"set()"
