"""What the closed loops around the differential-drive robot have in common."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Scalar
from wmrbatch.core.parts import Row
from wmrbatch.core.system import Reference, System, SystemParameters
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Scene, Track
from wmrbatch.errors import InputError
from wmrbatch.models.wheeled import drive, environment, estimator
from wmrbatch.models.wheeled.drive import DriveState, Robot, Wheels
from wmrbatch.models.wheeled.environment import Environment
from wmrbatch.models.wheeled.estimator import Belief, Estimator
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot

_LOST = 1e6  # m from the start: only a loop that has blown up gets this far

POSE_INPUTS = {"x_meas": "m", "y_meas": "m", "theta_meas": "rad"}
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


class Plant(NamedTuple):
    """The truth."""

    robot: DriveState


class WheeledSystem(System):
    """Base of a loop whose plant has a `DriveState` named `robot`."""

    spellings: ClassVar[tuple[str, ...]] = ("wmr-simulator robot",)
    believed_start = "estimator.start"
    inputs: ClassVar[Mapping[str, str]] = {
        **{"wheel_meas_r": "rad/s", "wheel_meas_l": "rad/s"},
        **POSE_INPUTS,
        "pose_is_new": "",
    }
    outputs: ClassVar[Mapping[str, str]] = {"wheel_cmd_r": "rad/s", "wheel_cmd_l": "rad/s"}
    simulated_inputs: ClassVar[Mapping[str, str]] = {
        "limits": "the command's limits are the robot's, so varying them moves the clip too",
        "dither": "wmr-simulator adds the pose sensor's noise to dead reckoning",
    }
    units: ClassVar[Mapping[str, str]] = {
        **POSE_UNITS,
        **{"clearance": "m", "wheel_r": "rad/s", "wheel_l": "rad/s"},
    }

    def sense(self, params: Any, plant: Any, tick: Tick) -> Signals:
        sensors, robot = params.estimator, plant.robot
        speed_noise = sensors.enc_angle_noise / tick.dt
        right, left = (speed + tick.normal(speed_noise) for speed in robot.motors)
        noise = pose_noise(sensors, tick)
        return {
            **{"wheel_meas_r": right, "wheel_meas_l": left},
            **pose_inputs(shifted(robot.pose, noise)),
            **{"pose_is_new": 1.0, "limits": params.robot.limits, "dither": noise},
        }

    def actuate(self, params: Any, plant: Any, outputs: Signals, tick: Tick) -> Any:
        command = Wheels(outputs["wheel_cmd_r"], outputs["wheel_cmd_l"])
        return plant._replace(robot=drive.drive(params.robot, plant.robot, command, tick))

    def memory_units(self, params: Any) -> Mapping[str, str]:
        return {
            **{"belief.pose.[xy]": "m", "belief.pose.theta": "rad", "*.covariance.tt": "rad²"},
            **{"*.covariance.?t": "m·rad", "*.covariance.*": "m²", "wheel_pi.*.integral": "rad"},
        }

    def complete(self, params: Any) -> Any:
        beliefs = params.estimator.believing(params.robot, params.start_pose)
        return dataclasses.replace(params, estimator=beliefs)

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


def pose_noise(sensor: Any, tick: Tick) -> Pose:
    """A draw of the pose sensor's error."""
    return Pose(*map(tick.normal, (sensor.noise_pos, sensor.noise_pos, sensor.noise_angle)))


def shifted(pose: Pose, by: Pose) -> Pose:
    """The sum, part by part."""
    return Pose(pose.x + by.x, pose.y + by.y, pose.theta + by.theta)


def pose_inputs(pose: Pose) -> dict[str, Scalar]:
    """A measured pose as a controller's inputs."""
    return dict(zip(POSE_INPUTS, pose, strict=True))


def measured_pose(inputs: Signals) -> Pose:
    """The inverse of `pose_inputs`."""
    return Pose(*(inputs[name] for name in POSE_INPUTS))


def measured_wheels(inputs: Signals) -> Wheels:
    """The encoders' speeds among a controller's inputs."""
    return Wheels(inputs["wheel_meas_r"], inputs["wheel_meas_l"])


def estimate(params: Any, belief: Belief, inputs: Signals, tick: Tick) -> tuple[Belief, Pose]:
    """The next belief, and the pose to steer by."""
    wheels, is_new = measured_wheels(inputs), inputs["pose_is_new"] > 0
    belief = estimator.update(
        params.estimator, belief, wheels, measured_pose(inputs), is_new, tick.dt
    )
    if params.estimator.type == "dr":
        return belief, shifted(belief.pose, inputs["dither"])
    return belief, belief.pose


def wheel_outputs(command: Wheels, belief: Belief) -> dict[str, Any]:
    """A command as a controller's outputs, with the estimate for `robot_signals`."""
    return {"wheel_cmd_r": command.right, "wheel_cmd_l": command.left, "estimate": belief.pose}


def robot_signals(params: WheeledParameters, row: Row) -> dict[str, Scalar]:
    """The true and estimated motion, the command, and the clearance if anything can be hit."""
    robot, believed = row.plant.robot, row.outputs["estimate"]
    command = Wheels(row.outputs["wheel_cmd_r"], row.outputs["wheel_cmd_l"])
    seen = measured_wheels(row.inputs)
    x, y, theta = robot.pose
    signals = {
        **{"x": x, "y": y, "theta": theta},
        **{"x_est": believed.x, "y_est": believed.y, "theta_est": believed.theta},
        **{"wheel_cmd_r": command.right, "wheel_cmd_l": command.left},
        **{"wheel_r": robot.motors.right, "wheel_l": robot.motors.left},
        **{"wheel_meas_r": seen.right, "wheel_meas_l": seen.left},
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
