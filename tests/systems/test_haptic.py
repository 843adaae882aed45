"""The five-bar under joint PID: the thesis's findings, the loop's parts, and refusals."""

import control
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import wmrbatch
from wmrbatch import InputError, fivebar
from wmrbatch.models.fivebar import tip_path
from wmrbatch.models.fivebar.tip_path import TipPath, TipPoint

DT = 0.005
COUNT = 2 * np.pi / 39000
# Everything optional at once, so that one compiled loop tests it all.
CIRCLE = {
    "sim_time": 6.0,
    "goal": [0.03, 0.12],
    "path": {"type": "circle", "time": 3.0, "radius": 0.025},
    "robot.delay_steps": 2,
    "robot.encoder_counts": None,
    "controller.linkage.l2": 0.12,
    "controller": {
        **{"kp": 0.5, "ki": 0.5, "kd": 0.015, "derivative_filter": 0.002},
        **{"derivative_on_measurement": True, "anti_windup": True},
    },
}


def simulate(**settings):
    return wmrbatch.simulate(system="haptic", **{"rollouts": 1, "keep": 1, **settings})


def joint_error(kp, ki, kd):
    """Joint 1's error in degrees without noise, and the rollout's metrics."""
    result = simulate(controller={"kp": kp, "ki": ki, "kd": kd}, noise_scale=0)
    return np.degrees(result.trajectories["q1_error"].to_numpy()), result.rollouts.iloc[0]


@pytest.fixture(scope="module")
def thesis():
    return simulate()


@pytest.fixture(scope="module")
def circle():
    return simulate(**CIRCLE)


@pytest.mark.parametrize(("kp", "residual"), [(0.01, 45.8), (0.03, 13.2), (0.05, 1.5)])
def test_more_kp_leaves_less_error(kp, residual):
    error, _ = joint_error(kp, 0, 0.005)
    assert -error[-1] == pytest.approx(residual, abs=0.1)


@pytest.mark.parametrize(
    ("kd", "overshoot", "arrival"), [(0, 30, 0.08), (0.005, 14, 0.11), (0.016, 0, 0.35)]
)
def test_kd_damps_and_then_slows(kd, overshoot, arrival):
    error, metrics = joint_error(0.1, 0, kd)
    assert max(error.max(), 0) == pytest.approx(overshoot, abs=0.5)
    assert DT * np.argmax(abs(error) < 10) == pytest.approx(arrival, abs=1.01 * DT)
    # 30° beyond 155.86° is past the stretched pose at 180°.
    assert metrics["singular"] == (kd == 0)


@pytest.mark.parametrize(("ki", "residual"), [(0, 9.1), (0.002, 3.9), (0.01, 0.1)])
def test_ki_removes_the_residual(ki, residual):
    error, _ = joint_error(0.05, ki, 0.01)
    assert abs(error[-1]) == pytest.approx(residual, abs=0.1)


def test_a_run_that_stalls_says_so_and_is_charged_the_whole_run():
    _, metrics = joint_error(0.01, 0, 0.005)
    assert not metrics["settled"]
    assert_allclose(metrics[["rise_time", "settling_time", "overshoot"]].tolist(), [20, 20, 0])


def test_metrics_follow_from_the_trajectory(thesis):
    rows = thesis.trajectories
    t, error = rows["t"].to_numpy(), np.hypot(rows["x"] - 0.04, rows["y"] - 0.0731).to_numpy()
    fallen = (rows["y"][0] - rows["y"]).to_numpy()
    step = control.step_info(fallen, timepts=t, final_output=rows["y"][0] - 0.0731)
    volts = rows[["voltage1", "voltage2"]].to_numpy()
    expected = {
        "final_error": error[-1],
        "rise_time": step["RiseTime"],
        "settling_time": step["SettlingTime"],
        "settled": True,
        "overshoot": step["Overshoot"],
        "iae": error.sum() * DT,
        "itae": (t * error).sum() * DT,
        "position_rmse": np.sqrt(np.mean(error**2)),
        "peak_velocity": rows[["dq1", "dq2"]].abs().max(axis=None),
        "effort": np.sqrt(np.mean(volts**2)),
        "jitter": np.sqrt(np.mean(np.diff(volts, axis=0) ** 2)),
    }
    assert len(rows) == 4001
    assert thesis.rollouts.iloc[0][list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)


