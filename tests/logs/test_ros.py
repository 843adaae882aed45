"""Bags, and the tables that ROS tools make of them, give a robot's true parameters."""

import numpy as np
import pandas as pd
import physical_robot
import pytest
from bags import EPOCH, Bag

from wmrbatch import InputError
from wmrbatch.logs import table

JOINTS = ["caster_left_joint", "wheel_right_joint", "wheel_left_joint"]


def with_wheels(storage, drive, scale=1.0, positions=True):
    bag, angles = Bag(storage), (drive[["wheel_r", "wheel_l"]] * 0.02).cumsum() * scale
    angles = angles.round() if scale > 1 else angles
    for row, angle in zip(drive.itertuples(), angles.to_numpy(), strict=True):
        numbers = [row.t, *angle] if positions else [], [0, row.wheel_r, row.wheel_l]
        bag.joints(row.t, JOINTS, *numbers)
    return bag


def add_poses(bag, drive, topic="/pose", kind="PoseStamped", **options):
    for row in drive[::2].itertuples():
        bag.pose(topic, kind, row.t, row.x, row.y, row.theta, **options)
    return bag


@pytest.mark.parametrize(
    ("storage", "kind", "name"),
    [
        ("ros1", "PoseStamped", "drive.bag"),
        ("sqlite3", "PoseWithCovarianceStamped", "drive"),
        ("mcap", "nav_msgs/Odometry", "drive"),
    ],
)
def test_each_kind_of_bag(fit, drive, tmp_path, storage, kind, name):
    bag = add_poses(with_wheels(storage, drive), drive, "/localisation", kind, late=0.07)
    bag.image(1.0, None)  # which would not decode
    add_poses(bag, drive.assign(x=-drive.x), "/goal_pose")
    path = bag.write(tmp_path / name)
    fit(tmp_path)
    assert fit.found["robot.pose_latency"] == pytest.approx(0.07, abs=0.003) and not fit.warnings
    alone = path if path.is_file() else next(x for x in path.iterdir() if x.suffix != ".yaml")
    fit(alone.rename(tmp_path / "renamed.dat"))


def test_positions_may_be_ticks_or_missing(fit, drive, tmp_path):
    ticks = add_poses(with_wheels("mcap", drive, 4096 / (2 * np.pi)), drive).write(tmp_path / "a")
    fit.after_advice(ticks, 4096)
    assert fit.found["robot.encoder_counts"] == 4096
    fit(add_poses(with_wheels("mcap", drive, positions=False), drive).write(tmp_path / "b"))


@pytest.mark.parametrize("storage", ["ros1", "mcap"])
def test_tf_is_followed_from_the_map_to_the_base(fit, drive, tmp_path, storage):
    bag = with_wheels(storage, drive)
    for row in drive.itertuples():  # odom drifts away from the map, in steps
        angle, shift = 0.05 * int(row.t), 0.1 * int(row.t)
        place = (complex(row.x, row.y) - shift) * np.exp(-1j * angle)
        links = [
            bag.transform(row.t, "map", "odom", shift, 0.0, angle),
            bag.transform(row.t, "odom", "base_link", place.real, place.imag, row.theta - angle),
            bag.transform(row.t, "base_link", "wheel", 0.0, 0.08, row.t),
        ]
        bag.add("/tf", row.t, bag.make("tf2_msgs/TFMessage", links))
    add_poses(bag, drive.assign(x=1.1 * drive.x), "/odom", "nav_msgs/Odometry", frame="odom")
    fit(bag.write(tmp_path / "drive.bag"))
    assert not fit.warnings


def test_the_wheels_own_odometry_is_warned_of_and_yields_to_another_file(fit, drive, tmp_path):
    bag = add_poses(
        with_wheels("sqlite3", drive), drive, "/odom", "nav_msgs/Odometry", frame="odom"
    )
    fit(path := bag.write(tmp_path / "drive"))
    assert "/odom seems to be the wheels' own odometry" in fit.warnings
    assert "estimator.noise_pos" not in fit.found
    drive.assign(t=drive.t + EPOCH)[["t", "x", "y", "theta"]].to_csv(tmp_path / "mocap.csv")
    fit([path, tmp_path / "mocap.csv"])
    assert not fit.warnings


def test_two_sensible_topics_are_listed(fit, drive, tmp_path):
    bag = add_poses(add_poses(with_wheels("mcap", drive), drive, "/amcl_pose"), drive, "/vicon/bot")
    message = fit.after_advice(path := bag.write(tmp_path / "drive"))
    assert "could be /amcl_pose or /vicon/bot" in message
    with pytest.raises(InputError, match="Did you mean '/vicon/bot'"):
        fit(path, log={"topics": ["/vicon/robot"]})


