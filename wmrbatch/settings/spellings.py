"""Other programs' spellings of a problem. A system names those that it takes in `spellings`."""

from collections.abc import Callable, Container
from pathlib import Path
from typing import Any, NamedTuple

from wmrbatch.core.parameters import fields
from wmrbatch.core.system import System
from wmrbatch.settings import nested, ros2, waypoint_file, wmr_simulator

Settings = dict[str, Any]


class _Spelling(NamedTuple):
    translate: Callable[[Settings], Settings]
    implied: Callable[[Settings], Settings]


_SPELLINGS = {
    "ROS 2": _Spelling(ros2.translate, ros2.implied),
    "wmr-simulator robot": _Spelling(wmr_simulator.translate_robot, wmr_simulator.implied_robot),
    "wmr-simulator tracking": _Spelling(
        wmr_simulator.translate_controller, wmr_simulator.implied_path
    ),
}


# What people call a key, and the first of its own names that a system has. Passed over as another
# program's keys, these would leave a robot better than its owner said.
_MEANT = {
    "track track_width wheel_separation wheel_base wheelbase": {"robot.base_diameter": "in m"},
    "radius wheel_diameter": {"robot.wheel_radius": "in m: half the wheel's diameter"},
    "max_speed max_velocity max_vel_x top_speed": {
        "planner.max_speed": "in m/s, with planner.type=route; the motors' own limit is "
        "robot.max_wheel_speed, in rad/s",
        "robot.max_wheel_speed": "in rad/s: the speed over the wheel's radius",
    },
    "max_acceleration max_accel acc_lim_x": {
        "planner.max_acceleration": "in m/s², with planner.type=route; the motors' own limit is "
        "robot.max_wheel_acceleration, in rad/s²",
        "robot.max_wheel_acceleration": "in rad/s²: over the wheel's radius",
    },
    "estimator.rate": {"robot.pose_rate": "in Hz"},
    "estimator.latency": {"robot.pose_latency": "in s"},
    "update_rate control_rate": {"time_step": "in s: one over the rate"},
    "lookahead look_ahead": {"controller.lookahead_dist": "with controller.type=pure_pursuit"},
    "ticks_per_turn ticks_per_rev": {"robot.encoder_counts": "for one turn of the wheel"},
}
_SECTIONS = ("", "robot", "planner", "controller")


def meant_by(key: str, known: Container[str]) -> str | None:
    """Advice on an unknown key, if it is a usual name of one of ours."""
    section, _, name = key.rpartition(".")
    for names, choices in _MEANT.items():
        if key in names.split() or (section in _SECTIONS and name in names.split()):
            ours = (f"'{key}' is no key; write {k}, {x}." for k, x in choices.items() if k in known)
            return next(ours, None)
    return None


def with_points(system: System, settings: Settings, folder: Path) -> Settings:
    """Read a file of waypoints into the settings, where the system takes one; see `inline`."""
    planner = fields(system.Params).get("planner")
    takes_one = planner and "trace" in getattr(planner.kind, "__dataclass_fields__", ())
    return waypoint_file.inline(settings, folder) if takes_one else {}


def translate(system: System, settings: Settings) -> Settings:
    """One layer of settings under our own keys."""
    for name in system.spellings:
        settings = _SPELLINGS[name].translate(settings)
    return system.translate(settings)


def implied(system: System, settings: Settings) -> Settings:
    """What a problem file means by leaving keys out, where that is not our default."""
    meant: Settings = {}
    for name in system.spellings:
        meant = nested.merge(meant, _SPELLINGS[name].implied(settings))
    return nested.merge(meant, system.implied(settings))
