"""Identifying wheeled robots: real logs, wiring faults, and what the motion cannot show."""

import numpy as np
import pandas as pd
import pytest
import simulated_logs as logs
import yaml
from folders import ROOT

import wmrbatch
from wmrbatch import InputError
from wmrbatch.cli import main

pytestmark = pytest.mark.long

OPTIODOM = ROOT.parent / "shared/logs/optiodom"
GUESS = {"wheel_radius": 0.03, "base_diameter": 0.15}
GEOMETRY = list(logs.DIFFDRIVE)[:4]
real_logs = pytest.mark.skipif(not OPTIODOM.is_dir(), reason="the OptiOdom logs are absent")


@pytest.fixture
def identify(tmp_path):
    def identify(*frames, log=None, robot=GUESS, **settings):
        log = {"files": logs.save(frames, tmp_path), **(log or {})}
        return wmrbatch.identify(log=log, robot=robot, time_step=logs.DT, report=False, **settings)

    return identify


@pytest.fixture(scope="module")
def drive():
    return logs.diffdrive(np.random.default_rng(0))


def fitted(result):
    return result.table("fit").set_index("parameter")


def position_error(result, stage):
    errors = result.table("errors").set_index(["run", "signal", "stage"])
    return errors.loc["all", "position", stage]


def assert_geometry(result, rtol=0.015):
    truth = [logs.DIFFDRIVE[key] for key in GEOMETRY]
    np.testing.assert_allclose(fitted(result).value[GEOMETRY], truth, rtol=rtol)


@real_logs
@pytest.mark.parametrize("factor", [1, 2, 0.5])
def test_optiodom_diff(factor):
    result = wmrbatch.identify(
        log={
            "files": OPTIODOM / "diff/*.csv",
            "columns": ["t", "x", "y", "theta", "ticks_r", "ticks_l"],
            "ticks_per_turn": 2796.8,
        },
        robot={"wheel_radius": 0.042 * factor, "base_diameter": 0.2 / factor},
    )
    if factor == 1:
        assert position_error(result, "nominal")["max"] == pytest.approx(0.1616, rel=0.02)
    assert position_error(result, "fitted")["max"] < 1.1 * 0.0293
    assert position_error(result, "fitted")["rms"] < 0.01626
    assert (
        position_error(result, "fitted")["rms"] < position_error(result, "held_out")["rms"] < 0.02
    )


@real_logs
def test_optiodom_omni4():
    log = {
        "files": OPTIODOM / "omni4/*.csv",
        "columns": ["t", "x", "y", "theta", "ticks_fl", "ticks_fr", "ticks_bl", "ticks_br"],
        "ticks_per_turn": 1,
    }
    settings = {"model": "mecanum", "robot": {"wheel_radius": 0.03, "lx": 0.1, "ly": 0.1}}
    with pytest.raises(InputError, match=r"Add: log\.flip=\[ticks_fr,ticks_br\]"):
        wmrbatch.identify(log=log, **settings)
    result = wmrbatch.identify(log=log | {"flip": ["ticks_fr", "ticks_br"]}, **settings)
    assert position_error(result, "nominal")["max"] == pytest.approx(0.111, rel=0.02)
    assert position_error(result, "fitted")["max"] < 0.0377


def test_cumulative_ticks_and_degrees_are_recognised_and_reported(identify, drive):
    frame = drive[["t", "x", "y"]].assign(theta=np.degrees(drive.theta))
    for side in "rl":
        frame[f"ticks_{side}"] = np.round(np.cumsum(drive[f"wheel_{side}"]) * logs.DT * 200) + 5000
    result = identify(frame, log={"ticks_per_turn": 400 * np.pi})
    assert_geometry(result)
    assert result.table("columns").unit.tolist()[3:] == ["deg", "cumulative", "cumulative"]
    assert "only so do wheels and poses agree" in str(result)


