"""ROS 2 parameter files, in and out, and the newer files of wmr-simulator's fork."""

import re

import numpy as np
import physical_robot
import problems
import pytest
import simulated_logs
import yaml
from bags import Bag
from folders import ROOT

import wmrbatch
from wmrbatch import InputError
from wmrbatch.cli import main
from wmrbatch.errors import RunWarning

DOTTED = """
controller_manager:
  ros__parameters:
    update_rate: 40
    base: {type: diff_drive_controller/DiffDriveController}
base:
  ros__parameters:
    left_wheel_names: [left]
    wheel_separation: 0.4
    wheel_radius: 0.07
    wheel_separation_multiplier: 1.1
    left_wheel_radius_multiplier: 0.99
    linear.x.max_velocity: 0.7
    linear.x.max_acceleration: 0.9
    linear.x.max_deceleration: -0.6
    angular.z.max_velocity: .NAN
"""
NESTED = """
/**/controller_manager:
  ros__parameters: {update_rate: 40}
robot1:
  base:
    ros__parameters:
      wheel_separation: 0.4
      wheel_radius: 0.07
      wheel_separation_multiplier: 1.1
      left_wheel_radius_multiplier: 0.99
      linear:
        x: {has_velocity_limits: true, max_velocity: 0.7, has_acceleration_limits: true,
            max_acceleration: 0.9, min_acceleration: -0.6}
      angular:
        z: {has_velocity_limits: false, max_velocity: 1.0}
"""
NAV2 = """
amcl:
  ros__parameters: {alpha1: 0.2}
controller_server:
  ros__parameters:
    controller_frequency: 20.0
    controller_plugins: [Dock, FollowPath]
    general_goal_checker: {plugin: "nav2_controller::SimpleGoalChecker", xy_goal_tolerance: 0.15}
    Dock: {plugin: "dwb_core::DWBLocalPlanner"}
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4
      lookahead_dist: 0.7
      use_collision_detection: true
      allow_reversing: true
docking_server:
  ros__parameters: {controller_frequency: 50.0}
"""


def values(tmp_path, *texts, **settings):
    files = [tmp_path / f"{k}.yaml" for k in range(len(texts))]
    for file, text in zip(files, texts, strict=True):
        file.write_text(text)
    problem = problems.problem_of({"problem": files, **settings})
    return {key: leaf.value for key, leaf in problem.leaves.items()}


@pytest.mark.parametrize("text", [DOTTED, NESTED])
def test_a_diff_drive_controller_file_is_a_problem(tmp_path, text):
    expected = {"robot.wheel_radius": 0.07, "robot.base_diameter": 0.44, "time_step": 0.025}
    expected |= {"robot.wheel_radius_multiplier_l": 0.99, "robot.wheel_radius_multiplier_r": 1}
    expected |= {"planner.max_speed": 0.7, "planner.max_acceleration": 0.6}
    assert values(tmp_path, text).items() >= (expected | {"planner.max_turn_rate": None}).items()


