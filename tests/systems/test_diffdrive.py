import io

import cases
import check_values
import jax
import numpy as np
import pandas as pd
import problems
import pytest

import wmrbatch
from wmrbatch.engine.batch import Engine

OBSTACLES = [
    {"type": "box", "center": [1.0, 0.0, 0.0], "size": [0.2, 0.4, 1.0]},
    {"center": [1.5, 0.72], "size": [0.1, 0.02]},
]


def simulate(problem, **settings):
    return wmrbatch.simulate(**{"rollouts": 4, **problem, **settings})


def path_of(result, rollout=0):
    return result.trajectories.query("rollout == @rollout").set_index("step")


@pytest.mark.parametrize("name", ["QUIET_DR", "QUIET_KF"])
@pytest.mark.parametrize(("precision", "tolerance"), [(64, 1e-5), (32, 1e-3)])
def test_quiet_runs_match_wmr_simulator(name, precision, tolerance, tmp_path):
    expected = pd.read_csv(
        io.StringIO(getattr(check_values, name)), sep=" ", names=check_values.COLUMNS.split()
    ).set_index("step")
    file = cases.write(getattr(cases, name), tmp_path / "problem.yaml")
    ours = path_of(wmrbatch.simulate(problem=file, rollouts=1, precision=precision))
    assert len(ours) == 501
    np.testing.assert_allclose(ours.loc[expected.index, expected.columns], expected, 0, tolerance)


@pytest.mark.parametrize("name", check_values.NOISY)
def test_noisy_runs_match_wmr_simulator(name):
    rollouts = simulate(getattr(cases, name), rollouts=8192).rollouts
    for metric, (mean, std) in check_values.NOISY[name].items():
        ours, runs = rollouts[metric], check_values.NOISY_RUNS
        assert abs(ours.mean() - mean) < 4 * std / np.sqrt(runs)
        assert abs(ours.std() - std) < 4 * std * np.sqrt((ours.kurt() + 2) / (4 * runs))


@pytest.mark.parametrize("far_boxes", [0, 10])
def test_metrics_are_what_the_trajectory_gives(far_boxes):
    boxes = OBSTACLES + [{"center": [4, -4 + i / 2], "size": [0.1, 0.1]} for i in range(far_boxes)]
    result = simulate(cases.SLALOM, **{"environment.obstacles": boxes, "robot.body_radius": 0.01})
    for rollout, row in result.rollouts.set_index("rollout").iterrows():
        p = path_of(result, rollout)
        distance = np.hypot(p.x - p.x_ref, p.y - p.y_ref)
        turn = np.angle(np.exp(1j * (p.theta - p.theta_ref)))
        commands = p[["wheel_cmd_r", "wheel_cmd_l"]].to_numpy()
        gaps = [np.abs(p[["x", "y"]].to_numpy() - b["center"][:2]) for b in boxes]
        gaps = [gap - np.array(b["size"][:2]) / 2 for gap, b in zip(gaps, boxes, strict=True)]
        nearest = min(
            np.where(gap.max(1) < 0, gap.max(1), np.hypot(*gap.clip(0).T)).min() for gap in gaps
        )
        expected = {
            "position_rmse": np.sqrt(np.mean(distance**2)),
            "pose_mse": np.mean(distance**2 + turn**2),
            "heading_rmse": np.sqrt(np.mean(turn**2)),
            "final_error": distance.iloc[-1],
            "max_error": distance.max(),
            "estimation_rmse": np.sqrt(np.mean((p.x_est - p.x) ** 2 + (p.y_est - p.y) ** 2)),
            "effort": np.sqrt(np.mean(commands**2)),
            "jitter": np.sqrt(np.mean(np.diff(commands, axis=0) ** 2)),
            "saturation_share": np.mean(np.abs(commands).max(axis=1) >= 150),
            "clearance": nearest - 0.01,
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3, abs=1e-6)
        assert row.collision == (nearest < 0.01)
    assert result.rollouts.collision.any()


def test_bounds_count_as_obstacles():
    result = simulate(cases.SLALOM, **{"environment.max": [1.9, 5]})
    expected = 1.9 - result.trajectories.groupby("rollout").x.max()
    np.testing.assert_allclose(result.rollouts.clearance, expected, atol=1e-5)
    assert result.rollouts.collision.all()


@pytest.mark.parametrize("delay", [2, 20])
def test_each_wheel_has_its_limits_and_gets_its_command_late(delay):
    robot = {"max_wheel_speed_r": 50, "min_wheel_speed_l": -1, "min_wheel_speed": -7}
    robot |= {"delay_steps": delay, "time_constant": 0}
    p = path_of(simulate(cases.SLALOM, robot=cases.SLALOM["robot"] | robot))
    assert (p.wheel_cmd_r.min(), p.wheel_cmd_r.max()) == (-7, 50)
    assert (p.wheel_cmd_l.min(), p.wheel_cmd_l.max()) == (-1, 150)
    np.testing.assert_array_equal(p.wheel_r, p.wheel_cmd_r.shift(delay + 1, fill_value=0))


