"""What each kind of report says and draws, against the run's own tables and closed forms."""

import json
import math
import shlex
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import simulated_logs
from report_tools import DECAY, answer, artist, document, drawn, picture_texts, rows

import wmrbatch
from wmrbatch import InputError, Panel, Scene, Track, Views
from wmrbatch.cli import main
from wmrbatch.report import wording
from wmrbatch.report.charts.signals import thinned
from wmrbatch.report.contents.movement import read_motion
from wmrbatch.report.formats import page as html
from wmrbatch.report.motion import Ensemble, Motion, Rollout
from wmrbatch.report.source import RunFolder

pytestmark = pytest.mark.long

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:::matplotlib")
TUNE = {"trials": 48, "rollouts": 8, "space": {"gain": [0.5, 150]}, "objective": "rms"}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return wmrbatch.simulate(**DECAY, out=tmp_path_factory.mktemp("plain"))


def simulated(tmp_path, **settings):
    result = wmrbatch.simulate(**DECAY | settings, out=tmp_path)
    return result, document(tmp_path)


def test_it_opens_with_the_headline_the_gains_and_the_metrics(plain):
    page, rms = document(plain.folder), plain.rollouts.rms
    assert page.verdicts[0].text.startswith(f"rms is {1000 * rms.mean():.0f} mm on average (95%")
    assert answer(page, "Gains")["gain"]["value"] == "2"
    assert answer(page, "Metrics")["rms"]["worst"] == f"{1000 * rms.max():.0f}"


def test_an_own_system_gets_time_plots_with_units_bands_and_the_noise_free_run(plain):
    axes = drawn(document(plain.folder), "x")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time [s]", "x [m]")
    assert artist(axes, "noise-free").get_ydata() == pytest.approx(0.98 ** np.arange(201), rel=1e-4)
    first = plain.trajectories.query("rollout == 0")
    assert artist(axes, "true").get_ydata() == pytest.approx(first.x)
    assert not artist(axes, "reference").get_ydata().any()
    worst = artist(axes, "worst").get_ydata()
    assert np.sqrt(np.mean(worst**2)) == pytest.approx(plain.rollouts.rms.max(), rel=1e-5)

    # The noise's stationary deviation is 0.01 / √(1 − 0.98²), and 90% lie within 1.645 of those.
    corners = artist(axes, "5–95%").get_paths()[0].vertices
    widths = pd.DataFrame(corners).groupby(0)[1].agg(np.ptp)
    assert widths[1.0:].mean() == pytest.approx(2 * 1.645 * 0.01 / math.sqrt(1 - 0.98**2), rel=0.2)


def test_a_negative_error_stays_on_its_axis(plain):
    axes = drawn(document(plain.folder), "x_error")
    assert axes.get_yscale() == "linear"
    assert -1.1 < axes.get_ylim()[0] < -1


def test_a_histogram_holds_every_rollout(plain):
    shares, edges, _ = drawn(document(plain.folder), "rms").patches[0].get_data()
    assert shares.sum() == pytest.approx(100)
    assert shares * 0.64 == pytest.approx(np.histogram(plain.rollouts.rms.astype(float), edges)[0])


def test_dollars_and_tags_in_a_signals_name_stay_text(plain):
    (path,) = wmrbatch.write_report(plain.folder)
    assert "push $a_1$ <b> [$/s]" in picture_texts(path)
    assert '<b>"' not in path.read_text(encoding="utf-8")


def test_the_command_of_a_python_call_repeats_the_run(plain, tmp_path):
    _, *arguments = shlex.split(document(plain.folder).command)
    assert main([*arguments, f"out={tmp_path / 'again'}"]) == 0
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "again/rollouts.parquet"), plain.rollouts
    )


