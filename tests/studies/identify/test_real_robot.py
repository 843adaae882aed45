"""Friction, limits, latency and markers; and logs that tempt a fit to be confidently wrong."""

import dataclasses

import numpy as np
import pandas as pd
import physical_robot
import pytest
import simulated_logs as logs
import yaml

import wmrbatch
from wmrbatch.studies.identify.problem import Problem, Unknown, by_differences
from wmrbatch.studies.identify.uncertainty import fit

pytestmark = pytest.mark.long

TRUTH = pd.Series(physical_robot.TRUTH)
GUESS = {"wheel_radius": 0.045, "base_diameter": 0.33}


@pytest.fixture
def identify(tmp_path):
    def identify(*frames, **settings):
        files = logs.save(frames, tmp_path)
        result = wmrbatch.identify(
            log={"files": files}, out=tmp_path / "fit", report=False, **settings
        )
        written = yaml.safe_load((tmp_path / "fit/fit.yaml").read_text())
        return result.fit.set_index("parameter"), written, result.info["warnings"]

    return identify


@pytest.fixture(scope="module")
def drive():
    return physical_robot.log(np.random.default_rng(0))


def test_the_whole_robot_is_recovered_and_its_fit_runs(identify, drive, tmp_path):
    found, written, warnings = identify(drive, robot=GUESS)
    np.testing.assert_allclose(found.value[TRUTH.index], TRUTH, rtol=0.1)
    exact = TRUTH.filter(regex="radius|diameter|gain")
    np.testing.assert_allclose(found.value[exact.index], exact, rtol=0.005)
    robot = written["robot"]
    assert (robot["encoder_counts"], robot["pose_rate"], robot["slip_r"]) == (1024, 12.5, 0)
    assert not {"max_wheel_speed", "breakaway"} & set(robot)
    assert (written["estimator"]["compensate"], "time_step" in written, warnings) == (
        True,
        False,
        [],
    )

    draws = wmrbatch.simulate(problem=tmp_path / "fit/fit.yaml", sim_time=0.1).rollouts
    assert draws["robot.wheel_radius"].corr(draws["robot.base_diameter"]) > 0.3
    sides = draws.filter(like="multiplier")
    np.testing.assert_allclose(sides.sum(axis=1), 2, atol=0.2 * np.ptp(sides.to_numpy()))


def test_poses_and_commands_alone_give_the_motors(identify, drive):
    poses = drive.drop(columns=["wheel_r", "wheel_l"])
    found, _, warnings = identify(poses, robot=GUESS | {"wheel_radius": 0.05})
    expected = TRUTH.filter(regex="diameter|gain|constant|accel")
    np.testing.assert_allclose(found.value[expected.index], expected, rtol=0.05)
    noise = TRUTH.filter(like="noise")  # which takes in some of the motion
    np.testing.assert_allclose(found.value[noise.index], noise, rtol=0.3)
    assert found.value["delay"] == pytest.approx(0.027 + 0.06, abs=0.01)
    assert "do not determine robot.wheel_radius" in warnings[0]


def test_pwm_commands_and_held_poses_give_the_same_robot(identify, drive):
    frame = drive.ffill().assign(pwm_r=8 * drive.wheel_cmd_r, pwm_l=8 * drive.wheel_cmd_l)
    robot = GUESS | {"command_unit": "pwm", "max_command": 255}
    found, written, warnings = identify(
        frame.drop(columns=["wheel_cmd_r", "wheel_cmd_l"]), robot=robot
    )
    assert found.value["robot.motor_gain_r"] == pytest.approx(0.92 / 8, rel=0.01)
    assert found.value["estimator.noise_pos"] == pytest.approx(0.003, rel=0.1)
    assert (written["robot"]["max_command"], written["robot"]["pose_rate"], warnings) == (
        255,
        12.5,
        [],
    )


def test_a_twist_is_not_taken_for_pwm(identify, drive):
    right, left = drive.wheel_cmd_r, drive.wheel_cmd_l
    frame = drive.assign(v_cmd=0.05 * (right + left) / 2, omega_cmd=0.05 * (right - left) / 0.3)
    robot = GUESS | {"command_unit": "pwm", "max_command": 255}
    found, written, _ = identify(frame.drop(columns=["wheel_cmd_r", "wheel_cmd_l"]), robot=robot)
    assert found.value["robot.wheel_radius"] == pytest.approx(TRUTH["robot.wheel_radius"], rel=0.01)
    assert not [key for key in written["robot"] if "gain" in key]


