"""What the closed loops around the differential-drive robot have in common."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Scalar
from wmrbatch.core.system import Reference, System, SystemParameters
from wmrbatch.core.views import Panel, Scene, Track
from wmrbatch.errors import InputError
from wmrbatch.models.wheeled import drive, environment
from wmrbatch.models.wheeled.drive import DriveState, Robot, Wheels
from wmrbatch.models.wheeled.environment import Environment
from wmrbatch.models.wheeled.estimator import Estimator, Observation
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot

_LOST = 1e6  # m from the start: only a loop that has blown up gets this far

POSE_UNITS = {
    **dict.fromkeys(("x", "y", "x_est", "y_est", "x_ref", "y_ref"), "m"),
    **dict.fromkeys(("x_error", "y_error", "position_error"), "m"),
    **dict.fromkeys(("theta", "theta_est", "theta_ref", "theta_error"), "rad"),
}


class WheeledParameters(SystemParameters):
    """The robot, its estimator, where it starts and what it can hit."""

    start: Knot
    robot: Robot
    estimator: Estimator
    environment: Environment = dataclasses.field(default_factory=Environment)

    @property
    def start_pose(self) -> Pose:
        """The true pose at time zero. Without a heading the robot faces along +x."""
        x, y, theta = self.start
        return Pose(x, y, 0.0 if theta is None else theta)


class WheeledSystem(System):
    """Base of a loop whose state has a `DriveState` named `robot`."""

    spellings: ClassVar[tuple[str, ...]] = ("wmr-simulator robot",)
    units: ClassVar[Mapping[str, str]] = {
        **POSE_UNITS,
        "clearance": "m",
        **{f"wheel{kind}_{side}": "rad/s" for kind in ("", "_cmd", "_meas") for side in "rl"},
    }

    def complete(self, params: Any) -> Any:
        estimator = params.estimator.believing(params.robot, params.start_pose)
        return dataclasses.replace(params, estimator=estimator)

    def reference(self, params: Any, times: np.ndarray) -> Reference:
        for side, (low, high) in zip(("right", "left"), params.robot.limits, strict=True):
            if low >= high:
                raise InputError(
                    f"robot.min_wheel_speed: the {side} wheel's lower limit, {low:g} rad/s, "
                    f"is not below its upper limit, {high:g}."
                )
        bounds = params.environment.bounds
        if bounds and not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
            raise InputError("environment.min must lie below environment.max in x and in y.")
        return {}

    def origin(self, params: Any) -> tuple[float, float]:
        return origin_near(params.start)

    def diverged(self, params: Any, state: Any) -> Any:
        return abs(state.robot.pose.x) + abs(state.robot.pose.y) > _LOST


def law_output(returned: Any, *names: str) -> tuple[Any, Any]:
    """What a `control_law` returned, if that is its memory and the outputs with these names."""
    form = f"({', '.join(names)})" if len(names) > 1 else names[0]
    if isinstance(returned, tuple) and len(returned) == 2:
        memory, output = returned
        if [jnp.ndim(x) for x in jax.tree.leaves(output)] == [0] * len(names):
            return memory, output
    raise InputError(f"control_law must return (memory, {form}), with one number for each name.")


def origin_near(start: Any) -> tuple[float, float]:
    """A round world point near this one, for `System.origin`."""
    return round(start.x, -1), round(start.y, -1)


def robot_signals(
    params: WheeledParameters, robot: DriveState, estimate: Pose, seen: Observation, command: Wheels
) -> dict[str, Scalar]:
    """The true and estimated motion, the command, and the clearance if anything can be hit."""
    x, y, theta = robot.pose
    signals = {
        **{"x": x, "y": y, "theta": theta},
        **{"x_est": estimate.x, "y_est": estimate.y, "theta_est": estimate.theta},
        **{"wheel_cmd_r": command.right, "wheel_cmd_l": command.left},
        **{"wheel_r": robot.motors.right, "wheel_l": robot.motors.left},
        **{"wheel_meas_r": seen.wheels.right, "wheel_meas_l": seen.wheels.left},
        "_saturated": drive.is_saturated(params.robot, command),
    }
    if not params.environment.is_empty:
        distance = environment.clearance(params.environment, x, y)
        signals["clearance"] = distance - params.robot.body_radius
    return signals


def error_signals(pose: Pose, wanted: Pose) -> dict[str, Scalar]:
    """The reference pose, and the true pose's error against it."""
    x_error, y_error = pose.x - wanted.x, pose.y - wanted.y
    return {
        **{"x_ref": wanted.x, "y_ref": wanted.y, "theta_ref": wanted.theta},
        **{"x_error": x_error, "y_error": y_error},
        "theta_error": fastmath.wrap(pose.theta - wanted.theta),
        "position_error": fastmath.hypot(x_error, y_error),
        "_squared_error": x_error**2 + y_error**2,
    }


