"""Routes and pure pursuit, against closed forms and finite differences."""

import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import problems
import pytest
from scipy.spatial import Delaunay, KDTree

import wmrbatch
from wmrbatch import InputError

CARRIER = {"wheel_radius": 0.1, "base_diameter": 0.5, "max_wheel_speed": 20, "time_constant": 0.2}
CARRIER |= {"slip_r": 0, "slip_l": 0}
EXACT = {"noise_scale": 0, "rollouts": 1, "precision": 64}
AISLE = {"goal": [10, 5, math.pi / 2], "robot": CARRIER, "time_step": 0.02}
CORNER = {"type": "route", "waypoints": [[9, 0], [10, 1]], "max_speed": 1}
PURSUIT = {"type": "pure_pursuit", "wheel_loop": "driver"}


def planned(**settings):
    problem = problems.problem_of(settings)
    return pd.DataFrame(dict(problem.reference)), problem.params


@pytest.mark.parametrize("seed", range(40))
def test_every_route_respects_every_limit(seed):
    rng = np.random.default_rng(seed)
    track, top = 10 ** rng.uniform(-1.2, 0), rng.uniform(10, 60)
    radius, pull = track / rng.uniform(4, 8), rng.uniform(20, 200)
    gaps = track * 10 ** rng.uniform(-1.5, 1.3, rng.integers(1, 9))  # very uneven
    places = np.cumsum(gaps * np.exp(1j * np.cumsum(rng.normal(0, 1.2, len(gaps)))))
    names = "speed", "acceleration", "lateral_acceleration", "turn_rate", "turn_acceleration"
    sizes = np.array([radius * top, radius * top, radius * top, 3, 6]) * rng.uniform(0.2, 1.2, 5)
    given = {f"max_{name}": x for name, x in zip(names, sizes, strict=True) if rng.random() < 0.6}
    *waypoints, goal = np.column_stack([places.real, places.imag]).tolist()
    robot = {"wheel_radius": radius, "base_diameter": track, "max_wheel_speed": top}
    plan, params = planned(
        time_step=(dt := 0.005),
        start=[0, 0, rng.uniform(-3, 3)],
        goal=[*goal, (heading := rng.uniform(-3, 3))],
        robot=robot | {"max_wheel_acceleration": pull},
        planner={"type": "route", "waypoints": waypoints, **given},
    )
    # From the poses alone, so that the columns of speeds cannot flatter them.
    v = np.hypot(np.diff(plan.x), np.diff(plan.y)) / dt
    omega = np.diff(np.unwrap(plan.theta)) / dt
    changes = [np.diff(plan[x]) / dt for x in ("v", "omega")]
    for found, said, change in zip((v, omega), (plan.v, plan.omega), changes, strict=True):
        at_a_peak = abs(change).max() * dt / 4  # of the trapezoid rule
        assert abs(found - said.rolling(2).mean()[1:]).max() < 0.03 * abs(found).max() + at_a_peak
    for name, found in zip(names, (v, changes[0], v * omega, omega, changes[1]), strict=True):
        assert abs(found).max() <= 1.01 * getattr(params.planner, f"max_{name}"), name
    for side in (-1, 1):
        wheel = (plan.v + side * plan.omega * track / 2) / radius
        assert abs(wheel).max() <= 0.81 * top and abs(np.diff(wheel)).max() / dt <= 0.71 * pull

    path, corners = plan[["x", "y"]].to_numpy(), np.array([[0, 0], *waypoints, goal])
    assert KDTree(path).query(corners)[0].max() <= track / 4 * 1.34 + v.max() * dt
    room = 1e-6 * np.array([[1, 0], [-1, 1], [-1, -1]])
    assert (Delaunay((corners[:, None] + room).reshape(-1, 2)).find_simplex(path) >= 0).all()
    assert [*path[-1], plan.v.iloc[-1]] == pytest.approx([*goal, 0], abs=1e-9)
    assert abs(math.remainder(plan.theta.iloc[-1] - heading, math.tau)) <= 0.01


@pytest.mark.parametrize(
    ("length", "expected"), [(20, 20 / 1.2 + 1.2 / 0.5), (2, 2 * math.sqrt(2 / 0.5))]
)
def test_a_straight_route_takes_the_time_of_the_trapezoid(length, expected):
    limits = {"max_speed": 1.2, "max_acceleration": 0.5}
    planner = {"type": "route", "waypoints": [[0.1, 0], [0.11, 0], [1.9, 0]], **limits}
    plan, params = planned(goal=[length, 0, 0], robot=CARRIER, planner=planner)
    assert (plan.v > 0).sum() * params.time_step == pytest.approx(expected, abs=0.02)
    assert expected < params.sim_time < expected + 5 and abs(plan.y).max() < 1e-9