def early(frame, rows):
    return frame.assign(**frame[["x", "y", "theta"]].shift(-rows))


@pytest.mark.parametrize(
    ("shifts", "words"), [([5], "lead the wheels by 100 ms"), ([0, 0, 15], "-300 ms in")]
)
def test_a_clocks_error_is_neither_slip_nor_latency(identify, shifts, words):
    truth = logs.DIFFDRIVE | {"robot.slip_r": 0, "robot.slip_l": 0, "estimator.enc_angle_noise": 0}
    frames = [
        early(logs.diffdrive(np.random.default_rng(k), truth=truth), n)
        for k, n in enumerate(shifts)
    ]
    found, written, warnings = identify(
        *frames, robot={"wheel_radius": 0.03, "base_diameter": 0.15}
    )
    assert words in warnings[0]
    assert "pose_latency" not in written["robot"]
    assert found.value["robot.slip_r"] < 0.02
    assert found.value["robot.base_diameter"] == pytest.approx(0.16, rel=0.002)


def test_a_marker_off_the_centre_is_not_unequal_wheels(identify):
    rng, t = np.random.default_rng(0), np.arange(1500) * logs.DT
    ahead, turn = 8 + logs.wander(rng, t, 10), logs.wander(rng, t, 10)
    poses = logs.poses(rng, ahead * logs.DT * 0.03, 0, turn * logs.DT * 0.03 / 0.2, 3e-4, 1e-3)
    frame = pd.DataFrame({"t": t, **poses, "wheel_fl": ahead - turn, "wheel_fr": ahead + turn})
    frame = frame.assign(wheel_bl=frame.wheel_fl, wheel_br=frame.wheel_fr)
    frame = frame.assign(
        x=frame.x + 0.02 * np.cos(frame.theta), y=frame.y + 0.02 * np.sin(frame.theta)
    )
    found, _, warnings = identify(
        frame, model="mecanum", robot={"wheel_radius": 0.03, "lx": 0.1, "ly": 0.1}
    )
    assert found.value["marker_ahead"] == pytest.approx(0.02, abs=5e-4)
    np.testing.assert_allclose(found.value.filter(like="multiplier"), 1, atol=0.002)
    assert "20 mm ahead" in warnings[0]


def test_a_steady_drift_is_not_called_slip(identify):
    truth = logs.DIFFDRIVE | {"robot.slip_r": 0, "robot.slip_l": 0}
    frame = logs.diffdrive(np.random.default_rng(0), samples=4000, truth=truth)
    frame["wheel_r"] *= 1 + 0.04 * np.sin(frame.t / 3)
    found, written, _ = identify(frame, robot={"wheel_radius": 0.03, "base_diameter": 0.15})
    assert "not at random" in found.note["robot.slip_r"]
    assert "slip_r" not in written["robot"]


def motor_log(command, speed, dt=0.02):
    noise = np.random.default_rng(0).normal(0, 0.2, len(speed))
    return pd.DataFrame(
        {"t": np.arange(len(speed)) * dt, "pwm": command, "speed_rad_s": speed + noise}
    )


def test_stiction_is_neither_gain_nor_a_speed_limit(identify):
    command = np.repeat([0, 30, 60, 90, 110, 130, 150, 170, 0], 100)
    speed = logs.motor_speed(command * (command >= 110), 0.02, gain=0.4, dead_band=25, lag=0.07)
    found, written, warnings = identify(motor_log(command, speed), model="motor")
    np.testing.assert_allclose(
        found.value[["motor.gain", "motor.dead_band", "robot.time_constant"]],
        [0.4, 25, 0.07],
        rtol=0.05,
    )
    assert found.loc["robot.breakaway", ["low", "high"]].tolist() == [90, 110]
    assert "max_wheel_speed" not in written["robot"]
    assert "sticks" in warnings[0]


