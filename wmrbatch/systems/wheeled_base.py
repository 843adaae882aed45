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
from wmrbatch.models.wheeled import drive, environment, estimator, feedforward, pose_sensor
from wmrbatch.models.wheeled.drive import DriveState, Robot, Wheels
from wmrbatch.models.wheeled.environment import Environment
from wmrbatch.models.wheeled.estimator import Belief, Estimator
from wmrbatch.models.wheeled.kinematics import Pose, shifted
from wmrbatch.models.wheeled.lap import Lap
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
    reading: pose_sensor.Reading | None
    lap: Lap | None = None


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
        "scale": "and so is the command that asks for 1 rad/s",
        "dither": "wmr-simulator adds the pose sensor's noise to dead reckoning",
    }
    units: ClassVar[Mapping[str, str]] = {
        **POSE_UNITS,
        **{"clearance": "m", "wheel_r": "rad/s", "wheel_l": "rad/s"},
    }

    def sense(self, params: Any, plant: Any, tick: Tick) -> Signals:
        believed, robot, reading = params.estimator, params.robot, plant.reading
        speed_noise = believed.enc_angle_noise / tick.dt
        right, left = (speed + tick.normal(speed_noise) for speed in plant.robot.encoders)
        noise = Pose(0.0, 0.0)
        if reading is None or believed.type == "dr":
            noise = pose_sensor.noise(believed, tick, robot)
        return {
            **{"wheel_meas_r": right, "wheel_meas_l": left},
            **pose_inputs(reading.pose if reading else shifted(plant.robot.pose, noise)),
            "pose_is_new": reading.is_new if reading else 1.0,
            **{"limits": robot.limits, "scale": robot.command_per_speed, "dither": noise},
        }

    def actuate(self, params: Any, plant: Any, outputs: Signals, tick: Tick) -> Any:
        command, reading = Wheels(outputs["wheel_cmd_r"], outputs["wheel_cmd_l"]), plant.reading
        moved = drive.drive(params.robot, plant.robot, command, tick)
        if reading:
            error = pose_sensor.noise(params.estimator, tick, params.robot)
            poses = plant.robot.pose, moved.pose
            reading = pose_sensor.next_reading(params.robot, reading, *poses, error, tick.dt)
        return plant._replace(robot=moved, reading=reading)

    def chosen_units(self, params: Any) -> Mapping[str, str]:
        return dict.fromkeys(self.outputs, command_unit(params))

    def memory_units(self, params: Any) -> Mapping[str, str]:
        return {
            **{"belief.pose.[xy]": "m", "belief.pose.theta": "rad", "*.covariance.tt": "rad²"},
            **{"*.covariance.?t": "m·rad", "*.covariance.*": "m²", "belief.recent.*": "rad/s"},
            "wheel_pi.*.integral": f"{command_unit(params)}·s".replace("/s·s", ""),
            **{"planned.*": "rad/s", "held.wait": "s", "held.v": "m/s", "held.omega": "rad/s"},
        }

    def complete(self, params: Any) -> Any:
        beliefs = params.estimator.believing(params.robot, params.start_pose, params.time_step)
        return dataclasses.replace(params, estimator=beliefs)

    def reference(self, params: Any, times: np.ndarray) -> Reference:
        for side, (low, high) in zip(("right", "left"), params.robot.limits, strict=True):
            if low >= high:
                raise InputError(
                    f"robot.min_wheel_speed: the {side} wheel's lower limit, {low:g} rad/s, "
                    f"is not below its upper limit, {high:g}."
                )
        if (command_unit(params) == "rad/s") != (params.robot.max_command is None):
            raise InputError(
                "robot.command_unit=V or pwm and robot.max_command go together: the latter is the "
                "command that asks for robot.max_wheel_speed."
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


def first_plant(params: WheeledParameters) -> Plant:
    """The robot at rest at its start."""
    robot = drive.at_rest(params.robot, params.start_pose)
    return Plant(robot, pose_sensor.first_reading(params.robot, robot.pose, params.robot.history()))


def first_belief(params: WheeledParameters) -> Belief:
    """The belief before any measurement."""
    return estimator.first_belief(params.estimator, params.robot.history())


def command_unit(params: WheeledParameters) -> str:
    """The unit of the wheels' commands."""
    return params.robot.command_unit or "rad/s"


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


def open_commands(params: Any, speeds: Wheels, before: Wheels, inputs: Signals) -> Wheels:
    """The commands for wheels with no speed loop. `before` are the speeds wanted a step ago."""
    believed, extra = params.estimator, Wheels()
    if believed.compensate:
        extra = feedforward.extra_commands(believed, speeds, before, params.time_step)
    scales = feedforward.commands_per_speed(believed, inputs["scale"])
    return Wheels(*(a * b + c for a, b, c in zip(scales, speeds, extra, strict=True)))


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
        "effort": metrics.mean(squared_command, command_unit(params)).then(fastmath.sqrt),
        "jitter": metrics.rms_change(["wheel_cmd_r", "wheel_cmd_l"], command_unit(params)),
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
    commands = []
    for side, limits in zip(("Right", "Left"), params.robot.limits, strict=True):
        command, *speeds = (f"wheel{kind}_{side[0].lower()}" for kind in ("_cmd", "", "_meas"))
        if command_unit(params) == "rad/s":
            commands.append(Panel(f"{side} wheel", (command, *speeds), "t", limits, "command"))
        else:
            commands.append(Panel(f"{side} command", (command,), "t", limits, "command"))
            commands.append(Panel(f"{side} wheel", tuple(speeds), topic="command"))
    return (
        *pose_panels(),
        Panel("Position error", ("position_error",), topic="error"),
        Panel("x and y error", ("x_error", "y_error"), topic="error"),
        Panel("Heading error", ("theta_error",), topic="error"),
        *commands,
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