def test_the_aisle_is_driven_as_a_route_and_its_spline_is_warned_of():
    row = wmrbatch.simulate(**AISLE, planner=CORNER, **EXACT).rollouts.iloc[0]
    assert 14 < row.lap_time < 16 and row.arrived and row.cross_track_rmse < 0.02
    spline = {"waypoints": CORNER["waypoints"], "time": 60}
    said = wmrbatch.simulate(**AISLE, planner=spline, sim_time=60, **EXACT).info["warnings"]
    assert "cusp" in said[0] and "waypoint" in said[0] and "planner.type=route" in said[0]
    short = wmrbatch.simulate(**AISLE, planner=CORNER, sim_time=5, **EXACT)
    assert "sim_time=null" in short.info["warnings"][0] and not short.rollouts.arrived[0]


def circle(path, radius, turns, count, noise=0.0, header="x,y"):
    angles = np.linspace(0, math.tau * turns, count)
    points = radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    points += np.random.default_rng(0).normal(0, noise, points.shape)
    np.savetxt(path, points, delimiter=",", header=header, comments="")
    return str(path)


@pytest.mark.parametrize(
    ("believed", "own", "look_ahead"),
    [
        (0.5, {"lookahead_dist": 0.8}, lambda v: 0.8),
        (0.4, {"lookahead_dist": 0.8}, lambda v: 0.8),
        (0.6, {"lookahead_dist": 1.0, "regulated_linear_scaling_min_radius": 2.5}, lambda v: 1.0),
        (0.4, {"use_velocity_scaled_lookahead_dist": True}, lambda v: 1.5 * v),
    ],
)
def test_on_a_circle_pursuit_settles_as_the_closed_form_says(tmp_path, believed, own, look_ahead):
    """A robot that turns g times as sharply as asked circles at r² = R² + L² (1/g − 1)."""
    radius, g = 2.0, believed / CARRIER["base_diameter"]
    run = wmrbatch.simulate(
        robot=CARRIER,
        sim_time=60,
        keep=1,
        time_step=0.001,  # Euler's steps drift outwards by about L v dt / 2R
        planner={"waypoints": circle(tmp_path / "path.csv", radius, 2, 3000), "corner_cut": 0.02},
        estimator={"base_diameter": believed, "noise_pos": 1e-6, "noise_angle": 1e-6},
        controller=PURSUIT | own,
        **EXACT,
    )
    rows = run.trajectories.query("15 < progress < 20")
    expected = math.sqrt(radius**2 + look_ahead(0.5) ** 2 * (1 / g - 1))
    np.testing.assert_allclose(np.hypot(rows.x, rows.y - radius), expected, atol=3e-4)
    np.testing.assert_allclose(rows.cross_track_error, abs(expected - radius), atol=3e-4)
    slowed = min(1, g * expected / own.get("regulated_linear_scaling_min_radius", 0.9))
    np.testing.assert_allclose(rows.v, 0.5 * slowed, rtol=1e-3)
    assert run.rollouts.arrived[0] and run.rollouts.lap_time[0] > 24 / 0.5


def test_pursuit_turns_on_the_spot_slows_on_approach_and_faces_the_goal():
    run = wmrbatch.simulate(
        robot=CARRIER | {"time_constant": 0},
        start=[0, 0, 2.5],
        goal=[5, 0, -1.5],
        planner={"type": "route", "waypoints": [], "max_acceleration": 2},
        controller=PURSUIT | {"xy_goal_tolerance": 0.1, "yaw_goal_tolerance": 0.02},
        **EXACT,
    )
    rows = run.trajectories
    assert abs(rows.query("theta > 0.83").v).max() < 1e-12
    assert rows.theta.diff().min() / 0.01 == pytest.approx(-1.8, rel=1e-6)
    near = rows.query("4.5 < x < 4.85")
    np.testing.assert_allclose(near.v, 0.5 * (5 - near.x) / 0.6, rtol=0.02)
    assert rows.x.iloc[-1] == pytest.approx(4.9, abs=0.005)
    assert rows.theta.iloc[-1] == pytest.approx(-1.5, abs=0.02)
    assert run.info["gains"]["controller.lookahead_dist"] == 0.6
    assert not {"controller.kx", "controller.kp_r"} & set(run.info["gains"])


@pytest.mark.parametrize("law", ["pose_law", "pure_pursuit"])
@pytest.mark.long
def test_both_engines_agree_and_cross_track_is_the_distance_to_the_path(law):
    settings = {**AISLE, "planner": CORNER, "controller": {"type": law}, **EXACT}
    run = wmrbatch.simulate(**settings)
    if law == "pure_pursuit":  # which has all that is new to the engines
        other = wmrbatch.simulate(**settings, engine="xla", keep=0)
        pd.testing.assert_frame_equal(run.rollouts, other.rollouts, rtol=1e-6)
    fine, _ = planned(**AISLE | {"time_step": 0.0002}, planner=CORNER)
    rows = run.trajectories
    expected = KDTree(fine[["x", "y"]]).query(rows[["x", "y"]])[0]
    np.testing.assert_allclose(rows.cross_track_error, expected, atol=3e-4)
    over = np.hypot(rows.x - 10, rows.y - 5) < 0.33
    assert run.rollouts.lap_time[0] == pytest.approx(rows.t[over].iloc[0])
    rms = np.sqrt((expected[~over] ** 2).mean())
    assert run.rollouts.cross_track_rmse[0] == pytest.approx(rms, rel=0.01)


