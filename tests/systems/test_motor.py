"""One motor: against closed forms, other libraries, and a motor that shares no code with ours."""

import importlib
import json
import math

import control
import numpy as np
import problems
import pytest
import simple_pid
from folders import ROOT

import wmrbatch
from wmrbatch import InputError
from wmrbatch.systems import motor_advice

QUIET = {"system": "motor", "noise_scale": 0, "rollouts": 1, "precision": 64}


@pytest.fixture(scope="module")
def bench():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "experiments" / "hardware")
        return importlib.import_module("gearmotor")


@pytest.fixture(scope="module")
def tuned(bench, tmp_path_factory):
    return bench.tuned(bench.Gearmotor(), tmp_path_factory.mktemp("motor"), rollouts=256)


def test_feedforward_alone_has_the_figures_of_a_first_order_lag():
    lag, dt = 0.2, 0.001
    robot, task = {"time_constant": lag, "delay_steps": 0}, {"hold": 3.0, "load": 20.0}
    row = wmrbatch.simulate(
        **QUIET, time_step=dt, robot=robot, task=task, controller={"kp": 0, "ki": 0}
    ).rollouts.iloc[0]
    assert row.settling_time == pytest.approx(lag * math.log(20), abs=dt)
    assert row.rise_time == pytest.approx(lag * math.log(9), abs=dt)
    assert row.overshoot < 1e-3 and row.jitter == 0 and row.ripple < 1e-4
    assert row.steady_error == pytest.approx(0.1 * 20 / 8, rel=1e-3)  # in one hold of eight
    assert row.recovery_time == pytest.approx((3.0 + lag * math.log(10)) / 2, abs=2 * dt)


def test_the_loop_and_its_margins_are_those_of_python_control():
    gain, lag, dt, (kp, ki, kd, kf, smoothing) = 0.1, 0.1, 0.01, (25, 300, 0.05, 2, 0.01)
    gains = {"kp": kp, "ki": ki, "kd": kd, "kf": kf, "filter_time": smoothing}
    settings = {**QUIET, "controller": gains, "task": {"steps": [1.0], "hold": 1.0}}
    z, alpha = control.tf([1, 0], [1], dt), dt / (smoothing + dt)
    speed = control.c2d(control.tf(gain, [lag, 1]), dt) / z
    counted = control.c2d(control.tf(gain, [lag, 1, 0]), dt) * (z - 1) / (dt * z) / z
    pi, derivative = kp + ki * dt * z / (z - 1), kd * (z - 1) / (dt * z)
    loop = control.minreal(
        (pi + derivative) * alpha * z / (z - 1 + alpha) * counted, 1e-6, verbose=False
    )
    closed = control.minreal(speed * (kf + pi) / (1 + loop), 1e-6, verbose=False)
    expected = control.step_response(closed, np.arange(100) * dt).outputs

    result = wmrbatch.simulate(**settings)
    np.testing.assert_allclose(result.trajectories.speed[:100], expected, atol=1e-5)
    assert result.rollouts.overshoot[0] == pytest.approx(100 * (expected.max() - 1), rel=1e-3)
    del settings["rollouts"], settings["precision"]
    found = wmrbatch.margins(**settings).table("margins").iloc[0]
    gain_margin, phase_margin, *_ = control.stability_margins(loop, method="poly")
    assert (found.gain_margin, found.phase_margin) == pytest.approx(
        (gain_margin, phase_margin), rel=0.005
    )


def test_the_rules_give_their_published_gains():
    # exp(−s) / (s + 1) has the ultimate gain 2.262 and the ultimate period 3.097.
    zn = motor_advice.rules(1, 1, 1)["Ziegler-Nichols"]
    assert zn["controller.kp"] == pytest.approx(0.45 * 2.262, rel=1e-3)
    assert zn["controller.kp"] / zn["controller.ki"] == pytest.approx(3.097 / 1.2, rel=1e-3)
    for lag, integral_time in ((1, 1), (30, 8)):
        simc = motor_advice.rules(2, lag, 1)["SIMC"]
        assert simc["controller.kp"] == lag / 4
        assert simc["controller.kp"] / simc["controller.ki"] == pytest.approx(integral_time)