def test_a_topic_that_is_not_chosen_is_left_out_even_if_it_has_a_caster(fit, drive, tmp_path):
    bag = add_poses(with_wheels("mcap", drive), drive)
    for row in drive.itertuples():
        bag.joints(row.t, JOINTS, [row.t] * 3, topic="/twin/joint_states")
    result = fit(bag.write(tmp_path / "drive"), log={"topics": ["/joint_states"]})
    assert not result.table("columns")["column"].str.contains("twin.*wheel").any()


@pytest.mark.parametrize("kind", ["Twist", "TwistStamped", "array"])
def test_commands_give_the_motors(fit, tmp_path, kind):
    frame, bag = physical_robot.log(np.random.default_rng(0), 12.0), Bag("mcap")
    for row in frame.itertuples():
        right, left = row.wheel_cmd_r, row.wheel_cmd_l
        bag.joints(row.t, ["right_wheel", "left_wheel"], [], [row.wheel_r, row.wheel_l])
        twist = bag.twist(0.05 * (right + left) / 2, 0.05 * (right - left) / 0.3)
        if kind == "array":
            bag.array("/velocity_controller/commands", row.t, [right, left])
        else:
            stamped = bag.make("TwistStamped", bag.header(row.t), twist)
            bag.add("/cmd_vel", row.t, twist if kind == "Twist" else stamped)
        if row.x == row.x:
            bag.pose("/pose", "PoseStamped", row.t, row.x, row.y, row.theta)
    # Simulated time: the recorder's clock is another than the stamps'.
    bag.messages = [(t + 10**14, *rest) for t, *rest in bag.messages]
    geometry = {"robot.wheel_radius": 0.05, "robot.base_diameter": 0.3}
    fit(bag.write(tmp_path / "drive"), truth=geometry, **geometry)
    keys = ["robot.motor_gain_r", "robot.motor_gain_l", "robot.time_constant", "delay"]
    np.testing.assert_allclose(fit.found[keys], [physical_robot.TRUTH[k] for k in keys], rtol=0.05)


def test_a_damaged_an_empty_and_a_huge_bag_are_refused(fit, drive, tmp_path, monkeypatch):
    path = add_poses(with_wheels("ros1", drive), drive).write(tmp_path / "drive.bag")
    (tmp_path / "cut.bag").write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"cannot read .*cut\.bag' as a ROS bag"):
        fit(tmp_path / "cut.bag")
    (film := Bag("mcap")).image(0.0, None)
    with pytest.raises(InputError, match="It holds: /camera/compressed"):
        fit(film.write(tmp_path / "film"))
    monkeypatch.setattr(table, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="1,050 rows; the limit is 1,000"):
        fit(path)


def pose_fields(drive, prefix, dot):
    values = drive.x, drive.y, 0.0, 0.0, 0.0, np.sin(drive.theta / 2), np.cos(drive.theta / 2)
    names = [f"position{dot}{x}" for x in "xyz"] + [f"orientation{dot}{x}" for x in "xyzw"]
    return {prefix + name: x for name, x in zip(names, values, strict=True)}


def test_rostopic_tables_of_one_recording_are_one_run(fit, drive, tmp_path):
    ns = (drive.t * 1e9).round().astype(int) + EPOCH * 10**9
    header = {"field.header.seq": drive.index, "field.header.stamp": ns}
    poses = {"%time": ns + 50_000_000, **header, "field.header.frame_id": "map"}
    pd.DataFrame(poses | pose_fields(drive, "field.pose.", ".")).to_csv(
        tmp_path / "a.csv", index=False
    )
    joints = {"%time": ns, **header, "field.header.frame_id": ""}
    joints |= {"field.name0": "left_wheel", "field.name1": "right_wheel"}
    joints |= {"field.velocity0": drive.wheel_l, "field.velocity1": drive.wheel_r}
    pd.DataFrame(joints).to_csv(tmp_path / "b.csv", index=False)
    fit(tmp_path)
    assert fit.found["robot.pose_latency"] == pytest.approx(0.05, abs=0.003)


def test_plotjuggler(fit, drive, tmp_path):
    t = drive.t + EPOCH
    poses = {
        "__time": t + 0.003,
        "/gt/header/stamp": t,
        **pose_fields(drive, "/gt/pose/pose/", "/"),
    }
    joints = {"__time": t + 0.001, "/joint_states/header/stamp/sec": t // 1}
    joints["/joint_states/header/stamp/nanosec"] = (drive.t % 1 * 1e9).round()
    joints |= {
        f"/joint_states/{x}_wheel/velocity": drive[f"wheel_{x[0]}"] for x in ("left", "right")
    }
    rows = pd.concat([pd.DataFrame(poses), pd.DataFrame(joints)]).sort_values("__time")
    rows.to_csv(tmp_path / "export.csv", index=False)
    fit(tmp_path / "export.csv")
