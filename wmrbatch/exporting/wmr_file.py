"""A problem as wmr-simulator reads it: every key present, and the gains in a list."""

from typing import Any

from wmrbatch.engine.problem import Problem
from wmrbatch.settings import nested, ros2, typed
from wmrbatch.settings.wmr_simulator import GAIN_ORDER

_THEIR_KEYS = {
    "robot": "wheel_radius base_diameter max_wheel_speed slip_r slip_l time_constant",
    "estimator": "type wheel_radius base_diameter noise_pos noise_angle enc_angle_noise "
    "proc_pos_std proc_theta_std start",
    "planner": "waypoints time",
    "environment": "min max obstacles",
    "controller": " ".join(GAIN_ORDER),
    "": "sim_time time_step start goal",
}
_NEUTRAL = {"noise_scale": 1.0, "multiplier_r": 1.0, "multiplier_l": 1.0}
_MARGIN = 5.0  # m around the path: that program draws a world, and so needs its corners


def to_wmr_simulator(problem: Problem) -> tuple[dict[str, Any], list[str]] | None:
    """The settings, and the keys among them that only wmrbatch reads. None for another loop."""
    if not all(f"controller.{name}" in problem.leaves for name in GAIN_ORDER):
        return None
    theirs = {
        f"{section}.{name}".lstrip(".")
        for section, names in _THEIR_KEYS.items()
        for name in names.split()
    }
    flat = nested.flatten(typed.to_plain(problem.params))
    extras = [key for key in flat if key not in theirs and not _is_neutral(key, flat)]
    kept = {key: x for key, x in flat.items() if key in theirs or key in extras}
    kept["controller.gains"] = [kept.pop(f"controller.{name}") for name in GAIN_ORDER]
    for key, end, side in (("environment.min", min, -1), ("environment.max", max, 1)):
        if kept[key] is None:
            knots = [kept["start"], kept["goal"], *kept["planner.waypoints"]]
            kept[key] = [round(end(x[axis] for x in knots)) + side * _MARGIN for axis in (0, 1)]
    return nested.nest(kept), extras


def _is_neutral(key: str, flat: dict[str, Any]) -> bool:
    """Whether leaving the key out gives the same problem."""
    if flat[key] is None:
        return True
    if key.startswith("estimator.") and flat[key] != flat.get(key.replace("estimator", "robot")):
        return False  # left out, this belief would be the truth
    if key.removeprefix("controller.") in ros2.PURSUIT_KEYS:
        return False  # left out, it would have Nav2's default
    usual = next((value for end, value in _NEUTRAL.items() if key.endswith(end)), 0)
    return flat[key] == usual and "wheel_speed" not in key and key != "robot.delay"
