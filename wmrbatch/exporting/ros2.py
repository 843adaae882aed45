"""`ros2.yaml`: the parameters of `diff_drive_controller`, and of Nav2's pure pursuit."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wmrbatch.core.parameters import Parameters
from wmrbatch.errors import InputError, RunWarning
from wmrbatch.exporting.design import SIGNATURE, Design
from wmrbatch.runs.terminal import paragraph
from wmrbatch.settings import nested, ros2
from wmrbatch.settings.config import resolve
from wmrbatch.settings.problem_file import read_problem_files
from wmrbatch.settings.request import Request
from wmrbatch.settings.yaml_file import to_yaml

_GEOMETRY = {
    **{"wheel_radius": "wheel_radius", "base_diameter": "wheel_separation"},
    "wheel_radius_multiplier_l": "left_wheel_radius_multiplier",
    "wheel_radius_multiplier_r": "right_wheel_radius_multiplier",
}
_SHOWN_BY = {
    "robot.max_wheel_speed": ("speed", "turn_rate"),
    "robot.max_wheel_acceleration": ("acceleration", "turn_acceleration"),
}
_HOW = (
    "Paste each value over your own, under your controller's name. Humble needs has_*_limits and "
    "brakes by min_acceleration; Jazzy switches a limit off with .NAN, and brakes by "
    "max_deceleration. Nav2's velocity_smoother has limits of its own, which must be no lower."
)


class _NoSettings(Parameters):
    """The files' other keys are passed over."""


def from_design(design: Design) -> str:
    """What the controller believed in, and kept to."""
    problem = design.built_in_problem()
    if problem is None or "planner.max_speed" not in problem.leaves:
        raise InputError("format=ros2 is for runs of system=diffdrive, and fits of that model.")
    values = {key: leaf.value for key, leaf in problem.leaves.items()}
    geometry = {theirs: values[f"estimator.{ours}"] for ours, theirs in _GEOMETRY.items()}
    nodes = {"controller_manager": {"update_rate": round(1 / design.period)}}
    nodes["diff_drive_controller"] = _base(geometry, values)
    if values["controller.type"] != "pure_pursuit":
        caution = "ROS 2 has no place for the pose law's gains; format=python holds them."
        return _text(nodes, [caution])
    nodes["controller_server"] = _nav2(values)
    notes = [*design.notes, *(f"Warning: {text}" for text in design.warnings)]
    if values["controller.wheel_loop"] != "driver":
        notes.append(
            "These settings were found with wheel loops that diff_drive_controller lacks. If a "
            "motor driver runs yours, tune with controller.wheel_loop=driver."
        )
        warnings.warn(notes[-1], RunWarning, stacklevel=2)
    return _text(nodes, notes)


def from_fit(folder: Path, info: Mapping[str, Any]) -> str:
    """The geometry that the logs determined; and limits that were given, or that they showed."""
    if info.get("model") != "diffdrive":
        raise InputError(f"run: '{folder}' is a fit of model={info.get('model')}; tune it first.")
    files = [str(folder / name) for name in ("config.yaml", "fit.yaml")]
    fitted = nested.flatten(read_problem_files(files[1])[0].settings)
    geometry = {x: fitted[f"robot.{k}"] for k, x in _GEOMETRY.items() if f"robot.{k}" in fitted}
    if not geometry:
        raise InputError(f"run: the logs of '{folder}' determined neither a radius nor the track.")
    request = Request("margins", {"problem": files, "planner": {"type": "route"}})
    problem = resolve(request, _NoSettings).problem
    shown = [x for key, limits in _SHOWN_BY.items() if key in fitted for x in limits]
    limits = {
        key: leaf.value
        for key, leaf in problem.leaves.items()
        if key not in problem.derived or key.removeprefix("planner.max_") in shown
    }
    notes = [f"Warning: {text}" for text in info["warnings"]]
    if missing := [x for x in ("wheel_radius", "wheel_separation") if x not in geometry]:
        notes.append(f"The logs did not determine {missing[0]}, so keep yours.")
    return _text({"diff_drive_controller": _base(geometry, limits)}, ["Fitted to logs.", *notes])


def _base(geometry: Mapping[str, float], values: Mapping[str, Any]) -> dict[str, Any]:
    own: dict[str, Any] = dict(geometry)
    own |= {"wheel_separation_multiplier": 1.0} if "wheel_separation" in own else {}
    for theirs, ours in ros2.LIMITS.items():
        axis, _, kind = theirs.rpartition(".max_")
        if most := values.get(f"planner.{ours}"):
            own |= {f"{axis}.has_{kind}_limits": True, theirs: most, f"{axis}.min_{kind}": -most}
            own |= {f"{axis}.max_deceleration": -most} if kind == "acceleration" else {}
    return own


def _nav2(values: Mapping[str, Any]) -> dict[str, Any]:
    def chosen(keys: Any) -> dict[str, Any]:
        return {key: values[f"controller.{key}"] for key in keys}

    return {
        "controller_frequency": round(
            1 / (values["controller.law_period"] or values["time_step"]), 9
        ),
        "goal_checker": {"plugin": "nav2_controller::SimpleGoalChecker", **chosen(ros2.GOAL_KEYS)},
        "FollowPath": {"plugin": ros2.PURSUIT_PLUGIN, **chosen(ros2.PURSUIT_KEYS)},
    }


def _text(nodes: Mapping[str, Any], notes: list[str]) -> str:
    lines = (line for x in (f"{SIGNATURE}.", *notes, _HOW) for line in paragraph(x).splitlines())
    content = {name: {"ros__parameters": own} for name, own in nodes.items()}
    return "".join(f"# {line}\n" for line in lines) + to_yaml(content)