def test_steps_that_fall_in_pauses_give_no_lag(identify):
    command = np.repeat([100, 40, -60, 20, -100], 150)
    frame = motor_log(command, logs.motor_speed(command, 0.02, gain=0.2, lag=0.1))
    found, written, _ = identify(frame[frame.index % 150 >= 60], model="motor")
    assert found.value["motor.gain"] == pytest.approx(0.2, rel=0.01)
    assert not found.determined["robot.time_constant"]
    assert "robot" not in written


def test_noisy_poses_in_turns_are_not_slip(identify):
    frame = physical_robot.log(np.random.default_rng(1), 600.0)
    found, _, _ = identify(frame.drop(columns=["wheel_cmd_r", "wheel_cmd_l"]), robot=GUESS)
    assert (found.value[["robot.slip_r", "robot.slip_l"]] < 0.015).all()


def test_a_coarse_encoder_is_seen_as_one(identify, drive):
    per_speed = 64 * physical_robot.DT / (2 * np.pi)
    counts = np.floor(drive[["wheel_r", "wheel_l"]].cumsum() * per_speed).diff().fillna(0)
    coarse = drive.assign(**counts / per_speed).drop(columns=["wheel_cmd_r", "wheel_cmd_l"])
    assert coarse.wheel_r.round(6).nunique() < 10
    assert identify(coarse, robot=GUESS)[1]["robot"]["encoder_counts"] == 64


def test_spikes_are_named(identify):
    frame = logs.motor(np.random.default_rng(0))
    frame.loc[[0, 700], "rpm"] = 5000
    assert (
        "2 spike(s) in speed, at lines 2, 702 (t = 0, 7 s)" in identify(frame, model="motor")[2][0]
    )


def test_a_jump_of_the_clock_does_not_confirm_the_guess(identify):
    frame = logs.diffdrive(np.random.default_rng(0))
    frame.loc[500:, "t"] += 1.7e9
    found, _, _ = identify(frame, robot={"wheel_radius": 0.04, "base_diameter": 0.15})
    row = found.loc["robot.wheel_radius"]
    assert row.determined and row.value == pytest.approx(0.033, rel=0.02)


def test_a_fit_that_is_caught_at_its_guess_determines_nothing():
    t = np.linspace(0, 1, 240)

    def residuals(each):  # with a valley every 1e-4 of a
        return [0.5 * np.sin(6e4 * (x["a"] - 1) + 0 * t) + (x["b"] - 3) * t for x in each]

    unknowns = [Unknown(name, "", 1.0, 1.0, 0.1, 10.0, "") for name in "ab"]
    piece, one = np.arange(240) // 20, np.zeros(240, int)
    found = fit(Problem(unknowns, by_differences(residuals), one, piece, one, one, [1e-3]))
    assert not found.free and "never left the guess" in found.reasons["b"]


def slope_problem(y, x, nominal, high=10.0):
    unknown = Unknown("slope", "", nominal, 0.7, -10.0, high, "log more")
    model = by_differences(lambda each: [values["slope"] * x - y for values in each])
    rows = np.arange(len(x))
    return Problem([unknown], model, 0 * rows, rows, rows % 2, 0 * rows, [1e-6])


def test_a_value_on_its_bound_says_so():
    x = np.linspace(1, 2, 200)
    result = fit(
        slope_problem(3 * x + np.random.default_rng(0).normal(0, 0.1, 200), x, 1.0, high=2.0)
    )
    assert (result.free, result.values["slope"]) == ([], 1.0)
    assert "upper bound, 2" in result.reasons["slope"]


def test_a_fit_that_predicts_worse_than_the_guess_says_so():
    """The misfit has a second, poorer valley, in which the search starts."""
    x, noise = np.linspace(1, 2, 240), np.random.default_rng(0).normal(0, 0.05, 240)

    def residuals(slope):
        ripple = 0.3 * (-1) ** np.arange(240) * (slope < 3)
        return x * (slope - (0.8 if slope < 3 else 5.0)) + ripple + noise

    model = by_differences(lambda each: [residuals(values["slope"]) for values in each])
    result = fit(dataclasses.replace(slope_problem(x, x, 5.0), model=model))
    assert (result.free, result.values["slope"]) == ([], 5.0)
    assert "worse than the guess" in result.reasons["slope"]