def test_a_single_rollout_has_values_but_no_spread(tmp_path):
    result, page = simulated(tmp_path, rollouts=1, keep=0, sim_time=6)
    assert answer(page, "Metrics")["rms"] == {
        **{"metric": "rms", "unit": "mm", "value": f"{1000 * result.rollouts.rms[0]:.1f}"}
    }
    assert [section.title for section in page.filled_sections] == ["Motion", "Configuration"]
    assert drawn(page, "x").get_legend_handles_labels()[1] == ["true", "reference", "noise-free"]


def test_with_nothing_kept_the_noise_free_run_stands_in(tmp_path):
    _, page = simulated(tmp_path, keep=0)
    assert drawn(page, "x_error").get_legend_handles_labels()[1] == ["noise-free", "5–95%", "worst"]


def test_when_all_diverge_the_growth_is_shown(tmp_path):
    _, page = simulated(tmp_path, gain=300)
    assert page.verdicts[0][:2] == ("All 64 rollouts diverged.", "bad")
    axes = drawn(page, "x")
    assert axes.get_yscale() == "symlog"
    assert axes.get_xlim()[1] == pytest.approx(0.99)  # 2⁹⁹ is the last power of two below 1e30
    assert "1e30" in picture_texts(wmrbatch.write_report(tmp_path)[0])


def test_a_rollout_that_diverges_does_not_flatten_the_others(tmp_path):
    result, page = simulated(tmp_path, vary={"gain": {"low": 1, "high": 300}})
    lost = result.rollouts.diverged.sum()
    assert 0 < lost < 64
    assert f"in the {64 - lost} of 64 rollouts that did not diverge" in page.verdicts[0].text
    assert np.abs(drawn(page, "x").get_ylim()).max() < 5
    assert len(artist(drawn(page, "gain", "Spread"), "diverged").get_xdata()) == lost
    assert artist(drawn(page, "rms"), f"without {lost} diverged")


def test_an_early_step_response_is_shown_close_up(tmp_path):
    _, page = simulated(tmp_path, gain=40, start=10)  # 0.6⁶ < 5%
    assert drawn(page, "x_error, first 0.1 s").get_xlim() == pytest.approx((0, 0.1))
    assert np.abs(drawn(page, "x_error, after 0.1 s").get_ylim()).max() < 0.2


@pytest.mark.parametrize(("speed", "end"), [(0, 0.6), (1, 10)])
def test_an_animation_leaves_out_the_end_only_if_nothing_moves_in_it(speed, end):
    t = np.linspace(0, 10, 1001)
    signals = {"t": t, "x": speed * t, "y": np.exp(-10 * t)}  # y is within 5% after 0.3 s
    views = Views((Panel("y", ("y",)),), Scene((Track("true", "x", "y"),)))
    motion = Motion(views, dict.fromkeys(signals, ""), [Ensemble(kept=[Rollout("", signals)])])
    assert motion.until_rest().played.signals["t"][-1] == pytest.approx(end)


def test_a_grid_of_one_key_gives_sorted_curves(tmp_path):
    result, page = simulated(tmp_path, grid={"gain": [100, 1, 300, 10]})
    means = result.summary.query("metric == 'rms'").set_index("gain")["mean"].sort_index()
    axes = drawn(page, "rms", "Grid")
    assert artist(axes, "mean").get_xydata() == pytest.approx(means.reset_index().to_numpy())
    assert list(artist(axes, "diverged").get_xdata()) == [300]
    assert page.verdicts[0].text.startswith("At the best point (gain=100)")
    overlay = drawn(page, "x", "Points compared")
    assert artist(overlay, "gain=1").get_ydata()[50] == pytest.approx(0.99**50, abs=0.2)