def tracking_metrics() -> dict[str, Metric]:
    """The metrics of `error_signals`, against a reference that moves."""
    return {
        "position_rmse": metrics.mean("_squared_error", "m").then(fastmath.sqrt),
        "pose_mse": metrics.mean(
            lambda row: row["_squared_error"] + row["theta_error"] ** 2, "m² + rad²"
        ),
        "heading_rmse": metrics.rms("theta_error", "rad"),
        "final_error": metrics.final("_squared_error", "m").then(fastmath.sqrt),
        "max_error": metrics.maximum("_squared_error", "m").then(fastmath.sqrt),
    }


def robot_metrics(params: WheeledParameters) -> dict[str, Metric]:
    """The metrics of `robot_signals`."""

    def squared_miss(row: Signals) -> Scalar:
        return (row["x_est"] - row["x"]) ** 2 + (row["y_est"] - row["y"]) ** 2

    def squared_command(row: Signals) -> Scalar:
        return (row["wheel_cmd_r"] ** 2 + row["wheel_cmd_l"] ** 2) / 2

    found = {
        "estimation_rmse": metrics.mean(squared_miss, "m").then(fastmath.sqrt),
        "effort": metrics.mean(squared_command, "rad/s").then(fastmath.sqrt),
        "jitter": metrics.rms_change(["wheel_cmd_r", "wheel_cmd_l"], "rad/s"),
        "saturation_share": metrics.mean("_saturated"),
    }
    if not params.environment.is_empty:
        nearest = metrics.minimum("clearance", "m")
        found |= {"clearance": nearest.desirable(), "collision": nearest.event(lambda x: x < 0)}
    return found


def pose_panels(estimated: bool = True) -> tuple[Panel, ...]:
    """The true pose beside the reference and, if there is one, the estimate."""
    kinds = ("", "_est", "_ref") if estimated else ("", "_ref")
    titles = {"x": "x", "y": "y", "theta": "Heading"}
    return tuple(Panel(title, tuple(x + kind for kind in kinds)) for x, title in titles.items())


def robot_panels(params: Any) -> tuple[Panel, ...]:
    """The panels of `robot_signals` and `error_signals`."""
    right, left = params.robot.limits
    return (
        *pose_panels(),
        Panel("Position error", ("position_error",), topic="error"),
        Panel("x and y error", ("x_error", "y_error"), topic="error"),
        Panel("Heading error", ("theta_error",), topic="error"),
        Panel("Right wheel", ("wheel_cmd_r", "wheel_r", "wheel_meas_r"), "t", right, "command"),
        Panel("Left wheel", ("wheel_cmd_l", "wheel_l", "wheel_meas_l"), "t", left, "command"),
    )


def robot_scene(params: WheeledParameters, waypoints: Sequence[Any]) -> Scene:
    """The map, with the true, estimated and reference poses. A waypoint has an `x` and a `y`."""
    return Scene(
        tracks=(
            Track("true", "x", "y", "theta"),
            Track("estimated", "x_est", "y_est", "theta_est"),
            Track("reference", "x_ref", "y_ref", "theta_ref"),
        ),
        body_size=max(params.robot.base_diameter, 2 * params.robot.body_radius),
        waypoints=tuple((point.x, point.y) for point in waypoints),
        boxes=tuple(box.rectangle for box in params.environment.obstacles),
        bounds=params.environment.bounds,
    )