def test_a_nav2_file_gives_the_rate_and_pure_pursuit(tmp_path):
    found = values(tmp_path, DOTTED, NAV2)
    expected = {"law_period": 0.05, "type": "pure_pursuit", "desired_linear_vel": 0.4}
    expected |= {"lookahead_dist": 0.7, "xy_goal_tolerance": 0.15, "lookahead_time": 1.5}
    assert {key: found[f"controller.{key}"] for key in expected} == expected
    run = wmrbatch.simulate(problem=[tmp_path / "0.yaml", tmp_path / "1.yaml"], rollouts=4)
    said = " ".join(run.info["warnings"])
    assert "dwb_core::DWBLocalPlanner" in said and "allow_reversing" in said
    assert run.rollouts.arrived.all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("amcl:\n  ros__parameters: {alpha1: 0.2}", "it has amcl"),
        (DOTTED.replace("0.07", "-0.07"), "base.wheel_radius"),
        ("robot: {track: 0.3}", "robot.base_diameter"),
        ("robot: {wheel_separation: 0.3}", "robot.base_diameter"),
        ("robot: {max_speed: 1}", "planner.max_speed.*robot.max_wheel_speed"),
        ("estimator: {rate: 5, latency: 0.1}", "robot.pose_rate.*robot.pose_latency"),
    ],
)
def test_a_refusal_leads_to_the_right_key(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        values(tmp_path, text)


def test_export_then_import_gives_the_same_robot(tmp_path):
    before = values(tmp_path, DOTTED, NAV2, **{"robot.max_wheel_speed": 14})
    files, run = [tmp_path / "0.yaml", tmp_path / "1.yaml"], tmp_path / "run"
    wmrbatch.simulate(problem=files, robot={"max_wheel_speed": 14}, out=run, rollouts=1)
    wmrbatch.export(run, format="ros2")
    text = (run / "ros2.yaml").read_text()
    assert values(tmp_path, text, **{"robot.max_wheel_speed": 14}) == before
    for node in yaml.safe_load(text).values():  # ROS refuses an integer where it declares a double
        flat = wmrbatch.settings.nested.flatten(node)
        assert all(type(x) is not int or key.endswith("update_rate") for key, x in flat.items())


def test_a_fit_exports_what_makes_the_odometry_right(tmp_path):
    truth = simulated_logs.DIFFDRIVE | {"robot.slip_r": 0.01, "robot.slip_l": 0.01}
    simulated_logs.diffdrive(np.random.default_rng(1), samples=700, truth=truth).to_csv(
        log := tmp_path / "log.csv", index=False
    )
    (tmp_path / "base.yaml").write_text(DOTTED.replace("0.07", "0.03").replace("0.4", "0.15"))
    fit = tmp_path / "fit"
    wmrbatch.identify(log={"files": log}, problem=tmp_path / "base.yaml", out=fit, report=False)
    wmrbatch.export(fit, format="ros2")
    text = (fit / "ros2.yaml").read_text()
    own = yaml.safe_load(text)["diff_drive_controller"]["ros__parameters"]
    # The controller multiplies each nominal length by its multiplier.
    track = own["wheel_separation"] * own["wheel_separation_multiplier"]
    assert track == pytest.approx(truth["robot.base_diameter"], rel=0.003)
    for side in ("left", "right"):
        true = truth["robot.wheel_radius"] * truth[f"robot.wheel_radius_multiplier_{side[0]}"]
        found = own["wheel_radius"] * own[f"{side}_wheel_radius_multiplier"]
        assert found == pytest.approx(true, rel=0.003)
    assert own["linear.x.max_velocity"] == 0.7 and "angular.z.max_velocity" not in own
    back, fitted = values(tmp_path, text), values(tmp_path, (fit / "fit.yaml").read_text())
    assert all(back[key] == fitted[key] for key in list(truth)[:4])


@pytest.mark.long
def test_the_manuals_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bag = Bag("mcap")
    for row in physical_robot.log(np.random.default_rng(0), 12.0).itertuples():
        right, left = row.wheel_cmd_r, row.wheel_cmd_l
        bag.joints(row.t, ["right_wheel", "left_wheel"], [], [row.wheel_r, row.wheel_l])
        bag.add("/cmd_vel", row.t, bag.twist(0.026 * (right + left), 0.052 * (right - left) / 0.33))
        if row.x == row.x:
            bag.pose("/amcl_pose", "PoseWithCovarianceStamped", row.t, row.x, row.y, row.theta)
    bag.write(tmp_path / "drive")
    nominal = DOTTED.replace("0.07", "0.052").replace("0.4", "0.3").replace("0.99", "1.0")
    (tmp_path / "controllers.yaml").write_text(nominal)
    (tmp_path / "nav2.yaml").write_text(NAV2)
    (tmp_path / "route.yaml").write_text(
        "goal: [2, 2, 1.57]\nplanner: {waypoints: [[2, 0]]}\nrollouts: 64\nreport: false\n"
        "tune: {trials: 96}"
    )
    for line in re.findall(r"(?m)^wmrbatch (.*)", (ROOT / "docs/ros2.md").read_text()):
        assert main(line.split()) == 0
    found = values(tmp_path, (tmp_path / "tuned/ros2.yaml").read_text())
    assert found["robot.wheel_radius"] == pytest.approx(0.05, rel=0.01)
    assert found["robot.base_diameter"] == pytest.approx(0.3, rel=0.01)
    assert found["controller.lookahead_dist"] < 0.7 and found["planner.max_speed"] == 0.7


def test_what_ros_has_no_place_for_is_said(tmp_path):
    wmrbatch.simulate(controller={"type": "pure_pursuit"}, out=tmp_path / "a", rollouts=1)
    with pytest.warns(RunWarning, match="wheel_loop=driver"):
        wmrbatch.export(tmp_path / "a", format="ros2")
    wmrbatch.simulate(system="motor", out=tmp_path / "b", rollouts=1, report=False)
    with pytest.raises(InputError, match="system=diffdrive"):
        wmrbatch.export(tmp_path / "b", format="ros2")


def test_an_exported_problem_keeps_what_is_switched_off(tmp_path):
    own = {"type": "pure_pursuit", "wheel_loop": "driver", "use_rotate_to_heading": False}
    wmrbatch.simulate(controller=own, out=tmp_path / "run", rollouts=1, report=False)
    found = values(tmp_path, wmrbatch.export(tmp_path / "run", format="yaml")[0].read_text())
    assert found["controller.use_rotate_to_heading"] is False and found["planner.type"] is None


def test_a_file_may_have_all_its_own_keys_overridden(tmp_path):
    assert values(tmp_path, "sim_time: 5\nauthor: me", sim_time=3)["sim_time"] == 3


def test_the_newer_files_of_the_fork(tmp_path):
    found = values(
        tmp_path,
        "goal: [1, 1, 0]\nwheel_controller_dt: 0.005\ngeometry_controller_dt: 0.05\n"
        "controller: {gains: [4, 5, 8, 1.5, 2.5, 0.01]}\nestimator: {mocap_delay: 0.03}\n"
        "robot: {v_max: 0.8, a_max: 1.5, a_max_lateral: 1.2}\n",
    )
    gains = {"kx": 4, "ky": 5, "ktheta": 8, "kp_r": 1.5, "kp_l": 1.5, "ki_l": 2.5, "kd": 0.01}
    assert {key: found[f"controller.{key}"] for key in gains} == gains
    expected = {"time_step": 0.005, "controller.law_period": 0.05, "robot.pose_latency": 0.03}
    expected |= {"planner.max_speed": 0.8, "planner.max_acceleration": 1.5}
    assert found.items() >= (expected | {"planner.max_lateral_acceleration": 1.2}).items()
    named = values(tmp_path, "robot: my rover\nrobotcfg: {wheel_radius: 0.02}\n")
    assert named["robot.wheel_radius"] == 0.02


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("estimator: {type: df}", "estimator.type", "dr"),
        ("robot: {wheel_radius: -1}", "robot.wheel_radius", 0.02),
        ("time_step: fast", "time_step", 0.02),
    ],
)
def test_a_bad_value_that_is_overridden_is_no_error(tmp_path, text, key, value):
    assert values(tmp_path, text, **{key: value})[key] == value
    with pytest.raises(InputError, match=key):
        values(tmp_path, text)