def test_the_exported_controller_works_on_another_motor(bench, tuned):
    found = bench.trial(bench.Gearmotor(), tuned.folder)
    assert found["settling [s]"] < found["open loop [s]"] / 2 and found["overshoot [%]"] < 10
    assert (
        found["weak: settling [s]"] < found["open loop [s]"] and found["weak: overshoot [%]"] < 10
    )
    assert found["at rest: PWM range"] == found["at rest: speed"] == 0
    assert tuned.info["warnings"] == [] and not tuned.info["tuning"]["fragile"]


def test_it_beats_both_rules_with_better_margins(tuned):
    table = tuned.table("rivals").set_index("gains")
    ours, rules = table.loc["tuned"], table.loc[["Ziegler-Nichols", "SIMC"]]
    for lower in ("objective", "peak_sensitivity"):
        assert (ours[lower] < rules[lower]).all()
    for higher in ("gain_margin", "phase_margin"):
        assert (ours[higher] > rules[higher]).all()
    page = wmrbatch.write_report(tuned.folder)[0].read_text()
    assert all(text in page for text in ("Beside Ziegler-Nichols and SIMC", "ticks/period"))


def test_the_log_gives_the_period_the_limit_and_the_encoder(tuned):
    config = tuned.config
    assert (config["time_step"], config["motor"]["max_command"]) == (0.02, 255)
    assert config["robot"]["encoder_counts"] == 660 and config["motor"]["command_unit"] == "pwm"
    assert "As in the log: time_step=0.02, motor.max_command=255" in str(tuned)
    # The bridge is 1.5 periods late, and the current takes 1 ms more.
    true_delay = config["robot"]["delay"] - config["motor"]["counting_delay"]
    assert true_delay == pytest.approx(0.031, abs=0.002)


@pytest.mark.parametrize("unit", ["rad/s", "rpm", "ticks/period"])
def test_each_form_gives_the_same_commands(bench, tuned, unit, tmp_path):
    gains = {"kp": 9.0, "ki": 60.0, "kd": 0.1, "kf": 3.0, "filter_time": 0.03}
    fit = tuned.folder.parent / "fit" / "fit.yaml"
    wmrbatch.simulate(**QUIET, problem=fit, controller=gains, out=tmp_path, report=False)
    wmrbatch.export(tmp_path)
    forms = json.loads((tmp_path / "gains.json").read_text())["forms"]
    scale = {"rad/s": 1, "rpm": 30 / math.pi, "ticks/period": 660 * 0.02 / math.tau}[unit]

    def wanted(t):
        return (5.0, 9.0, -4.0, 0.0)[int(t)]

    c, filtered = forms["continuous"][unit], [0.0]
    pid = simple_pid.PID(c["kP"], c["kI"], c["kD"], sample_time=None)

    def by_simple_pid(t, speed, angle):
        pid.setpoint = r = scale * wanted(t)
        filtered[0] += 0.02 / (c["Tf"] + 0.02) * (scale * speed - filtered[0])
        return c["kS"] * np.sign(r) + c["kF"] * r + pid(filtered[0], dt=0.02)

    d, kept = forms["per sample"][unit], {"y": 0.0, "sum": 0.0}

    def per_sample(t, speed, angle):
        r, before = scale * wanted(t), kept["y"]
        kept["y"] += d["alpha"] * (scale * speed - before)
        kept["sum"] += (e := r - kept["y"])
        feedback = d["kP"] * e + d["kI"] * kept["sum"] - d["kD"] * (kept["y"] - before)
        return d["kS"] * np.sign(r) + d["kF"] * r + feedback

    ours = bench.Gearmotor().run(bench.exported(tmp_path, wanted), 4.0)
    assert 100 < ours.pwm.abs().max() < 255
    for law in (by_simple_pid, per_sample):
        assert bench.Gearmotor().run(law, 4.0).pwm.tolist() == ours.pwm.tolist()
    motor, alone = bench.Gearmotor(), forms["motor alone"][unit]
    per_torque = 255 / motor.supply * motor.resistance / motor.constant
    true = motor.coulomb, motor.constant**2 / motor.resistance + motor.viscous, motor.inertia
    found = alone["kS"], alone["kV"] * scale, alone["kA"] * scale
    np.testing.assert_allclose(found, per_torque * np.array(true), rtol=0.03)