def test_a_path_too_fast_for_the_wheels_is_named_with_a_time_that_fits():
    with pytest.warns(wmrbatch.RunWarning, match=r"126 rad/s.* 40 rad/s.*planner.time=12.7"):
        simulate(cases.SATURATING)
    fitting = simulate(cases.SATURATING, sim_time=12.7, keep=0, **{"planner.time": 12.7})
    assert fitting.info["warnings"] == []


def test_the_default_problem_is_noisy_and_trackable():
    result = wmrbatch.simulate(rollouts=64)
    assert result.info["warnings"] == []
    assert 0 < result.rollouts.position_rmse.std() < result.rollouts.position_rmse.max() < 0.1


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"goal": [0, 0, 0], "planner.waypoints": []}, None),
        ({"goal": [0, 0, 2.0], "planner.waypoints": None}, None),
        ({"goal": [1, 0.5], "planner.waypoints": [[0.5, 0.2], [0.5, 0.2]]}, "the same point"),
        ({"goal": [0, 0, 0], "planner.waypoints": [[0.5, 0]]}, "doubles back"),
        ({"planner.time": 9.0}, "stops before the goal"),
        ({"sim_time": 5.004}, None),
        (
            {"planner.waypoints": [[i / 100, i / 200] for i in range(1, 201)], "goal": [2.01, 1]},
            None,
        ),
    ],
)
def test_degenerate_plans_stay_finite(changes, warning):
    result = simulate(cases.SLALOM, **changes)
    assert np.isfinite(result.trajectories.to_numpy(float)).all()
    assert not result.rollouts.diverged.any()
    if warning:
        assert warning in " ".join(result.info["warnings"])
    else:
        assert result.rollouts.final_error.max() < 0.1


def test_a_turn_on_the_spot_stays_on_the_spot():
    p = path_of(simulate(cases.SLALOM, goal=[0, 0, 2], noise_scale=0, **{"planner.waypoints": []}))
    assert np.hypot(p.x, p.y).max() < 1e-4
    assert p.theta.iloc[-1] == pytest.approx(2, abs=0.01)


def test_a_kilometre_from_the_origin_loses_no_digits():
    def moved(knot):
        return [knot[0] + 1000, knot[1] - 2000, *knot[2:]]

    problem = cases.SLALOM
    far = {key: moved(problem[key]) for key in ("start", "goal")} | {
        "planner.waypoints": [moved(knot) for knot in problem["planner"]["waypoints"]],
        "estimator.start": moved(problem["start"]),
        "environment.min": moved([-5, -5]),
        "environment.max": moved([5, 5]),
    }
    here, there = simulate(problem), simulate(problem, **far)
    pd.testing.assert_frame_equal(here.rollouts, there.rollouts, rtol=1e-4)
    np.testing.assert_allclose(there.trajectories.y + 2000, here.trajectories.y, atol=1e-6)


@pytest.mark.long
def test_an_hour_in_float32_agrees_with_float64():
    hour = {"sim_time": 3600, "planner.time": 3000}
    problem = problems.problem_of(cases.SLALOM | hour)
    single, double = (Engine(bits).metrics(problem, 0, np.arange(1)) for bits in (32, 64))
    for name in ("position_rmse", "pose_mse", "effort", "jitter"):
        np.testing.assert_allclose(single[name], double[name], rtol=2e-3)


@pytest.mark.long
def test_gradients_equal_finite_differences():
    with jax.enable_x64(True):
        metrics = wmrbatch.differentiable(**cases.SLALOM, rollouts=2, precision=64)

        def loss(values):
            return metrics(values)["position_rmse"].mean()

        at = {"controller.kx": 5.0, "controller.kp_l": 2.0, "estimator.proc_pos_std": 0.02}
        for key, slope in jax.grad(loss)(at).items():
            rise = loss(at | {key: at[key] + 1e-6}) - loss(at | {key: at[key] - 1e-6})
            assert float(slope) == pytest.approx(float(rise) / 2e-6, rel=1e-4)


@pytest.mark.long
def test_gradients_are_finite_at_rest():
    still = {"goal": [0, 0, 0], "planner.waypoints": [], "noise_scale": 0, "rollouts": 1}
    still["controller"] = cases.QUIET_KF["controller"]  # stable even with no motor lag
    exact = {"estimator.proc_pos_std": 0, "estimator.noise_pos": 0, "estimator.noise_angle": 0}
    metrics = wmrbatch.differentiable(**cases.SLALOM | still | exact)
    at = {"controller.kx": 5.0, "robot.time_constant": 0.0, "robot.wheel_radius": 0.015}
    slopes = jax.grad(lambda x: sum(m.sum() for m in metrics(x).values() if m.dtype != bool))(at)
    assert np.isfinite(list(slopes.values())).all()