def test_sparse_rows_and_lost_markers(identify, drive):
    poses = drive[["t", "x", "y", "theta"]].iloc[::5].copy()
    poses.iloc[[0, 50, 51, 120], 1:] = 0.0
    wheels = drive[["t", "wheel_r", "wheel_l"]]
    result = identify(pd.concat([poses, wheels]).sort_values("t"))
    dense = fitted(identify(drive)).loc[GEOMETRY]
    assert (abs(fitted(result).value[GEOMETRY] - dense.value) < dense["std"]).all()
    assert "only hold a place, at lines 2, 303, 308, 722" in result.info["warnings"][0]


def test_a_robot_that_was_pushed_does_not_spoil_the_fit(identify, drive):
    assert_geometry(identify(drive.assign(x=drive.x + 0.5 * (drive.t > 9.3))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda log: log.rename(columns={"wheel_r": "wheel_l", "wheel_l": "wheel_r"}),
            "wheel_r and wheel_l are swapped.*{wheel_r:wheel_l,wheel_l:wheel_r}",
        ),
        (lambda log: log.assign(wheel_l=-log.wheel_l), r"flipped.*log\.flip=\[wheel_l\]"),
        (lambda log: log.assign(theta=-log.theta), r"flipped.*log\.flip=\[theta\]"),
        (lambda log: log.assign(y=-log.y), r"flipped.*log\.flip=\[y\]"),
        (lambda log: log.assign(x=log.x * 1e3, y=log.y * 1e3), r"log\.units\.position"),
        (
            lambda log: log.assign(wheel_r=log.wheel_r * 9.549, wheel_l=log.wheel_l * 9.549),
            r"log\.units\.speed",
        ),
        (lambda log: log.drop(columns="wheel_l"), "wheel_l, nor ticks_r and ticks_l"),
        (lambda log: log.assign(wheel_r=0, wheel_l=0), "never turn"),
    ],
)
def test_a_wrong_log_says_what_is_wrong_and_writes_nothing(
    identify, drive, tmp_path, change, message
):
    with pytest.raises(InputError, match=message):
        identify(change(drive), out=tmp_path / "fit")
    assert not (tmp_path / "fit").exists()


def test_the_advice_for_a_miswired_mecanum_robot_works(identify):
    frame = logs.mecanum(np.random.default_rng(0))
    frame = frame[["t", "x", "y", "theta", "wheel_fl", "wheel_bl", "wheel_br", "wheel_fr"]]
    frame = frame.assign(wheel_br=-frame.wheel_br).set_axis([f"c{n}" for n in "abcdefgh"], axis=1)
    listed = ["t", "x", "y", "theta", "wheel_fl", "wheel_fr", "wheel_bl", "wheel_br"]
    with pytest.raises(InputError, match="swapped") as refusal:
        identify(frame, log={"columns": listed}, model="mecanum", robot={})
    advice = str(refusal.value).split("Add: ")[1].splitlines()[0].split()
    log = {item[4:].split("=")[0]: yaml.safe_load(item.split("=")[1]) for item in advice}
    radii = fitted(identify(frame, log=log, model="mecanum", robot={})).value.filter(regex="^wheel")
    np.testing.assert_allclose(radii, logs.MECANUM_RADII, rtol=0.015)


@pytest.mark.parametrize("speeds", [(9.8, 10.2), (12, 6)], ids=["straight", "one circle"])
@pytest.mark.parametrize("seed", range(3))
def test_one_curvature_cannot_give_the_track(identify, tmp_path, speeds, seed):
    frame = logs.diffdrive(np.random.default_rng(seed), speeds)
    result = identify(frame, out=tmp_path / "fit")
    assert not fitted(result).determined["robot.base_diameter"]
    (warning,) = result.info["warnings"]
    assert "do not determine robot.base_diameter" in warning
    robot = yaml.safe_load((tmp_path / "fit/fit.yaml").read_text())["robot"]
    assert "base_diameter" not in robot
    assert robot["wheel_radius"] == pytest.approx(0.033, rel=0.02)


