"""ROS 1 bags, and ROS 2 bags in SQLite or MCAP. Only the topics that can matter are decoded."""

import contextlib
import itertools
import math
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from wmrbatch.errors import InputError
from wmrbatch.logs import streams
from wmrbatch.logs.formats import ros
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.streams import Stream
from wmrbatch.logs.table import FEWEST_SAMPLES, Table, check_size, refusing

_KINDS = {
    **dict.fromkeys(("PoseStamped", "PoseWithCovarianceStamped", "Odometry"), "pose"),
    **dict.fromkeys(("Pose", "TransformStamped"), "pose"),
    **dict.fromkeys(("TFMessage", "tfMessage"), "tf"),
    **dict.fromkeys(("Twist", "TwistStamped"), "twist"),
    "JointState": "joints",
    **{
        f"{number}{shape}": "numbers"
        for number in ("Float32", "Float64", "Int16", "Int32", "Int64", "UInt16", "UInt32")
        for shape in ("", "MultiArray")
    },
}
_MOST_NUMBERS = 4  # in an array: one for each wheel
_Key = tuple[str, str, Any]  # kind, topic, and the joint or frames


def read(path: Path, name: str, settings: LogSettings) -> list[Table]:
    """The whole bag is one table."""
    with refusing(path, "a ROS bag"), _opened(path) as reader:
        wanted = _wanted(reader.connections, settings.topics)
        if not wanted:
            held = ", ".join(dict.fromkeys(f"{x.topic} ({x.msgtype})" for x in reader.connections))
            raise InputError(f"'{name}' has no poses, wheels or commands. It holds: {held[:1000]}.")
        check_size(name, sum(x.msgcount for x in wanted), 0)
        found = _as_streams(_decoded(reader, wanted, name))
    streams.refuse_unknown_topics(settings.topics, [x.topic for x in found])
    return [streams.merged(name, found, settings.topics)]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        if path.is_dir():
            yield stack.enter_context(rosbag2.Reader(path))
            return
        with path.open("rb") as file:
            suffix = {b"#": ".bag", b"S": ".db3"}.get(file.read(1), ".mcap")
        if suffix not in (".bag", path.suffix):  # the library goes by the name
            link = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"bag{suffix}")
            link.symlink_to(path)
            path = link
        yield stack.enter_context((rosbag1 if suffix == ".bag" else rosbag2).Reader(path))


def _kind(connection: Any) -> str | None:
    return _KINDS.get(connection.msgtype.rpartition("/")[2])


def _wanted(connections: Sequence[Any], topics: Sequence[str]) -> list[Any]:
    def matters(one: Any) -> bool:
        return bool(
            {
                "pose": one.msgcount >= FEWEST_SAMPLES and not ros.NO_MEASUREMENT.search(one.topic),
                "tf": "static" not in one.topic,
                "twist": ros.COMMAND.search(one.topic),
                "numbers": ros.ABOUT_MOTORS.search(one.topic),
            }.get(_kind(one) or "", True)
            or streams.is_named(one.topic, topics)
        )

    return [x for x in connections if _kind(x) and matters(x)]


def _decoded(reader: Any, wanted: Sequence[Any], name: str) -> dict[_Key, np.ndarray]:
    """Rows of the arrival time, the stamp and the numbers."""
    is_ros1 = isinstance(reader, rosbag1.Reader)
    types = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for one in (x for x in wanted if x.msgtype not in types.types):
        own = get_types_from_msg(one.msgdef.data, one.msgtype)
        types.register({k: x for k, x in own.items() if k not in types.types})
    decode = types.deserialize_ros1 if is_ros1 else types.deserialize_cdr
    kinds = {one.msgtype: _kind(one) or "" for one in wanted}
    found: dict[tuple[_Key, int], array] = defaultdict(lambda: array("d"))
    cells = 0
    for one, arrival, raw in reader.messages(wanted):
        kind = kinds[one.msgtype]
        for part, holder, values in _numbers(kind, decode(raw, one.msgtype)):
            stamp = holder.header.stamp if hasattr(holder, "header") else None
            times = arrival * 1e-9, stamp.sec + stamp.nanosec * 1e-9 if stamp else math.nan
            found[(kind, one.topic, part), len(values)].extend((*times, *values))
            cells += len(values)
        check_size(name, 0, cells)
    by_length = sorted(found.items(), key=lambda item: len(item[1]))  # the usual width wins
    rows = {key: np.array(flat).reshape(-1, 2 + width) for (key, width), flat in by_length}
    return {key: rows[key] for key, _ in found}


def _numbers(kind: str, message: Any) -> Iterator[tuple[Any, Any, Sequence[float]]]:
    """For each joint or frame: its name, what has its header, and its numbers."""
    if kind == "joints":
        fields = (getattr(message, field).tolist() for field in ros.JOINT_FIELDS)
        for joint, *values in itertools.zip_longest(message.name, *fields, fillvalue=math.nan):
            if isinstance(joint, str):
                yield joint, message, values
    elif kind == "tf":
        for one in message.transforms:
            frames = one.header.frame_id.strip("/"), one.child_frame_id.strip("/")
            yield frames, one, _pose(one)
    elif kind == "pose":
        yield message.header.frame_id if hasattr(message, "header") else "", message, _pose(message)
    elif kind == "twist":
        twist = getattr(message, "twist", message)
        yield None, message, (twist.linear.x, twist.angular.z)
    elif np.size(message.data) <= _MOST_NUMBERS:
        yield None, message, np.ravel(message.data).tolist()


def _pose(message: Any) -> tuple[float, ...]:
    while hasattr(message, "pose"):
        message = message.pose
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        p, q = message.position, message.orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def _as_streams(rows: dict[_Key, np.ndarray]) -> list[Stream]:
    def of(wanted: str) -> list[tuple[str, Any, np.ndarray]]:
        return [(topic, part, x) for (kind, topic, part), x in rows.items() if kind == wanted]

    joints: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for topic, joint, x in of("joints"):
        joints[topic][joint] = x
    names = [joint for own in joints.values() for joint in own]
    return [
        *(stream for topic, own in joints.items() for stream in ros.joints(topic, own)),
        *(ros.pose(topic, frame, x) for topic, frame, x in of("pose")),
        *ros.transforms({frames: x for _, frames, x in of("tf")}),
        *(ros.twist(topic, x) for topic, _, x in of("twist")),
        *(ros.numbers(topic, x, names) for topic, _, x in of("numbers")),
    ]
