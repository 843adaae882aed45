"""Margins against python-control, against closed forms, and against the simulation itself."""

import math
import warnings

import control
import jax.numpy as jnp
import numpy as np
import pytest

import wmrbatch
from wmrbatch import InputError, System, SystemParameters, cli, fastmath, metrics, number

pytestmark = pytest.mark.long

DT = 0.01
REAL = {"motor_gain": 0.9, "dead_band": 3, "delay": 0.015, "max_wheel_acceleration": 900}
SLOW = {"pose_rate": 10, "pose_latency": 0.05}
STRAIGHT = {"goal": [12, 0, 0], "planner": {"waypoints": [], "time": 40}, "sim_time": 41}


class Servo(System):
    """A lag and an integrator under PI control, with a step of delay and a tight saturation."""

    inputs = {"x_meas": "m"}  # noqa: RUF012
    outputs = {"u": "m/s"}  # noqa: RUF012

    class Params(SystemParameters):
        sim_time: float = number("s", default=2.0)
        time_step: float = number("s", default=DT)
        kp: float = number(default=8.0, role="gain")
        ki: float = number(default=10.0, role="gain")
        pole: float = number(default=0.9)

    def init(self, p):
        return (1.0, 0.0, jnp.zeros(1), 0), 0.0

    def sense(self, p, plant, tick):
        return {"x_meas": plant[0] + tick.normal(0.01)}

    def control(self, p, integral, inputs, tick):
        integral -= inputs["x_meas"] * tick.dt
        return integral, {"u": fastmath.clip(p.ki * integral - p.kp * inputs["x_meas"], -0.1, 0.1)}

    def actuate(self, p, plant, outputs, tick):
        x, v, waiting, count = plant
        v = p.pole * v + 0.1 * waiting[0]
        return x + v * tick.dt, v, jnp.array([outputs["u"]]), count + 1

    def metrics(self, p):
        return {"error": metrics.rms("x_meas")}


def margins(**settings):
    return wmrbatch.margins(**settings).table("margins").set_index("loop")


def servo_by_hand(kp=8.0, ki=10.0, pole=0.9):
    z = control.tf([1, 0], [1], DT)
    return (kp + ki * DT * z / (z - 1)) * 0.1 * DT / ((z - pole) * (z - 1))


@pytest.mark.parametrize("settings", [{}, {"kp": 30, "ki": 200}, {"kp": 3, "ki": 1, "pole": 0.5}])
def test_a_saturated_loop_has_the_margins_of_its_transfer_function(settings):
    loop, found = servo_by_hand(**settings), margins(system=Servo, **settings).loc["u"]
    response = control.frd(loop, np.geomspace(1e-3, math.pi / DT - 1e-6, 3000))
    with warnings.catch_warnings(action="ignore"):
        gains, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
    assert found.stable
    assert found.gain_margin == pytest.approx(gains[gains > 1].min(), rel=2e-3)
    assert found.phase_margin == pytest.approx(phases[0], abs=0.05)
    assert found.delay_margin == pytest.approx(np.radians(phases[0]) / crossovers[0], rel=2e-3)
    assert found.peak_sensitivity == pytest.approx(np.max(1 / abs(1 + response.complex)), rel=5e-3)


def test_python_control_takes_the_linear_model():
    (model,) = wmrbatch.linearise(system=Servo).values()
    z = np.exp(1j * np.array([0.01, 0.3, 3.0]))
    np.testing.assert_allclose(control.ss(*model)(z), servo_by_hand()(z), rtol=1e-9)


def test_an_unstable_loop_says_by_how_much():
    limit = margins(system=Servo).gain_margin["u"]
    result = wmrbatch.margins(system=Servo, kp=8 * 2 * limit, ki=10 * 2 * limit)
    found = result.table("margins").iloc[0]
    assert (found.stable, found.phase_margin, found.delay_margin) == (False, 0, 0)
    assert found.gain_margin == pytest.approx(0.5, rel=2e-3)
    assert "UNSTABLE" in str(result)


def radius(model, gains):
    """Of the loop closed by python-control, with each output times its gain."""
    loop = control.ss(*model)
    scale = np.diag(np.resize(gains, loop.ninputs))
    return np.abs(control.feedback(loop * scale, np.eye(loop.ninputs)).poles()).max()


@pytest.mark.parametrize(
    "settings",
    [
        {"robot": REAL | SLOW, "estimator": {"compensate": True}, "controller": {"kx": 6}},
        {"robot": REAL | SLOW, "estimator": {"proc_pos_std": 0.02}, "controller": {"kx": 9}},
        {"robot": REAL | SLOW | {"delay": 0.045}, "controller": {"kp_r": 1.5, "kp_l": 1.5}},
        {"robot": REAL, "controller": {"law_period": 0.05, "kx": 4}},
        {"robot": REAL, "controller": {"law_period": 0.1, "kx": 8}},
        {"robot": REAL, "controller": {"type": "pure_pursuit"}, "planner": {"type": "route"}},
        {"system": "haptic"},
        {"system": "haptic_wall"},
        {"system": "go_to_pose"},
        {"system": "line_follow"},
        {"system": "mecanum"},
    ],
)
def test_each_gain_margin_is_where_a_pole_leaves_the_unit_circle(settings):
    settings = settings if "system" in settings else settings | {"planner.time": 16, "sim_time": 17}
    models, table = (
        wmrbatch.linearise(**settings),
        wmrbatch.margins(**settings).table("operating_points"),
    )
    loops = np.array([x for x in table.loop.unique() if x != "all"])
    assert table.stable.all()
    for row in table.itertuples():
        inside, outside = (
            radius(
                models[row.operating_point],
                np.where((loops == row.loop) | (row.loop == "all"), k, 1),
            )
            for k in (0.97 * row.gain_margin, 1.03 * row.gain_margin)
        )
        assert inside < 1 + 1e-5 < outside, row


