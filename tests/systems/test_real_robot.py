"""The wheeled robot's motors and sensors against closed forms, and their compensation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wmrbatch

pytestmark = pytest.mark.long

DT, GAIN, LAG = 0.01, 0.9, 0.08


def driven(right, left, seconds=1.0, ramp=0.0, estimator=None, dt=DT, **robot):
    """The noise-free signals under open-loop commands."""
    programme = {"speed_r": right, "speed_l": left, "acceleration_r": ramp, "acceleration_l": ramp}
    settings = {
        "robot": {"time_constant": LAG, "motor_gain": GAIN} | robot,
        "estimator": estimator or {},
    }
    return wmrbatch.simulate(
        system="open_loop", controller=programme | {"scale_r": 1, "scale_l": 1}, **settings,
        sim_time=seconds, time_step=dt, noise_scale=0, rollouts=1, precision=64,
    ).trajectories  # fmt: skip


@pytest.mark.parametrize("delay", [0.0, 0.004, 0.035, 0.4321])
def test_a_step_arrives_after_any_fraction_of_a_period(delay):
    run = driven(30, 10, delay=delay, turn_time_constant=0.05, delay_steps=1)
    since = np.maximum(run.t - delay - DT, 0)
    ahead, turning = 20 * GAIN * -np.expm1(-since / LAG), 10 * GAIN * -np.expm1(-since / 0.05)
    np.testing.assert_allclose(run.wheel_r, ahead + turning, atol=1e-9)
    angle = 20 * GAIN * since - LAG * ahead + 10 * GAIN * since - 0.05 * turning
    np.testing.assert_allclose(run.wheel_meas_r.cumsum() * DT, angle, atol=1e-6)


def test_friction_a_current_limit_and_understeer_follow_their_equations():
    def slopes(t, u):
        pull = np.clip(GAIN * (np.array([60.0, 25.0]) - 40 * t) - u, -LAG * 150, LAG * 150)
        pull += -GAIN * 4 * np.tanh(u / 1e-3) + 0.004 * (u[0] - u[1]) / 2 * np.array([-u[1], u[0]])
        return pull.mean() / LAG + np.array([1, -1]) * (pull[0] - pull[1]) / 2 / 0.06

    terms = {"dead_band": 4, "max_wheel_acceleration": 150, "understeer": 0.004}
    exact = solve_ivp(slopes, (0, 2), [0, 0], "Radau", dense_output=True, rtol=1e-6, atol=1e-6).sol
    errors = []
    for dt in (DT, DT / 4):
        run = driven(60 - 20 * dt, 25 - 20 * dt, 2.0, -40, dt=dt, turn_time_constant=0.06, **terms)
        errors.append(np.abs(run[["wheel_r", "wheel_l"]].T - exact(run.t)).to_numpy().max())
    assert errors[1] < min(0.3, errors[0] / 3)  # of first order while a limit acts
    assert (run.wheel_r == 0).sum() > 5  # it sticks on its way through zero


@pytest.mark.parametrize("kind", ["friction", "driver"])
def test_a_wheel_stands_until_its_breakaway_and_then_loses_its_dead_band(kind):
    run = driven(11, 13, 2.0, dead_band=4, breakaway=12, dead_band_type=kind)
    assert (run.wheel_r == 0).all()
    assert run.wheel_l.iloc[-1] == pytest.approx(GAIN * (13 - 4))


def test_encoders_give_whole_counts_and_lose_none():
    counted, exact = driven(7, 3, encoder_counts=100), driven(7, 3)
    counts = counted.wheel_meas_r * DT * 100 / (2 * np.pi)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert (
        np.abs(counts.cumsum() - exact.wheel_meas_r.cumsum() * DT * 100 / (2 * np.pi)).max() <= 0.5
    )


def test_a_pose_comes_at_its_rate_is_late_and_is_held():
    run = driven(40, -10, 2.0, pose_rate=1 / 0.035, pose_latency=0.025)
    new = run[run.pose_is_new == 1]
    assert np.abs(new.t - 0.035 * np.arange(len(new))).max() <= DT / 2 + 1e-9
    np.testing.assert_allclose(new.x_meas, np.interp(new.t - 0.025, run.t, run.x), atol=1e-12)
    turned = np.interp(new.t - 0.025, run.t, np.unwrap(run.theta))
    np.testing.assert_allclose(np.exp(1j * new.theta_meas), np.exp(1j * turned), atol=1e-9)
    assert (run.x_meas.diff()[run.pose_is_new == 0] == 0).all()


def test_a_delay_can_be_varied_far_beyond_its_nominal_value():
    def error(**settings):
        return wmrbatch.simulate(
            noise_scale=0, rollouts=1, keep=0, **settings
        ).rollouts.position_rmse

    varied = error(robot={"delay": 0.0}, vary={"robot.delay": [0.305, 0.305]})
    assert varied.item() == pytest.approx(
        error(robot={"delay": 0.005, "delay_steps": 30}).item(), rel=1e-3
    )


def test_the_sensors_noise_and_the_filters_belief_are_apart():
    table = wmrbatch.simulate(robot={"noise_pos": 0.05}, estimator={"noise_pos": 1e-6}).trajectories
    assert (table.x_meas - table.x).std() == pytest.approx(0.05, rel=0.05)
    assert (table.x_meas - table.x_est).abs().max() < 1e-5


def test_pwm_commands_are_scaled_speeds():
    plain = wmrbatch.simulate(rollouts=2, robot={"motor_gain": 1})
    pwm = wmrbatch.simulate(rollouts=2, robot={"command_unit": "pwm", "max_command": 255})
    np.testing.assert_allclose(
        pwm.trajectories.wheel_cmd_r, plain.trajectories.wheel_cmd_r * 255 / 150, atol=0.01
    )
    assert (
        pwm.trajectories.attrs["units"]["wheel_cmd_r"]
        == pwm.info["metrics"]["jitter"]["unit"]
        == "pwm"
    )
    with pytest.raises(wmrbatch.InputError, match="go together"):
        wmrbatch.simulate(robot={"command_unit": "V"})


def test_the_pose_law_can_run_slower_than_the_wheel_loops():
    gains = {"law_period": 0.05, "kp_r": 0, "ki_r": 0}
    commands = wmrbatch.simulate(rollouts=1, controller=gains).trajectories.wheel_cmd_r
    assert np.flatnonzero(commands.diff().fillna(1)).tolist() == list(range(0, 601, 5))


@pytest.mark.parametrize(
    ("robot", "metric"),
    [
        (
            {"motor_gain": 0.8, "dead_band": 4, "delay": 0.01, "turn_time_constant": 0.05},
            "position_rmse",
        ),
        ({"delay": 0.0, "pose_latency": 0.08, "pose_rate": 10}, "estimation_rmse"),
    ],
)
def test_compensation_removes_most_of_the_error(robot, metric):
    settings = {
        "robot": robot,
        "planner": {"time": 11},  # what is left is of second order in the pace
        "sim_time": 12,
        "noise_scale": 0,
        "rollouts": 1,
        "grid": {"estimator.compensate": [False, True]},
    }
    plain, compensated = wmrbatch.simulate(**settings).rollouts[metric]
    assert compensated < plain / 20


def test_what_a_problem_leaves_at_a_default_is_listed_as_assumed():
    robot = {"wheel_radius": 0.03, "slip_r": 0.0, "dead_band_r": 1.0, "delay_steps": 1}
    assumed = wmrbatch.simulate(robot=robot, rollouts=1).info["assumed"]
    assert assumed["robot.time_constant"] == 0.1
    assert assumed["robot.pose_latency"] is None
    assert not {"robot.wheel_radius", "robot.slip_r", "robot.dead_band", "robot.delay"} & set(
        assumed
    )


def test_limits_under_other_names_are_not_passed_over(tmp_path):
    (tmp_path / "robot.yaml").write_text("robot: {max_speed: 1.5}\nestimator: {latency: 0.1}")
    with pytest.raises(wmrbatch.InputError, match=r"robot\.max_wheel_speed.*robot\.pose_latency"):
        wmrbatch.simulate(problem=tmp_path / "robot.yaml")