def test_a_grid_of_two_keys_gives_a_heat_map_the_right_way_up(tmp_path):
    result, page = simulated(tmp_path, grid={"gain": [100, 1, 300, 10], "start": [2, 1]})
    means = result.summary.query("metric == 'rms'").pivot(
        index="start", columns="gain", values="mean"
    )
    axes = drawn(page, "rms [m]")
    assert axes.images[0].get_array().filled(np.inf) == pytest.approx(means.to_numpy())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gain [1/s]", "start [m]")
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "10", "100", "300"]
    assert axes.get_ylim() == (-0.5, 1.5)
    assert artist(axes, "best point").get_xydata().round().tolist() == [[2, 0]]


def test_a_grid_of_three_keys_is_cut_through_its_best_point(tmp_path):
    grid = {"gain": [1, 10], "start": [2, 1], "noise_scale": [3, 0, 1]}
    result, page = simulated(tmp_path, grid=grid)
    cut = result.summary.query("metric == 'rms' and noise_scale == 0")
    means = cut.pivot(index="start", columns="gain", values="mean")
    assert np.asarray(drawn(page, "rms [m]").images[0].get_array()) == pytest.approx(
        means.to_numpy()
    )


def test_a_large_grid_is_drawn_in_little_memory_and_few_bytes(tmp_path):
    grid = {"gain": np.linspace(1, 250, 100), "start": np.linspace(0, 2, 100)}
    wmrbatch.simulate(**DECAY, grid=grid, out=tmp_path)
    tracemalloc.start()
    page = document(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 640_000 * 3 * 8  # what three columns of the rollouts would take
    assert drawn(page, "rms [m]").images[0].get_array().shape == (100, 100)
    assert wmrbatch.write_report(tmp_path)[0].stat().st_size < 1e6


def test_pictures_beyond_their_share_of_the_page_become_pixels(plain, tmp_path, monkeypatch):
    (whole,) = wmrbatch.write_report(plain.folder, out=tmp_path / "whole")
    monkeypatch.setattr(html, "_PICTURE_BYTES", 90_000)
    (small,) = wmrbatch.write_report(plain.folder, out=tmp_path / "small")
    assert whole.stat().st_size > 150_000 > small.stat().st_size
    assert small.read_text(encoding="utf-8").count("<img") == 5


def test_a_long_rollout_is_read_in_part_and_keeps_its_end(tmp_path):
    wmrbatch.simulate(**DECAY | {"sim_time": 1000.01, "rollouts": 2}, out=tmp_path)
    times = read_motion([(RunFolder(tmp_path), 0, "")]).played.signals["t"]
    assert len(times) <= 20_001
    assert times[-1] == pytest.approx(1000.01)


def test_thinning_keeps_a_spike():
    y = np.zeros(20_000)
    y[[777, 12_345]] = 5, -3
    t, kept = thinned(np.arange(20_000), y)
    assert len(t) < 1100
    assert (t[kept.argmax()], t[kept.argmin()], t[-1]) == (777, 12_345, 19_999)


def test_sobol_bars_are_the_stored_indices(tmp_path):
    vary = {"start": {"low": 0.5, "high": 2}, "gain": {"low": 1.9, "high": 2.1}}
    result = wmrbatch.sensitivity(**DECAY, vary=vary, out=tmp_path)
    page = document(tmp_path)
    assert page.verdicts[0].text.startswith("start matters most")
    axes = drawn(page, "rms", "Sobol indices")
    stored = result.table("sensitivity").query("metric == 'rms'").set_index("parameter")
    names = [label.get_text() for label in axes.get_yticklabels()]
    widths = [bar.get_width() for bar in artist(axes, "with interactions (total)")]
    assert widths == pytest.approx(list(stored.total[names]))


def test_a_replay_shows_its_rollout_beside_the_noise_free_run(plain, tmp_path):
    result = wmrbatch.replay(plain.folder, rollout=40, report=False, out=tmp_path)
    page = document(tmp_path)
    assert f"has rms {1000 * plain.rollouts.rms[40]:.0f} mm, as stored" in page.verdicts[0].text
    assert artist(drawn(page, "x_error"), "rollout 40").get_ydata() == pytest.approx(
        -result.trajectories.x
    )
    assert answer(page, "Metrics")["rms"]["unit"] == "mm"
    assert "rollout=40" in page.command


def test_a_tuning_opens_with_before_and_after(tmp_path):
    result = wmrbatch.tune(**DECAY, tune=TUNE | {"limits": {"push": 5}}, out=tmp_path)
    page, tuned = document(tmp_path), result.info["tuning"]["parameters"][0]["tuned"]
    assert page.verdicts[0].tone == "good"
    assert answer(page, "Gains")["gain"]["tuned"] == f"{tuned:.4g}"
    assert answer(page, "Limits")["mean of push"]["tuned"].endswith(", met")
    compared = answer(page, "Before and after")["rms"]
    start = 1000 * result.rollouts.query("point == 0").rms.mean()
    assert compared["start"].startswith(f"{start:.0f} ± ")
    assert compared["verdict"].startswith("better by ")

    after = artist(drawn(page, "x"), "tuned").get_ydata()
    assert after[1] == pytest.approx(1 - tuned * 0.01, abs=0.05)
    best = artist(drawn(page, "Progress"), "best so far").get_ydata()
    assert list(best)[-1] == result.trials.query("feasible").objective.min()
    assert len(drawn(page, "Gain margin").lines) >= 6
    stress = next(section for section in page.sections if section.title == "Stress test")
    assert rows(stress.items[0])["nominal"]["tuned"].endswith("passes")


def test_unmet_limits_are_not_shown_as_a_success(tmp_path):
    wmrbatch.tune(**DECAY, tune=TUNE | {"limits": {"rms": 1e-3}}, out=tmp_path)
    page = document(tmp_path)
    assert page.verdicts[0].tone == "bad" and "good" not in {x.tone for x in page.verdicts}
    assert answer(page, "Limits")["mean of rms"]["nearest"].endswith(", missed")
    assert "tuned" not in picture_texts(wmrbatch.write_report(tmp_path)[0])


def test_fragile_gains_are_flagged(tmp_path):
    space = {"space": {"gain": [170, 190]}}  # 1.25 times any of these is unstable
    wmrbatch.tune(**DECAY, tune=TUNE | space | {"robust": False}, out=tmp_path)
    verdict = document(tmp_path).verdicts[1]
    assert verdict.tone == "bad" and "FRAGILE" in verdict.text


def test_a_pareto_front_is_drawn_with_its_knee(tmp_path):
    result = wmrbatch.tune(**DECAY, tune=TUNE | {"objective": ["rms", "push"]}, out=tmp_path)
    front = result.table("pareto").sort_values("objective_1")
    points = front[["objective_1", "objective_2"]].to_numpy()
    axes = drawn(document(tmp_path), "Pareto front")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("rms [m]", "push [m/s]")
    assert artist(axes, "front").get_xydata() == pytest.approx(points)
    assert artist(axes, "knee").get_xydata() == pytest.approx(points[front.knee])


def test_an_identification_overlays_measured_nominal_and_fitted(tmp_path):
    log = simulated_logs.motor(np.random.default_rng(0))
    log.to_csv(tmp_path / "a$b$ & c.csv", index=False)
    settings = {"model": "motor", "log": {"files": tmp_path / "a$b$ & c.csv"}}
    result = wmrbatch.identify(**settings, out=tmp_path / "fit")
    page = document(result.folder)
    gain = result.fit.set_index("parameter").value["motor.gain"]
    assert answer(page, "Parameters")["motor.gain"]["fitted"] == f"{gain:.4g}"
    axes = drawn(page, "a$b$ & c.csv: speed")
    assert axes.get_legend_handles_labels()[1] == ["measured", "nominal", "fitted"]
    assert artist(axes, "measured").get_ydata().max() == pytest.approx(log.rpm.max() * math.pi / 30)
    errors = artist(drawn(page, "a$b$ & c.csv: speed error"), "fitted").get_ydata()
    assert 0.3 < errors.std() < 0.6  # the log's noise is 0.4 rad/s
    assert "a$b$ & c.csv: speed" in picture_texts(result.folder / "report.html")


def test_a_folder_of_runs_is_compared(tmp_path):
    means = [
        wmrbatch.simulate(**DECAY, gain=gain, out=tmp_path / name).rollouts.rms.mean()
        for name, gain in (("a #1", 1), ("b", 4), ("c", 16), ("d", 64))
    ]
    wmrbatch.write_report(tmp_path / "a #1")
    info = json.loads((tmp_path / "d/run.json").read_text(encoding="utf-8"))
    (tmp_path / "d/run.json").write_text(json.dumps(info | {"status": "running"}), encoding="utf-8")
    (tmp_path / "empty").mkdir()

    page = document(tmp_path)
    assert page.verdicts[0].text.startswith("Run c (gain=16) has the lowest rms")
    assert any("d (running)" in warning for warning in page.warnings)
    curve = artist(drawn(page, "rms"), "mean").get_xydata()
    assert curve == pytest.approx(np.column_stack([(1, 4, 16), means[:3]]))
    assert [row[0].link for row in page.answer[0].cells] == ["a%20%231/report.html", "", "", ""]
    assert document(tmp_path / "d").verdicts[0].text.startswith("No results yet")


def test_a_multiruns_command_is_put_together_again(plain, tmp_path):
    for job, (gain, kind) in enumerate([(1, "dr"), (1, "kf"), (2, "dr"), (2, "kf")]):
        shutil.copytree(plain.folder, tmp_path / str(job))
        info = plain.info | {"command_line": f"wmrbatch simulate gain={gain} seed=1 type={kind}"}
        (tmp_path / f"{job}/run.json").write_text(json.dumps(info), encoding="utf-8")
    assert document(tmp_path).command == "wmrbatch simulate -m gain=1,2 seed=1 type=dr,kf"
    shutil.rmtree(tmp_path / "3")
    assert document(tmp_path).command.splitlines()[2] == "wmrbatch simulate gain=2 seed=1 type=dr"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"format": "pfd"}, "unknown format 'pfd'"),
        ({"format": []}, "unknown format"),
        ({"fromat": "pdf"}, "Did you mean 'format'"),
        ({"format": ["html", "3d"]}, "format=3d needs motion in a plane"),
        ({"run": "nowhere"}, "run: 'nowhere' is not a folder"),
        ({"run": "."}, "holds no run"),
        ({"run": None}, "run: name a run's folder"),
        ({"out": ["a"]}, "out must be a path"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    plain, tmp_path, monkeypatch, settings, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        wmrbatch.write_report(**{"run": plain.folder, "out": "new", **settings})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["summary", "bands", "rollouts"])
@pytest.mark.parametrize("content", [b"PAR1 cut off", None])
def test_a_damaged_or_missing_table_is_named(plain, tmp_path, name, content):
    path = shutil.copytree(plain.folder, tmp_path / "run") / f"{name}.parquet"
    path.write_bytes(content) if content else path.unlink()
    with pytest.raises(InputError, match=f"{name}.parquet"):
        wmrbatch.write_report(path.parent)


def test_numbers_are_written_for_a_reader():
    values = (-0.012345, 12345.6, 2e-7, math.inf, math.nan, -0.0, np.True_)
    assert [*map(wording.number, values)] == ["−0.01235", "12,346", "2e−7", "∞", "–", "0", "true"]
    assert wording.estimate(-1.00041, -1.00067, -1.00015, 1000) == "−1000 ± 1"
    assert wording.percent(0.999_99) == "99.999%"
    assert wording.estimate(2.0, 1.5, 2.5) == "2.0 ± 0.5"
    assert wording.estimate(1.0, 0.8, 1.0) == "1.00 (0.80 to 1.00)"