def growth(signal, **settings):
    """How much a small oscillation grows from early in the run to late, and its size then."""
    run = wmrbatch.simulate(**settings, noise_scale=0, rollouts=1, precision=64).trajectories
    wiggle = np.abs(np.diff(run[signal], 3))
    early, late = (wiggle[int(x * len(run)) :][: len(run) // 20].max() for x in (0.1, 0.9))
    return late / max(early, 1e-9), late


@pytest.mark.parametrize("sensor", [{}, SLOW])
@pytest.mark.parametrize("key", ["motor_gain", "delay"])
def test_a_standing_robot_is_quiet_just_inside_a_margin_and_swings_just_outside(key, sensor):
    robot, gains = {"motor_gain": 1.0, "delay": 0.015} | sensor, {"kx": 8, "kp_r": 1, "kp_l": 1}
    problem = {"goal": [0, 0, 0], "planner": {"waypoints": []}, "sim_time": 40, "controller": gains}
    problem["estimator"] = {"start": [1e-3, 0, 1e-2], "proc_pos_std": 0.01}
    found = margins(**problem, robot=robot).loc["all"]
    assert found.stable  # although its sideways error cannot be controlled

    def swing(share):
        changed = (
            share * found.gain_margin if key == "motor_gain" else 0.015 + share * found.delay_margin
        )
        return growth("wheel_cmd_r", **problem, robot=robot | {key: changed})

    assert swing(0.95)[0] < 0.1
    assert swing(1.05)[1] > 0.01


def test_the_fivebar_is_quiet_just_inside_its_gain_margin_and_buzzes_just_outside():
    start = [float(q) for q in wmrbatch.fivebar.inverse(0.04, 0.1201)]
    problem = {"system": "haptic", "goal": [0.04, 0.12], "start": start, "sim_time": 10}
    table = wmrbatch.margins(**problem).table("operating_points")
    margin = table.query("operating_point == 'at the goal' and loop == 'all'").gain_margin.item()
    ideal = {"coulomb_friction": 0, "encoder_counts": None}
    inside, outside = (
        growth(
            "voltage1",
            **problem,
            robot=ideal,
            controller={"kp": 0.06 * k, "ki": 0.04 * k, "kd": 0.01 * k},
        )[1]
        for k in (0.97 * margin, 1.03 * margin)
    )
    assert inside < 1e-6 and outside > 1


def test_the_fivebars_margins_do_not_depend_on_its_path():
    step, line = (margins(system="haptic", path={"type": x}) for x in ("step", "line"))
    np.testing.assert_allclose(line.gain_margin, step.gain_margin, rtol=1e-3)


def test_a_run_that_blows_up_is_unstable():
    class Unbounded(Servo):
        def control(self, p, integral, inputs, tick):
            return integral, {"u": -p.kp * inputs["x_meas"] ** 3}

    assert not margins(system=Unbounded, kp=1e6).stable.any()


def test_friction_limits_and_ticks_do_not_hide_the_loop():
    ideal = margins(**STRAIGHT, robot={"motor_gain": 0.9, "delay": 0.015})
    real = margins(**STRAIGHT, robot=REAL | {"breakaway": 8, "encoder_counts": 4096})
    figures = ["gain_margin", "phase_margin", "delay_margin", "peak_sensitivity"]
    np.testing.assert_allclose(real[figures], ideal[figures], rtol=0.02)


def test_the_command_writes_its_tables_and_its_page(tmp_path, capsys):
    assert cli.main(["margins", "-m", "controller.kp_r=0.4,30", f"hydra.sweep.dir={tmp_path}"]) == 0
    assert "UNSTABLE" in capsys.readouterr().out
    table = wmrbatch.load(tmp_path / "0").table("margins")
    assert table.loop.tolist() == ["all", "wheel_cmd_r", "wheel_cmd_l"]
    assert table.attrs["units"]["delay_margin"] == "s"
    assert "Nyquist" in (tmp_path / "0/report.html").read_text()
    assert "UNSTABLE" in wmrbatch.write_report(tmp_path)[0].read_text()


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ("open_loop", "do not depend on what it measures"),
        ({"_target_": "tuning_systems.Bowl"}, "step of its own"),
    ],
)
def test_a_loop_without_margins_is_refused(system, message, tmp_path):
    with pytest.raises(InputError, match=message):
        wmrbatch.margins(system=system, out=tmp_path / "run")
    assert not any(tmp_path.iterdir())
