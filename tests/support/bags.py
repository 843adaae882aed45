"""ROS bags of a logged drive, written by the rosbags library."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

EPOCH = 1_750_000_000


class Bag:
    """Collects messages, and writes them in the order of their arrival."""

    def __init__(self, storage):
        self.storage, self.messages = storage, []
        self.store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_JAZZY)
        if "tf2_msgs/msg/TFMessage" not in self.store.types:
            text = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(text, "tf2_msgs/msg/TFMessage"))

    def make(self, kind, *fields):
        package, name = kind.split("/") if "/" in kind else ("geometry_msgs", kind)
        return self.store.types[f"{package}/msg/{name}"](*fields)

    def header(self, t, frame=""):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(t * 1e9) + EPOCH * 10**9, 10**9))
        return self.make("std_msgs/Header", *[0] * (self.storage == "ros1"), stamp, frame)

    def add(self, topic, t, message):
        self.messages.append((round(t * 1e9) + EPOCH * 10**9, topic, message))

    def turn(self, theta):
        return self.make("Quaternion", 0.0, 0.0, np.sin(theta / 2), np.cos(theta / 2))

    def twist(self, v, omega):
        return self.make("Twist", self.make("Vector3", v, 0, 0), self.make("Vector3", 0, 0, omega))

    def transform(self, t, parent, child, x, y, theta):
        moved = self.make("Transform", self.make("Vector3", x, y, 0.0), self.turn(theta))
        return self.make("TransformStamped", self.header(t, parent), child, moved)

    def joints(self, t, names, position=(), velocity=(), topic="/joint_states"):
        numbers = (np.array(x, float) for x in (position, velocity, ()))
        message = self.make("sensor_msgs/JointState", self.header(t), names, *numbers)
        self.add(topic, t, message)

    def pose(self, topic, kind, t, x, y, theta, late=0.0, frame="map"):
        pose = self.make("Pose", self.make("Point", x, y, 0.0), self.turn(theta))
        uncertain = self.make("PoseWithCovariance", pose, np.zeros(36))
        fields = [pose if kind == "PoseStamped" else uncertain]
        if kind == "nav_msgs/Odometry":
            still = self.make("TwistWithCovariance", self.twist(0, 0), np.zeros(36))
            fields = ["base_link", uncertain, still]
        self.add(topic, t + late, self.make(kind, self.header(t, frame), *fields))

    def array(self, topic, t, values):
        layout = self.make("std_msgs/MultiArrayLayout", [], 0)
        self.add(topic, t, self.make("std_msgs/Float64MultiArray", layout, np.array(values, float)))

    def image(self, t, data):
        fields = self.header(t), "jpeg", data
        self.add("/camera/compressed", t, self.make("sensor_msgs/CompressedImage", *fields))

    def write(self, path):
        if self.storage == "ros1":
            writer, encode = rosbag1.Writer(path), self.store.serialize_ros1
        else:
            plugin = rosbag2.StoragePlugin[self.storage.upper()]
            writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
            encode = self.store.serialize_cdr
        with writer:
            connections = {}
            for t, topic, message in sorted(self.messages, key=lambda x: x[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                is_image = "Image" in kind and message.data is None
                writer.write(
                    connections[topic], t, b"no message" if is_image else encode(message, kind)
                )
        return path