def test_a_servo_holds_its_position_under_a_load(bench, tmp_path):
    motor = bench.Gearmotor()
    run = bench.tuned(motor, tmp_path, controller={"mode": "position"}, rollouts=64).folder
    response = motor.run(bench.exported(run, lambda t: 3.0, "position"), 12.0, load=0.4)
    before = response[response.t < 6]
    settling, overshoot = bench.step_figures(before.t, before.angle, 3.0)
    assert settling < 0.8 and overshoot < 5
    assert abs(response.angle.iloc[-1] - 3.0) < math.tau / motor.counts


def test_saturation_leaves_no_slow_tail():
    # kp / ki is the lag. Were the integral only held, the tail would take three lags.
    row = wmrbatch.simulate(
        **QUIET,
        robot={"time_constant": 0.5, "delay_steps": 0},
        controller={"kp": 200, "ki": 400, "kf": 0},
        task={"steps": [15.0], "hold": 3.0},
    ).rollouts.iloc[0]
    at_full_power = -0.5 * math.log(1 - 0.95 * 15 / 25.5)
    assert row.settling_time < at_full_power + 0.05 and row.overshoot < 1


def test_a_fit_without_a_system_names_the_choices(tuned, tmp_path):
    fit = tuned.folder.parent / "fit" / "fit.yaml"
    with pytest.raises(InputError, match=r"system=motor.*system=diffdrive"):
        wmrbatch.tune(problem=fit)
    simulated = wmrbatch.simulate(problem=fit, rollouts=1, keep=0)
    assert "This run is of the wheeled robot" in simulated.info["warnings"][0]
    robot = problems.problem_of({"problem": fit, "system": "diffdrive"}).params
    assert robot.time_step == 0.01 and robot.robot.time_constant == pytest.approx(0.12, abs=0.005)
    (tmp_path / "fit.yaml").write_text("motor: {gain: 8.0, max_command: 12}")
    with pytest.raises(InputError, match=r"has no robot\.time_constant"):
        wmrbatch.tune(system="motor", problem=tmp_path / "fit.yaml")


def test_the_task_is_sized_from_the_motor():
    volts = {"gain": 8.0, "dead_band": 0.5, "max_command": 12}
    params = problems.problem_of({"system": "motor", "motor": volts}).params
    assert params.task.steps == (23, 46, 37, 4.6, -28, 0)
    one_way = problems.problem_of({"system": "motor", "motor": volts | {"min_command": 0}})
    assert min(one_way.params.task.steps) == 0 and one_way.warnings() == []
    grid = wmrbatch.simulate(**QUIET, grid={"robot.time_constant": [0.1, 1.0]}).trajectories
    assert grid.groupby("point").t.max().tolist() == pytest.approx([4.96, 26.56])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"motor.dead_band": 300}, "cannot turn"),
        ({"task.steps": [3, 3]}, "each must differ"),
        ({"task.hold": 0.02}, "less than four"),
        ({"motor.min_command": 0, "controller.mode": "position"}, "must be able to reverse"),
    ],
)
def test_senseless_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        problems.problem_of({"system": "motor", **settings})


def test_a_step_beyond_the_motor_is_infeasible():
    (warning,) = problems.problem_of({"system": "motor", "task.steps": [30]}).warnings()
    assert "cannot hold 30 rad/s" in warning and "25.5 rad/s" in warning


def test_a_grid_of_holds_and_a_saturated_feedforward():
    plain = {"controller": {"kp": 0, "ki": 0}, "task": {"steps": [30], "hold": 1.0}, "sim_time": 3}
    rows = wmrbatch.simulate(**QUIET, **plain, grid={"task.hold": [0.5, 1]}).rollouts
    assert not rows.diverged.any() and rows.settling_time.tolist() == pytest.approx([0.5, 1], 0.03)


def test_a_weaker_scenario_keeps_the_controller_and_robust_false_keeps_the_ranges():
    tune = {"robust": False, "trials": 16, "scenarios": [{}, {"motor": {"dead_band": 40}}]}
    result = wmrbatch.tune(system="motor", motor={"dead_band": 20}, tune=tune, rollouts=4, keep=0)
    assert result.config["controller"]["ks"] == 20
    assert result.config["tune"]["scenarios"][1].keys() == {"name", "motor", "task"}
    assert result.config["vary"] == {} and "settling_time" in result.config["tune"]["objective"]
