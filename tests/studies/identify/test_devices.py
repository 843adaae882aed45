"""Identifying a motor, the five-bar and the mecanum robot's speed curve."""

import numpy as np
import pandas as pd
import pytest
import simulated_logs as logs
import yaml

import wmrbatch
from wmrbatch import InputError

pytestmark = pytest.mark.long


@pytest.fixture
def identify(tmp_path):
    def identify(model, frame, log=None, **settings):
        log = {"files": logs.save([frame], tmp_path), **(log or {})}
        return wmrbatch.identify(model=model, log=log, report=False, **settings)

    return identify


@pytest.fixture(scope="module")
def steps():
    return logs.motor(np.random.default_rng(0))


@pytest.fixture(scope="module")
def swings():
    return logs.haptic(np.random.default_rng(0))


def fitted(result):
    return result.table("fit").set_index("parameter")


def assert_near(result, truth, rtol):
    np.testing.assert_allclose(fitted(result).value[list(truth)], list(truth.values()), rtol=rtol)


def test_a_quiet_motor_is_recovered_exactly_from_uneven_samples(identify):
    frame = logs.motor(np.random.default_rng(0), noise=0)
    lost = np.random.default_rng(1).random(len(frame)) < 0.4
    assert_near(identify("motor", frame.assign(rpm=frame.rpm.mask(lost))), logs.MOTOR, 1e-4)


def test_spikes_do_not_spoil_a_motor(identify, steps, tmp_path):
    spiky = steps.assign(rpm=steps.rpm.mask(steps.index % 25 == 7, 3000))
    result = identify("motor", spiky, out=tmp_path / "fit")
    assert_near(result, logs.MOTOR, 0.06)
    assert not fitted(result).determined["robot.max_wheel_speed"]
    run = wmrbatch.simulate(problem=tmp_path / "fit/fit.yaml", rollouts=4, keep=0, sim_time=0.1)
    assert run.config["robot"]["time_constant"] == pytest.approx(0.12, rel=0.06)
    assert not any("ignored" in warning for warning in run.info["warnings"])


def test_a_long_delay_is_found(identify):
    command = np.repeat(np.random.default_rng(0).integers(-255, 256, 100), 15)
    speed = logs.motor_speed(command, 0.01, gain=0.1, lag=0.04, delay=0.43)
    frame = pd.DataFrame({"t": np.arange(1500) / 100, "pwm": command, "speed_rad_s": speed})
    assert_near(identify("motor", frame), {"delay": 0.43, "robot.time_constant": 0.04}, 1e-3)


def test_ticks_give_the_same_motor_as_speeds(identify, steps):
    speed = logs.motor_speed(np.repeat(steps.pwm.to_numpy(), 10), 1e-3, *logs.MOTOR.values())
    ticks = np.round(np.cumsum((speed + np.append(0, speed[:-1])) / 2 * 1e-3)[::10] * 500)
    frame = steps.drop(columns="rpm").assign(encoder=ticks)
    log = {"ticks_per_turn": 1000 * np.pi, "units": {"ticks": "cumulative"}}
    assert_near(identify("motor", frame, log), logs.MOTOR, 0.01)


def test_one_step_gives_the_lag_but_not_the_dead_band(identify):
    frame = logs.motor(np.random.default_rng(0), np.repeat([0, 200], [100, 1400]), noise=0.1)
    result = identify("motor", frame)
    assert not fitted(result).determined["motor.dead_band"]
    assert_near(result, {"robot.time_constant": 0.12, "motor.gain": 0.12 * 170 / 200}, 0.05)
    largest = result.table("errors").query("run == 'all'").set_index("stage")["max"]
    assert np.isnan(largest["held_out"])  # the second half never saw the rise


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log.assign(rpm=-log.rpm), r"sign is flipped.*log\.flip"),
        (lambda log: log.rename(columns={"rpm": "speed"}), r"Add: log\.units\.speed"),
        (lambda log: log.rename(columns={"time_ms": "time"}), r"log\.units\.time"),
        (lambda log: log.assign(rpm=0), "zero throughout"),
    ],
)
def test_a_wrong_motor_log_is_refused(identify, steps, change, message):
    with pytest.raises(InputError, match=message):
        identify("motor", change(steps))