def test_each_point_of_a_grid_gets_its_own_route_and_path():
    limits = {"max_speed": 1, "max_turn_rate": 50, "corner_cut": 0.1}
    problem = problems.problem_of({**AISLE, "sim_time": 30, "planner": CORNER | limits})
    assert all(problem.is_structural(f"planner.{key}") for key in limits)

    class Line(wmrbatch.LineFollow):
        def path_points(self, params):
            return np.array([[0, 0], [params.controller.kp, 0]])

    assert problems.problem_of({"system": Line}).is_structural("controller.kp")


def test_an_own_law_looks_along_the_path():
    class Stanley(wmrbatch.DiffDrive):
        def first_memory(self, params):
            return 0.0

        def control_law(self, params, progress, pose, tick):
            progress, _ = tick.path.nearest(pose.x, pose.y, progress)
            (x, y), heading = tick.path.at(progress), tick.path.heading(progress + 0.3)
            left = (y - pose.y) * jnp.cos(heading) - (x - pose.x) * jnp.sin(heading)
            v = jnp.minimum(1.0, tick.path.length - progress)
            return progress, (v, 3 * jnp.sin(heading - pose.theta) + 3 * v * left)

    row = wmrbatch.simulate(system=Stanley, **AISLE, planner=CORNER, **EXACT).rollouts.iloc[0]
    assert row.arrived and row.cross_track_max < 0.06


@pytest.mark.parametrize("header", ["x,y", "", "X [m],Y [m]"])
def test_a_noisy_recording_is_driven_about_as_fast_as_its_true_path(tmp_path, header):
    def route(noise):
        path = circle(tmp_path / "path.csv", 6.0, 0.9, 5000, noise, header)
        return planned(robot=CARRIER, planner={"waypoints": path, "max_speed": 1})[0]

    plan = route(0.005)
    assert (plan.v > 0).sum() < 1.1 * (route(0).v > 0).sum()
    np.testing.assert_allclose(np.hypot(plan.x, plan.y - 6), 6, atol=0.03)


def test_a_run_outlives_its_waypoint_file(tmp_path):
    circle(tmp_path / "path.csv", 3.0, 0.5, 2000)
    (tmp_path / "robot.yaml").write_text(f"robot: {CARRIER}\nplanner: {{waypoints: path.csv}}\n")
    run = wmrbatch.simulate(problem=tmp_path / "robot.yaml", out=tmp_path / "run", rollouts=4)
    (tmp_path / "path.csv").unlink()
    again = wmrbatch.simulate(problem=tmp_path / "run/config.yaml")
    pd.testing.assert_frame_equal(again.rollouts, run.rollouts)
    assert run.rollouts.arrived.all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "a list of points or a file"),
        ("a,b\n1,2\n3,4\n", "named x"),
        ("x,y\n1,2\n", "two"),
        ("x,y\n1,2\n,3\n4,5\n", "line 3"),
    ],
)
def test_a_bad_waypoint_file_is_refused(tmp_path, text, cause):
    if text:
        (tmp_path / "path.csv").write_text(text)
    with pytest.raises(InputError, match=f"planner.waypoints.*{cause}"):
        planned(planner={"waypoints": str(tmp_path / "path.csv")})


@pytest.mark.long
def test_tuned_pursuit_is_closer_and_no_slower_than_nav2s_defaults():
    short = {"goal": [4, 3, math.pi / 2], "planner": CORNER | {"waypoints": [[4, 0]]}}
    run = wmrbatch.tune(**AISLE | short, controller=PURSUIT, rollouts=64, tune={"trials": 256})
    tuned, nav2 = (row for _, row in run.table("rivals").iterrows())
    assert tuned.cross_track_rmse < 0.7 * nav2.cross_track_rmse and tuned.lap_time <= nav2.lap_time
    assert tuned.arrived == 1 and tuned.peak_sensitivity <= 2
    assert not run.trials.columns.str.contains("kp_r").any()


def test_the_margins_of_pursuit_are_those_of_its_linearisation():
    """On a straight, L(s) = (2v/ℓ s + 2v²/ℓ²) / s², which has a phase margin of 65.5°."""
    run = wmrbatch.margins(
        **AISLE | {"robot": CARRIER | {"time_constant": 0}, "time_step": 0.002},
        planner=CORNER,
        controller=PURSUIT,
        estimator={"noise_pos": 1e-6, "noise_angle": 1e-6},
    )
    found = run.table("margins").set_index("loop").phase_margin["all"]
    ratio = math.sqrt(2 + 2 * math.sqrt(2))  # of the crossover to v/ℓ, over √2
    assert found == pytest.approx(math.degrees(math.atan(ratio)), abs=0.5)
