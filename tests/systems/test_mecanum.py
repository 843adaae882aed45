"""The mecanum robot against the figures of Malpure and Tumu's report."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
from folders import ROOT

import wmrbatch
from wmrbatch import mecanum
from wmrbatch.models.wheeled import speed_curve, waypoints
from wmrbatch.models.wheeled.planner import Knot
from wmrbatch.models.wheeled.speed_curve import Measurement

STUDY = ROOT / "experiments" / "mecanum_study.py"
R, LX, LY = 0.03, 0.0675, 0.057
COMMANDS = [f"command_{wheel}" for wheel in ("fl", "fr", "bl", "br")]
ONE_FACTOR = {"type": "open_loop", "calibration": "factor"}
WHOLE_CURVE = {"type": "open_loop", "calibration": "curve"}
# These keep the default route's three waypoints, and so share its compiled code.
STRAIGHT = {"planner.waypoints": [[0, 0, 0]] * 3, "goal": [1, 0, 0], "planner.pause": 0}
SPIN = {**STRAIGHT, "goal": [0, 0, 3]}


def simulate(**settings):
    quiet = {"system": "mecanum", "rollouts": 1, "keep": 1, "noise_scale": 0}
    return wmrbatch.simulate(**quiet | settings)


def held(command, motion, **settings):
    """The rows at 1 s and 2 s of a run whose factor is chosen to give this command."""
    pace = {"planner.speed": 0.13, "planner.turn_rate": 1.04}
    wheel_speed = 0.13 / R if motion is STRAIGHT else 1.04 * (LX + LY) / R
    controller = ONE_FACTOR | {"factor": command / wheel_speed}
    rows = simulate(controller=controller, **motion, **pace, **settings).trajectories
    return rows.iloc[20], rows.iloc[40]


def test_kinematics_are_the_report_s_matrix_and_its_pseudo_inverse():
    k = 1 / (LX + LY)
    matrix = R / 4 * np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-k, k, -k, k]])
    np.testing.assert_allclose(mecanum.forward(*np.eye(4), R, LX, LY), matrix)
    np.testing.assert_allclose(mecanum.inverse(*np.eye(3), R, LX, LY), np.linalg.pinv(matrix))


def test_the_speed_curve_has_a_dead_band_and_an_inverse():
    table = Measurement(30, 3), Measurement(40, 5)
    commands = np.array([-50, -20, -10, 0, 5, 20, 30, 35, 50.0])
    speeds = np.array([-7, -1.5, 0, 0, 0, 1.5, 3, 4, 7])
    np.testing.assert_allclose(speed_curve.speed_at(table, 10.0, commands), speeds, atol=1e-6)
    needed = np.where(speeds == 0, 0, commands)
    np.testing.assert_allclose(speed_curve.command_for(table, 10.0, speeds), needed, atol=1e-5)


@pytest.mark.parametrize(
    ("command", "time", "factor", "trim"),
    [
        (70, 3.7, 7.77, (3, 3)),
        (60, 4.4, 7.92, (2, 2)),
        (50, 5.4, 8.1, (2, 2)),
        (40, 7.7, 9.24, (2, 2)),
        (30, 10, 9.0, (2, 1)),
    ],
)
def test_the_report_s_straight_runs(command, time, factor, trim):
    first, last = held(command, STRAIGHT)
    trimmed = [command, command + trim[0], command, command + trim[1]]
    assert last[COMMANDS].tolist() == pytest.approx(trimmed)
    assert 1 / (last["x"] - first["x"]) == pytest.approx(time, rel=1e-4)
    assert command / last["wheel_fl"] == pytest.approx(factor, rel=1e-4)
    assert abs(last["theta"]) < 1e-5


@pytest.mark.parametrize(
    ("command", "time"), [(60, 3.8), (55, 4.25), (50, 4.8), (40, 6.04), (35, 8)]
)
def test_the_report_s_turns(command, time):
    first, last = held(command, SPIN)
    turn_rate = (last["theta"] - first["theta"]) % (2 * math.pi)
    assert 2 * math.pi / turn_rate == pytest.approx(time, rel=1e-4)


def test_the_report_s_pace_is_command_40_and_acts_after_300_ms():
    for motion, signal in ((STRAIGHT, "x"), (SPIN, "theta")):
        rows = simulate(controller=ONE_FACTOR, **motion).trajectories
        assert abs(rows["command_fl"][0]) == pytest.approx(40, abs=0.15)
        assert rows.loc[rows[signal] == 0, "t"].max() == pytest.approx(0.3)


def test_nothing_moves_inside_the_dead_band():
    assert held(8, STRAIGHT)[1]["x"] == 0
    assert held(9, STRAIGHT)[1]["x"] > 0


def test_a_low_battery_acts_as_a_lower_command():
    first, last = held(62.5, STRAIGHT, robot={"battery": 0.8})
    assert 1 / (last["x"] - first["x"]) == pytest.approx(5.4, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"robot.imbalance": 0.05},
        {"controller.trim": False},
    ],
)
def test_without_enough_trim_it_veers_right(settings):
    # The right motors act on about 2 counts less, and the curve rises 0.0996 rad/s a count.
    first, last = held(40, STRAIGHT, **settings)
    expected = -R / 2 * 0.0996 * 2 / (LX + LY)
    assert last["theta"] - first["theta"] == pytest.approx(expected, rel=0.06)


def test_the_schedule_turns_drives_and_turns_the_short_way():
    knots = Knot(0, 0, 3.0), Knot(-1, -1, -math.pi / 2), Knot(-1, -1), Knot(-1, -3)
    schedule = waypoints.turn_drive_turn(knots, speed=0.5, turn_rate=2.0, pause=1.0)
    first = (1.25 * math.pi - 3) / 2 + math.sqrt(2) / 0.5 + math.pi / 8 + 1
    assert schedule.departures == pytest.approx([first, first + 1, first + 6])
    rows = schedule.sample(np.arange(0, 12, 0.07))
    assert rows["v"].sum() * 0.07 == pytest.approx(math.sqrt(2) + 2)
    assert rows["omega"].sum() * 0.07 == pytest.approx(1.5 * math.pi - 3)


@pytest.mark.parametrize(
    ("speed", "turn_rate", "driven"), [(0.13, 1.04, 1.0007), (0.23, 1.65, 1.191)]
)
def test_one_factor_suits_one_pace_and_the_curve_suits_all(speed, turn_rate, driven):
    # At 0.23 m/s the factor gives command 70.84, at which the wheels turn 9.129 rad/s, not 7.667.
    pace = {"planner.speed": speed, "planner.turn_rate": turn_rate}
    rows = simulate(controller=ONE_FACTOR, **STRAIGHT, **pace).trajectories
    assert rows["x"].iloc[-1] == pytest.approx(driven, abs=0.002)
    assert simulate(controller=WHOLE_CURVE, **pace).rollouts["waypoint_error"].item() < 0.01


def test_turn_slip_is_a_gauss_markov_process():
    # With std σ and time τ, its mean over T has the variance 2σ² (τ/T)² (T/τ − 1 + e^−T/τ).
    settings = {"robot.slip": 0, "noise_scale": 1, "rollouts": 512, "keep": 0}
    errors = simulate(controller=WHOLE_CURVE, **SPIN, **settings).rollouts["final_heading_error"]
    ratio = 3 / 1.04 / 2
    expected = 3 * 0.06 * math.sqrt(2 * (ratio - 1 + math.exp(-ratio))) / ratio
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(expected, rel=4 / math.sqrt(2 * 512))


def test_the_closed_loop_rests_at_each_waypoint_in_turn_on_a_weak_battery():
    result = simulate(robot={"battery": 0.85, "imbalance": 0.05})
    rows, (found,) = result.trajectories, result.rollouts.itertuples()
    leaving = rows[rows["waypoints_done"].diff() > 0]
    waypoints = np.array([*result.config["planner"]["waypoints"], result.config["goal"]])
    misses = np.hypot(*(leaving[["x", "y"]].to_numpy() - waypoints[:, :2]).T)
    assert found.waypoint_error == pytest.approx(misses.max(), abs=1e-6)
    assert misses.max() < 0.03
    assert np.abs(np.angle(np.exp(1j * (leaving["theta"] - waypoints[:, 2])))).max() < 0.1
    assert found.finish_time == pytest.approx(leaving["t"].iloc[-1])
    assert not rows.loc[rows["t"] > found.finish_time + 0.01, COMMANDS].any(axis=None)


def test_the_closed_loop_moves_sideways_without_turning():
    rows = simulate(**STRAIGHT | {"goal": [0, 1, 0]}).trajectories
    assert rows[["x", "theta"]].abs().max(axis=None) < 1e-4
    assert rows["y"].diff().max() / 0.05 == pytest.approx(0.13, rel=1e-3)
    assert rows["y"].iloc[-1] > 0.97


def test_a_gain_too_high_for_the_delay_never_finishes():
    # An integrator with the delay T oscillates from kp = π / 2T on: 4.8 at 0.325 s.
    pause = {"planner": {"pause": 2, "tolerance": 0.005}}
    assert simulate(controller={"kp": 3}, **pause).rollouts["finished"].item()
    assert not simulate(controller={"kp": 8}, **pause).rollouts["finished"].item()


def test_a_problem_file_with_its_own_goal_drops_the_default_waypoints(tmp_path):
    (tmp_path / "route.yaml").write_text("goal: [2, 0]\n")
    settings = {"system": "mecanum", "problem": str(tmp_path / "route.yaml")}
    config = wmrbatch.api.configuration(wmrbatch.api.Request("simulate", settings))
    assert config["planner"]["waypoints"] == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"robot.drive_table": [[70, 9], [60, 7]]}, "robot.drive_table: the commands must rise"),
        ({"robot.turn_table": [[40, 5], [50, 4]]}, "robot.turn_table: the wheel speeds must rise"),
        ({"estimator.drive_table": []}, "estimator.drive_table needs at least one row"),
        ({"robot.dead_band": 30}, "robot.dead_band=30 must be below"),
        ({"robot.max_command": 5}, "robot.max_command=5 must be above"),
        ({"robot.trim_table": [[30, 20, 0], [40, 2, 0]]}, "plus the front trim must rise"),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(settings, message):
    with pytest.raises(wmrbatch.InputError, match=message):
        simulate(**settings)


@pytest.mark.parametrize(
    ("planner", "message"),
    [({"speed": 1}, r"speed=1 is more than the 0\.399"), ({"speed": 0.05}, "at least 84.4 s")],
)
def test_a_pace_that_does_not_fit_is_warned_of(planner, message):
    with pytest.warns(wmrbatch.RunWarning, match=message):
        simulate(planner=planner)


def test_the_study(tmp_path):
    runpy.run_path(str(STUDY))["main"](["--small", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "scatter.csv")
    closed = table["controller"] == "closed loop"
    assert table.loc[closed, "scatter"].max() < table.loc[~closed, "scatter"].min() / 20
    assert table.loc[~closed, "share_of_variance_from_turning"].between(0.9, 1).all()
