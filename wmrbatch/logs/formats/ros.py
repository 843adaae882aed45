"""What ROS messages mean, whether they come from a bag or from a table of one."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from wmrbatch.logs.quantities import side_of
from wmrbatch.logs.streams import Stream, pose_stream

JOINT_FIELDS = ("position", "velocity", "effort")
COMMAND = re.compile(r"cmd|command", re.IGNORECASE)
ABOUT_MOTORS = re.compile(r"cmd|command|pwm|duty|tick|enc|rpm|wheel|motor", re.IGNORECASE)
NO_MEASUREMENT = re.compile(r"goal|target|initial|setpoint|desired|carrot|clicked", re.IGNORECASE)
_NO_WHEEL = re.compile(r"cast[eo]r|steer|finger|grip|arm|suspension|drop", re.IGNORECASE)
_FROM_OUTSIDE = re.compile(
    r"truth|(^|[/_])gt|mocap|vicon|optitrack|vrpn|slam|map|lidar|laser|visual|vio|camera|gps",
    re.IGNORECASE,
)
_MOVES = 0.02  # m; a wheel's or a sensor's frame stays where it is on the body


def pose(topic: str, frame: str, rows: np.ndarray) -> Stream:
    """Here and below, each row begins with the arrival time and the stamp."""
    stream = pose_stream(topic, rows[:, 0], _stamps(rows), rows[:, 2:])
    is_own = "odom" in f"{frame} {topic}".lower() and not _FROM_OUTSIDE.search(topic)
    return stream._replace(is_odometry=is_own)


def twist(topic: str, rows: np.ndarray) -> Stream:
    """From linear.x and angular.z."""
    columns = {f"{topic}/linear/x": ("v_cmd", rows[:, 2])}
    columns[f"{topic}/angular/z"] = "omega_cmd", rows[:, 3]
    return Stream(topic, "twist", rows[:, 0], _stamps(rows), columns)


def joints(topic: str, by_name: Mapping[str, np.ndarray]) -> list[Stream]:
    """From each joint's `JOINT_FIELDS`. A wheel's side is in its name."""
    names = [name for name in by_name if not _NO_WHEEL.search(name)]
    names = [name for name in names if "wheel" in name.lower()] or names
    streams = []
    for name, rows in by_name.items():
        side = side_of(name) if name in names else ""
        meanings = [f"ticks_{side} [rad]", f"wheel_{side} [rad/s]", ""]
        if len(by_name) == 1:
            meanings = [f"{meanings[0]}|ticks [rad]", f"{meanings[1]}|speed [rad/s]", ""]
        elif not side:
            number = "".join(re.findall(r"\d+", name))
            meanings = [f"q{number} [rad]", "", f"torque{number} [Nm]"]
        if np.ptp(rows[:, 2]) > 0 and not (rows[:, 2] % 1).any():
            meanings[1] = ""  # the positions are ticks, so the velocities may be in anything
        if is_command := bool(COMMAND.search(topic)):
            meanings = ["", f"wheel_cmd_{side} [rad/s]", ""]
        columns = {
            f"{topic}/{name}/{field}": (meaning, values)
            for field, meaning, values in zip(JOINT_FIELDS, meanings, rows[:, 2:].T, strict=True)
            if len(np.unique(values[np.isfinite(values)])) > 1  # drivers fill the others with zeros
        }
        is_wheel = side and not is_command
        streams.append(
            Stream(topic, "wheels" if is_wheel else "other", rows[:, 0], _stamps(rows), columns)
        )
    return streams


def numbers(topic: str, rows: np.ndarray, joint_names: Sequence[str]) -> Stream:
    """One number, which its topic names; or one for each wheel, in the order of the joints."""
    count, words = rows.shape[1] - 2, topic.rpartition("/")[2]
    sides = [side for name in joint_names if (side := side_of(name))]
    if len(sides) != count:
        sides = {1: [side_of(topic)], 2: ["l", "r"], 4: ["fl", "fr", "bl", "br"]}.get(count, [])
    kinds = {"pwm|duty": "pwm", "volt": "voltage", "cmd|command": "wheel_cmd", "tick|enc": "ticks"}
    kind = next((x for pattern, x in kinds.items() if re.search(pattern, topic.lower())), None)
    alone = words if kind in (None, "ticks") else "command"
    columns = {
        topic + f"/data{k}" * (count > 1): (
            f"{kind or words}_{side}" + f"|{alone}" * (count == 1),
            x,
        )
        for k, (side, x) in enumerate(zip(sides, rows[:, 2:].T, strict=False))
    }
    return Stream(topic, "other", rows[:, 0], None, columns)


def transforms(by_frames: Mapping[tuple[str, str], np.ndarray]) -> list[Stream]:
    """The pose of each frame that moves and carries no other such, in its topmost frame."""
    parents = {child: parent for parent, child in by_frames}
    moving = [k for k, rows in by_frames.items() if np.ptp(rows[:, 2:5], axis=0).max() > _MOVES]
    streams = []
    for parent, child in moving:
        if any(child == other for other, _ in moving):
            continue
        rows, seen = by_frames[parent, child].copy(), {child}
        while parent in parents and parent not in seen:
            seen.add(parent)
            above = by_frames[parents[parent], parent]
            latest = above[np.maximum(np.searchsorted(above[:, 0], rows[:, 0], "right") - 1, 0)]
            turn = Rotation.from_quat(latest[:, 5:])
            rows[:, 2:5] = latest[:, 2:5] + turn.apply(rows[:, 2:5])
            rows[:, 5:] = (turn * Rotation.from_quat(rows[:, 5:])).as_quat()
            parent = parents[parent]
        stream = pose(f"/tf:{parent}:{child}", "", rows)
        streams.append(stream._replace(is_odometry="odom" in parent.lower()))
    return streams


def _stamps(rows: np.ndarray) -> np.ndarray | None:
    return rows[:, 1] if np.isfinite(rows[:, 1]).all() else None
