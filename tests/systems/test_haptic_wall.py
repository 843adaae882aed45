"""The virtual wall against statics, the sampled-data passivity bound and an energy balance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wmrbatch
from wmrbatch import InputError, fivebar

T = 0.005
IDEAL = {"robot.coulomb_friction": 0, "noise_scale": 0}


def simulate(stiffness=300, damping=1, **settings):
    gains = {"controller.stiffness": stiffness, "controller.damping": damping}
    return wmrbatch.simulate(system="haptic_wall", rollouts=1, keep=1, **gains, **settings)


def tip_damping(viscous_friction, y=0.13):
    """The joints' damping as a force along y meets it: b / |Jᵀ n|²."""
    levers = np.asarray(fivebar.jacobian(*fivebar.inverse(0.04, y)))[1]
    return viscous_friction / float(levers @ levers)


@pytest.mark.parametrize("stiffness", [100, 1000])
def test_hand_and_wall_share_the_depth_as_springs_in_series(stiffness):
    result = simulate(stiffness, 5, **IDEAL)
    depth = 0.01 * 100 / (100 + stiffness)
    assert result.rollouts["held_penetration"][0] == pytest.approx(depth, abs=1e-5)
    assert result.trajectories["force"][-200:].mean() == pytest.approx(stiffness * depth, rel=0.01)


def test_a_tilted_wall_pushes_along_its_normal():
    angle = np.radians(60)
    rows = simulate(500, 5, wall={"angle": angle}, **IDEAL).trajectories
    normal, start = np.array([np.cos(angle), np.sin(angle)]), rows[["x", "y"]].iloc[0].to_numpy()
    gap = normal @ (start - (0.04, 0.13))
    end = start - (gap + 0.01 / 6) * normal
    assert_allclose(rows[["x", "y"]].iloc[-1], end, atol=3e-5)


def test_voltages_are_the_transposed_jacobian_times_the_sampled_wall_force():
    rows = simulate(2000, 4).trajectories
    pose = rows["q1_meas"].to_numpy(), rows["q2_meas"].to_numpy()
    depth = 0.13 - np.asarray(fivebar.forward(*pose).y, float)
    force = 2000 * depth + 4 * np.diff(depth, prepend=depth[0]) / T
    force = np.where(depth > 0, np.maximum(force, 0), 0)
    volts = 91.35 * np.array(fivebar.joint_torques(*pose, 0, force))
    assert force.max() > 0.9
    assert_allclose(rows[["voltage1", "voltage2"]].T, volts.clip(-9.5, 9.5), atol=2e-3)


@pytest.mark.parametrize(
    ("viscous_friction", "damping_share"), [(2e-4, 0), (2e-4, 0.5), (0.02, 0), (0.02, 0.5)]
)
def test_a_wall_inside_the_passivity_bound_is_quiet(viscous_friction, damping_share):
    budget = 0.9 * tip_damping(viscous_friction)
    stiffness, damping = (1 - damping_share) * budget * 2 / T, damping_share * budget
    result = simulate(stiffness, damping, robot={"viscous_friction": viscous_friction}, **IDEAL)
    metrics = result.rollouts.iloc[0]
    assert metrics["held_penetration"] > 0
    assert metrics["quiet"]
    # Passivity: the joints' viscous friction takes more than the wall generates.
    speeds = result.trajectories[["dq1", "dq2"]].to_numpy()
    assert metrics["wall_energy"] < viscous_friction * (speeds**2).sum() * T


def test_a_wall_far_outside_the_passivity_bound_chatters_and_generates_energy():
    assert 100 * tip_damping(2e-4) < 5000 * T / 2
    result = simulate(5000, 0, **IDEAL)
    metrics, depth = result.rollouts.iloc[0], result.trajectories["depth"][-200:]
    assert not metrics["quiet"]
    assert metrics["chatter"] > 0.02
    assert metrics["wall_energy"] > 0.005
    assert (np.diff(np.sign(depth)) > 0).sum() > 5  # it hits the wall again and again