def test_a_model_that_does_not_follow_the_log_is_flagged(identify, steps):
    result = identify("motor", steps.assign(rpm=100 * np.sin(steps.time_ms / 300)))
    assert any("follows the measured speed poorly" in text for text in result.info["warnings"])


def test_measurements_replace_the_five_bars_assumed_values(identify, swings, tmp_path):
    result = identify("haptic", swings, out=tmp_path / "fit")
    assert_near(result, logs.HAPTIC, 0.08)
    errors = result.table("errors").query("run == 'all'").set_index("stage").rms
    assert errors["held_out"] < errors["nominal"] / 10
    problem = tmp_path / "fit/fit.yaml"
    run = wmrbatch.simulate(system="haptic", problem=problem, rollouts=4, keep=0, sim_time=0.1)
    assert "robot.proximal_mass" in run.info["assumed"]
    assert not set(logs.HAPTIC) & set(run.info["assumed"])


def test_the_five_bars_counters_begin_at_its_start(identify, swings):
    angles = np.radians(swings[["theta1", "theta2"]].to_numpy())
    ticks = np.round((angles - angles[0]) * 16384 / (2 * np.pi)).astype(int)
    log = swings.drop(columns=["theta1", "theta2"]).assign(ticks1=ticks[:, 0], ticks2=ticks[:, 1])
    with pytest.raises(InputError, match=r"log\.ticks_per_turn"):
        identify("haptic", log)
    result = identify("haptic", log, {"ticks_per_turn": 16384}, start=angles[0].tolist())
    assert_near(result, logs.HAPTIC, 0.08)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log.rename(columns={"v1": "v2", "v2": "v1"}), "voltage2 are swapped"),
        (lambda log: log.assign(v2=-log.v2), "sign of voltage2 is flipped"),
        (lambda log: log.drop(columns=["v1", "v2"]), "torque1 and torque2, nor voltage1"),
        (lambda log: log.assign(theta1=100, theta2=80), "hardly move"),
    ],
)
def test_a_wrong_five_bar_log_is_refused(identify, swings, change, message):
    with pytest.raises(InputError, match=message):
        identify("haptic", change(swings))


def test_the_published_timed_runs_give_a_curve_but_no_delay(identify, tmp_path):
    table = pd.DataFrame(
        {
            "command": [70, 60, 55, 50, 40, 35, 30],
            "time for 1 m (s)": [3.7, 4.4, None, 5.4, 7.7, None, 10],
            "time for one turn (s)": [None, 3.8, 4.25, 4.8, 6.04, 8, None],
        }
    )
    result = identify("mecanum", table, out=tmp_path / "fit", robot={"delay_steps": 0})
    assert not fitted(result).determined["delay"]
    robot = yaml.safe_load((tmp_path / "fit/fit.yaml").read_text())["robot"]
    assert robot["drive_table"] == [[70, pytest.approx(1 / 0.03 / 3.7, rel=0.03)]]
    run = wmrbatch.simulate(problem=tmp_path / "fit/fit.yaml", rollouts=4, keep=0, sim_time=1)
    assert run.rollouts["robot.drive_table.0.speed"].nunique() == 4


def test_runs_of_two_lengths_give_the_delay_and_a_bend(identify):
    command, distance = (grid.ravel() for grid in np.meshgrid([30, 40, 50, 60, 70], [0.3, 2.0]))
    speed = np.interp(command, [10, 50, 70], [0, 7, 9])
    table = pd.DataFrame(
        {"pwm": command, "distance": distance, "time": 0.4 + distance / 0.03 / speed}
    )
    truth = {"robot.drive_table.0.speed": 7, "robot.drive_table.1.speed": 9}
    assert_near(identify("mecanum", table), {"delay": 0.4, "robot.dead_band": 10, **truth}, 1e-3)


def test_a_model_needs_its_own_kind_of_system(identify, steps):
    with pytest.raises(InputError, match="model=motor fits the robot of system=diffdrive"):
        identify("motor", steps, system="haptic")
    with pytest.raises(InputError, match="model cannot be 'tank'"):
        identify("tank", steps)