def test_voltage_is_the_thesis_s_law_of_the_encoder_readings_within_its_limit():
    result = simulate(controller={"kp": 0.3, "ki": 0.04, "kd": 0.02})
    rows = result.trajectories
    error = (rows[["q1_ref", "q2_ref"]].to_numpy() - rows[["q1_meas", "q2_meas"]]).to_numpy()
    rate = np.diff(error, axis=0, prepend=error[:1]) / DT
    volts = 91.35 * (0.3 * error + 0.04 * DT * error.cumsum(axis=0) + 0.02 * rate)
    assert_allclose(rows[["voltage1", "voltage2"]], volts.clip(-9.5, 9.5), atol=2e-4)
    share = (abs(volts) >= 9.5).any(axis=1).mean()
    assert share > 0
    assert result.rollouts["saturation_share"][0] == pytest.approx(share)


def test_encoders_give_whole_counts_of_the_noisy_angle(thesis):
    rows = thesis.trajectories
    counts = rows["q1_meas"] / COUNT
    assert_allclose(counts, counts.round(), atol=0.01)
    loud = simulate(robot={"angle_noise": 3e-4}).trajectories
    spread = np.sqrt(3e-4**2 + COUNT**2 / 12)
    assert (loud["q2_meas"] - loud["q2"]).std() == pytest.approx(spread, rel=0.04)


def test_torque_noise_gives_the_random_walk_of_the_mass_matrix():
    free = {"coulomb_friction": 0, "viscous_friction": 0, "torque_noise": 1e-6}
    rows = simulate(robot=free, controller={"kp": 0, "ki": 0, "kd": 0}).trajectories[:1500]
    mass = np.array([[2.3067e-4, 0.88e-4], [0.88e-4, 2.3067e-4]])
    torques = np.diff(rows[["dq1", "dq2"]], axis=0) @ mass / DT
    assert_allclose(np.cov(torques.T) / 1e-12, np.eye(2), atol=0.12)


def test_the_tip_follows_a_circle(circle):
    rows = circle.trajectories
    turned = 2 * np.pi * rows["t"] / 3
    assert_allclose(rows["x_ref"], 0.03 - 0.025 * np.sin(turned), atol=1e-7)
    assert_allclose(rows["y_ref"], 0.12 + 0.025 * np.cos(turned), atol=1e-7)
    assert_allclose(
        fivebar.forward(rows["q1_ref"], rows["q2_ref"]), rows[["x_ref", "y_ref"]].T, atol=1e-6
    )
    assert rows["position_error"][rows["t"] > 3].max() < 0.005


def test_a_command_acts_after_its_delay(circle):
    rows = circle.trajectories
    assert rows["voltage1"][0] > 9
    assert (rows["dq1"][:4] > 0).tolist() == [False, False, False, True]


def test_the_pid_s_options_reach_the_loop(circle):
    rows = circle.trajectories
    integral, rate, expected = 0.0, 0.0, []
    changes = np.diff(rows["q1_meas"], prepend=rows["q1_meas"][0])
    for error, change in zip(rows["q1_ref"] - rows["q1_meas"], changes, strict=True):
        rate = (0.002 * rate - change) / (0.002 + DT)
        others = 91.35 * (0.5 * error + 0.015 * rate)
        low, high = min(integral, -9.5 - others), max(integral, 9.5 - others)
        integral = np.clip(integral + 91.35 * 0.5 * error * DT, low, high)
        expected.append(np.clip(others + integral, -9.5, 9.5))
    assert_allclose(rows["voltage1"], expected, atol=1e-4)