def test_one_turning_run_among_straight_ones_gives_the_track(identify):
    rng = np.random.default_rng(1)
    speeds = [(10, 10), (6, 6), (-8, -8), (5, -5)]
    result = identify(*(logs.diffdrive(rng, pair, samples=250) for pair in speeds))
    assert result.info["resampling"].endswith("segments")
    assert_geometry(result)


def test_commands_give_lag_delay_and_limit_and_the_fit_can_be_tuned(identify, tmp_path):
    rng = np.random.default_rng(2)
    commands = np.repeat(rng.uniform(-10, 30, (2, 25)), 40, axis=1)
    speeds = [logs.motor_speed(c, logs.DT, lag=0.15, delay=0.04, limit=20) for c in commands]
    frame = logs.diffdrive(rng, speeds).assign(r=commands[0], l=commands[1])
    header = [
        "ts",
        "x_raw",
        "y_raw",
        "yaw_raw",
        "omega_r_meas",
        "omega_l_meas",
        "omega_r_cmd",
        "omega_l_cmd",
    ]
    result = identify(frame.set_axis(header, axis=1), out=tmp_path / "fit")
    assert_geometry(result)
    motors = fitted(result).value[["robot.time_constant", "delay", "robot.max_wheel_speed"]]
    np.testing.assert_allclose(motors, [0.15, 0.04, 20], rtol=0.02)
    assert result.info["warnings"] == []

    (tmp_path / "robot.yaml").write_text("estimator: {wheel_radius: 0.02}\nsim_time: 1\n")
    problem = [tmp_path / "robot.yaml", tmp_path / "fit/fit.yaml"]
    run = wmrbatch.simulate(problem=problem, rollouts=64, keep=0)
    assert run.config["robot"]["delay"] == pytest.approx(0.04, rel=0.02)
    assert run.config["time_step"] == 0.01
    assert run.config["estimator"]["wheel_radius"] == run.config["robot"]["wheel_radius"]
    track, drawn = fitted(result).loc["robot.base_diameter"], run.rollouts["robot.base_diameter"]
    assert drawn.between(track.low - 1e-6, track.high + 1e-6).all()
    assert np.ptp(drawn) > 0.8 * (track.high - track.low)

    with pytest.raises(InputError, match="wheel_cmd_r and wheel_cmd_l are swapped"):
        identify(frame.set_axis([*header[:6], *header[:5:-1]], axis=1))


def test_slip_is_converted_to_the_time_step(tmp_path, drive):
    settings = {"log": {"files": logs.save([drive], tmp_path)}, "robot": GUESS}
    coarse, fine = (
        fitted(wmrbatch.identify(time_step=step, **settings)).value["robot.slip_r"]
        for step in (logs.DT, logs.DT / 4)
    )
    assert fine == pytest.approx(2 * coarse)


def test_the_command_line_and_its_config_repeat_the_fit(tmp_path, drive, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    drive.to_csv(tmp_path / "run 1.csv", index=False, header=False)
    arguments = ["log.files=*.csv", "log.columns=[t,x,y,theta,wheel_r,wheel_l]", "report=false"]
    assert main(["identify", *arguments, "robot.wheel_radius=0.03", "out=fit"]) == 0
    assert "column 5  wheel_r  rad/s" in capsys.readouterr().out
    motion = pd.read_parquet(tmp_path / "fit/motion.parquet").groupby("source").x
    np.testing.assert_allclose(motion.get_group("measured"), drive.x)
    assert set(motion.groups) == {"measured", "nominal", "fitted"}
    again = wmrbatch.identify(problem=tmp_path / "fit/config.yaml", log={"files": tmp_path})
    pd.testing.assert_frame_equal(again.table("fit"), pd.read_parquet(tmp_path / "fit/fit.parquet"))