@pytest.mark.parametrize(("share", "grows"), [(0.85, False), (1.15, True)])
def test_the_bound_is_where_an_undamped_hand_starts_to_ring(share, grows):
    """With no damper but the device's, ringing in contact decays if and only if b > K T / 2."""
    stiffness = share * 2 * tip_damping(0.005, y=0.1265) / T
    robot = {"viscous_friction": 0.005}
    rows = simulate(stiffness, 0, hand={"damping": 0}, robot=robot, **IDEAL).trajectories
    early, late = rows["depth_rate"][200:300].std(), rows["depth_rate"][500:].std()
    assert (late > early) == grows


def test_a_sampled_spring_leaks_half_its_stiffness_times_each_step_squared():
    result = simulate(300, 0, hand={"damping": 3}, **IDEAL)  # too damped to bounce out
    depth = result.trajectories["penetration"].to_numpy()
    stored, leaked = 150 * depth[-1] ** 2, 150 * (np.diff(depth) ** 2).sum()
    assert leaked > 0.05 * stored
    assert result.rollouts["wall_energy"][0] == pytest.approx(leaked - stored, abs=0.01 * stored)


def test_metrics_follow_from_the_trajectory():
    result = simulate(4000, 1)
    rows = result.trajectories
    pose = rows["q1"].to_numpy(), rows["q2"].to_numpy()
    depth = 0.13 - rows["y"].to_numpy()
    rate = -(np.asarray(fivebar.jacobian(*pose))[:, 1] * rows[["dq1", "dq2"]].to_numpy()).sum(1)
    ideal = np.where(depth > 0, np.maximum(4000 * depth + rate, 0), 0)
    torques = rows[["voltage1", "voltage2"]].to_numpy() / 91.35
    force_x, force_y = np.array(fivebar.tip_force(*pose, *torques.T))
    expected = {
        "penetration": depth.max(),
        "held_penetration": depth[-201:].clip(0).mean(),
        "force_error": np.sqrt(np.mean(force_x**2 + (force_y - ideal) ** 2)),
        "chatter": np.sqrt(np.mean(rate[-201:] ** 2)),
        "wall_energy": (torques[:-1] * np.diff(np.transpose(pose), axis=0)).sum(),
    }
    assert result.rollouts.iloc[0][list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)


def test_the_hand_s_mass_adds_to_the_handle_s():
    heavy_hand = simulate(hand={"mass": 0.15}).trajectories["y"]
    heavy_handle = simulate(robot={"handle_mass": 0.12}).trajectories["y"]
    assert_allclose(heavy_hand, heavy_handle, atol=1e-5)
    assert abs(heavy_hand - simulate().trajectories["y"]).max() > 5e-4


def test_another_law_runs_with_its_own_memory():
    class SteadyForce(wmrbatch.HapticWall):
        def first_memory(self, params):
            return {"force": 0.4}

        def control_law(self, params, memory, depth, tick):
            return memory, memory["force"]

    metrics = wmrbatch.simulate(system=SteadyForce, rollouts=1, keep=0, **IDEAL).rollouts
    assert metrics["held_penetration"][0] == pytest.approx(0.01 - 0.4 / 100, abs=1e-5)


def test_a_hand_stronger_than_the_motors_goes_through_with_a_warning():
    with pytest.warns(wmrbatch.RunWarning, match=r"presses with 3 N.*hold 1\.\d+ N"):
        metrics = simulate(2000, 8, hand={"depth": 0.03}).rollouts.iloc[0]
    assert metrics["held_penetration"] > 0.01
    assert metrics["saturation_share"] > 0.8


def test_a_run_too_short_to_judge_chatter_gives_a_warning():
    with pytest.warns(wmrbatch.RunWarning, match="Set sim_time=5 or more"):
        simulate(hand={"time": 2.5})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wall": {"point": [0.04, 0.16]}}, "start: .*10.7 mm behind the wall"),
        ({"wall": {"point": [0.04, -0.05]}}, "wall.point: .*out of reach.*nearest reachable"),
        ({"wall": {"angle": 90}}, "wall.angle must be"),
        ({"stiffness": -1}, "controller.stiffness must be at least 0"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(**settings)