def test_a_line_goes_through_its_waypoints_from_rest_to_rest():
    path = TipPath(type="line", time=2.0, waypoints=(TipPoint(0.03, 0.1),))
    times = np.array([0, 0.001, 1, 1.999, 2, 5])
    found = tip_path.sample(path, TipPoint(0, 0.1), TipPoint(0.03, 0.13), times)
    expected = [(0, 0.1)] * 2 + [(0.03, 0.1)] + [(0.03, 0.13)] * 3
    assert_allclose(np.transpose(found), expected, atol=1e-9)


def test_a_start_on_the_goal_has_settled():
    result = simulate(start=np.array(fivebar.inverse(0.04, 0.0731), float).tolist())
    metrics = result.rollouts.iloc[0]
    assert metrics["settled"]
    assert metrics["settling_time"] == 0
    assert metrics["overshoot"] < 0.01


def test_a_wrongly_believed_length_misplaces_the_target():
    rows = simulate(**CIRCLE | {"robot.l1": 0.085, "controller.linkage.l2": 0.125}).trajectories
    believed = fivebar.inverse(rows["x_ref"], rows["y_ref"], fivebar.Linkage(l1=0.085, l2=0.125))
    assert_allclose(rows[["q1_ref", "q2_ref"]].T, believed, atol=2e-6)
    tip = fivebar.forward(rows["q1"], rows["q2"], fivebar.Linkage(l1=0.085))
    assert_allclose(rows[["x", "y"]].T, tip, atol=1e-6)


@pytest.mark.long
def test_gradient_passes_through_the_encoders():
    metrics = wmrbatch.differentiable(system="haptic", sim_time=0.25, rollouts=1, noise_scale=0)
    iae = jax.jit(jax.value_and_grad(lambda kd: metrics({"controller.kd": kd})["iae"][0]))
    difference = (iae(0.0102)[0] - iae(0.0098)[0]) / 0.0004
    assert iae(0.01)[1] == pytest.approx(float(difference), rel=0.01)


def test_the_run_names_what_is_assumed_until_it_is_measured(thesis):
    assert thesis.info["assumed"]["robot.coulomb_friction"] == 0.008
    measured = simulate(robot={"coulomb_friction": 0.005}, keep=0).info["assumed"]
    assert set(thesis.info["assumed"]) - set(measured) == {"robot.coulomb_friction"}


def test_the_drawn_workspace_is_the_edge_of_what_is_reachable(thesis):
    outline = np.array(thesis.info["views"]["scene"]["workspace"])
    assert outline[:, 1].max() == pytest.approx(np.sqrt(0.2**2 - 0.04**2), abs=0.001)
    around = outline[:, None] + 0.003 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    inside = fivebar.reachable(*around.T)
    assert np.mean(inside.any(axis=0) & ~inside.all(axis=0)) > 0.97


def test_a_coarse_substep_gives_a_warning():
    with pytest.warns(wmrbatch.RunWarning, match="Set substeps=100 "):
        simulate(time_step=0.05, sim_time=200, keep=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"goal": [0.04, 0.25]}, r"goal \(0.04, 0.25\) m is out of reach.*\(0.04, 0.19592\)"),
        ({"goal": [0.04, 0.19595]}, "goal .* singular.*nearest reachable point"),
        ({"grid": {"goal.y": [0.1, 0.3]}}, r"goal \(0.04, 0.3\) m is out of reach"),
        ({"path": {"type": "circle", "radius": 0.09}}, "path: the circle's point .*nearest"),
        ({"path": {"type": "line", "waypoints": [[0.3, 0.1]]}}, "path.waypoints.0 .*out of reach"),
        ({"path": {"waypoints": [[0.0, 0.1]]}}, "path.waypoints needs path.type=line"),
        ({"start": [90, 90]}, "start.q1 must be"),
        ({"start": [np.pi, 0]}, "start: .*singular"),
        ({"start": [1.2, 1.9]}, "start: .*inwards"),
        ({"robot": {"l2": 0.01}}, "start: .*cannot be joined"),
        ({"robot": {"distal_mass": -1}}, "robot.distal_mass must be at least 0"),
        ({"substeps": 0}, "substeps must be at least 1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
