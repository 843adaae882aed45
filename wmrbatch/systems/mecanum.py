"""A mecanum robot visiting waypoints: open loop by the clock, or closed loop on its pose."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.advice import Advice
from wmrbatch.core.lifting import lifted
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import Reference, System, SystemParameters
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Scene, Track, Views
from wmrbatch.models.pid import PidState, pid_step, state_units
from wmrbatch.models.wheeled import (
    kinematics,
    mecanum_checks,
    mecanum_drive,
    pose_sensor,
    waypoints,
)
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.mecanum_drive import WHEELS, DriveState, Estimator, Four, Robot
from wmrbatch.models.wheeled.planner import Knot
from wmrbatch.systems import wheeled_advice, wheeled_base

_COMMANDS = tuple(f"command_{wheel}" for wheel in WHEELS)

Twist = tuple[Scalar, Scalar, Scalar]
"""Speed ahead, speed to the left, and turn rate."""


class Planner(Parameters):
    """The waypoints between start and goal, and the pace. In closed loop the speeds are limits."""

    waypoints: tuple[Knot, ...] = ()
    speed: float = number("m/s", above=0)
    turn_rate: float = number("rad/s", above=0)
    pause: float = number("s", at_least=0)  # at each waypoint
    tolerance: float = number("m", above=0)  # within which the closed loop is at a waypoint
    heading_tolerance: float = number("rad", above=0)


class Controller(Parameters):
    """Which controller drives, how it turns wheel speeds into commands, and its gains."""

    type: Literal["closed_loop", "open_loop"]
    calibration: Literal["curve", "factor"]
    factor: float = number("counts·s/rad", above=0)
    trim: bool
    kp: float = number("1/s", role="gain")
    ki: float = number("1/s²", role="gain")
    kd: float = number(role="gain")
    ktheta: float = number("1/s", role="gain")


class MecanumParameters(SystemParameters):
    """A route, and the robot that is to drive it."""

    start: Knot
    goal: Knot
    planner: Planner
    robot: Robot
    estimator: Estimator
    controller: Controller

    @property
    def knots(self) -> tuple[Knot, ...]:
        """Start, waypoints and goal."""
        return self.start, *self.planner.waypoints, self.goal

    def schedule(self) -> waypoints.Schedule:
        """The open loop's timetable."""
        pace = self.planner
        return waypoints.turn_drive_turn(self.knots, pace.speed, pace.turn_rate, pace.pause)


class Plant(NamedTuple):
    """The truth."""

    robot: DriveState


class Memory(NamedTuple):
    """The progress along the route, and the control law's own memory."""

    done: Scalar  # how many waypoints it has left behind, the goal included
    rested: Scalar  # rows for which it has seen itself at the next one
    memory: Any


class Mecanum(System):
    """The robot of Malpure and Tumu's CSE 276A report. Override `control_law` to try another."""

    Params: ClassVar[type[MecanumParameters]] = MecanumParameters
    defaults = "mecanum"
    inputs: ClassVar[Mapping[str, str]] = wheeled_base.POSE_INPUTS
    outputs: ClassVar[Mapping[str, str]] = dict.fromkeys(_COMMANDS, "counts")
    simulated_inputs: ClassVar[Mapping[str, str]] = {
        "max_command": "the command's limit is the robot's, so varying it moves the clip too"
    }
    units: ClassVar[Mapping[str, str]] = {
        **wheeled_base.POSE_UNITS,
        "path_error": "m",
        **{"v_ref": "m/s", "omega_ref": "rad/s"},
        **{f"wheel_{wheel}": "rad/s" for wheel in WHEELS},
    }

    def complete(self, params: MecanumParameters) -> MecanumParameters:
        return dataclasses.replace(params, estimator=params.estimator.believing(params.robot))

    def reference(self, params: MecanumParameters, times: np.ndarray) -> Reference:
        mecanum_checks.check_tables(params)
        return params.schedule().sample(times) if params.controller.type == "open_loop" else {}

    def init(self, params: MecanumParameters) -> LoopState:
        x, y, theta = params.start
        plant = Plant(
            mecanum_drive.at_rest(params.robot, Pose(x, y, 0.0 if theta is None else theta))
        )
        return LoopState(plant, Memory(0.0, 0.0, self.first_memory(params)))

    def first_memory(self, params: Any) -> Any:
        """Traced. What `control_law` remembers at time zero: a PID's state for x, and one for y."""
        return PidState(), PidState()

    def control_law(
        self, params: Any, memory: Any, pose: Pose, target: Pose, tick: Tick
    ) -> tuple[Any, Twist]:
        """Traced. The closed loop's next memory, and the motion to ask for in the robot's frame.

        A PID on each world axis gives a velocity, shortened to `planner.speed`, and
        ω = clip(kθ θ_e, ±`planner.turn_rate`).
        """
        gains, pace = params.controller, params.planner

        def axis(state: PidState, wanted: Scalar, seen: Scalar) -> tuple[PidState, Scalar]:
            return pid_step(
                state, wanted - seen, tick.dt,
                kp=gains.kp, ki=gains.ki, kd=gains.kd, measurement=seen, first=tick.first,
            )  # fmt: skip

        (pid_x, vx), (pid_y, vy) = (
            axis(memory[0], target.x, pose.x),
            axis(memory[1], target.y, pose.y),
        )
        share = pace.speed / jnp.maximum(fastmath.hypot(vx, vy), pace.speed)
        # At full speed the integrals are emptied: they are for the last centimetres.
        pids = tuple(
            pid._replace(integral=jnp.where(share < 1, 0.0, pid.integral)) for pid in (pid_x, pid_y)
        )
        pids = lifted(pids, lambda: (pid_x, pid_y))
        turn_rate = gains.ktheta * fastmath.wrap(target.theta - pose.theta)
        velocity = lifted((share * vx, share * vy), lambda: (vx, vy))
        ahead, left = kinematics.to_robot_frame(*velocity, pose.theta)
        return pids, (ahead, left, fastmath.clip(turn_rate, -pace.turn_rate, pace.turn_rate))

    def sense(self, params: MecanumParameters, plant: Plant, tick: Tick) -> Signals:
        # Drawn in open loop too, so that both controllers meet the same slip.
        noise = pose_sensor.noise(params.estimator, tick)
        seen = kinematics.shifted(plant.robot.pose, noise)
        return {**wheeled_base.pose_inputs(seen), "max_command": params.robot.max_command}

    def control(
        self, params: MecanumParameters, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        leg = waypoints.leg(waypoints.with_headings(params.knots), memory.done)
        twist: Twist
        if params.controller.type == "open_loop":
            plan = tick.reference
            after, twist = memory._replace(done=plan["done"]), (plan["v"], 0.0, plan["omega"])
        else:
            seen = wheeled_base.measured_pose(inputs)
            after, twist = self._head_for(params, memory, seen, leg[1], tick)
        commands = _commands(params, twist, inputs["max_command"])
        progress = {"leg": leg, "done": after.done, "newly_done": after.done - memory.done}
        return after, {**dict(zip(_COMMANDS, commands, strict=True)), **progress}

    def _head_for(
        self, params: MecanumParameters, memory: Memory, seen: Pose, target: Pose, tick: Tick
    ) -> tuple[Memory, Twist]:
        """Steer by the control law, rest at the target, and then count it as done."""
        under_way = memory.done < len(params.knots) - 1
        law = self.control_law(params, memory.memory, seen, target, tick)
        law_memory, (vx, vy, turn_rate) = wheeled_base.law_output(law, "vx", "vy", "omega")
        rested = jnp.where(under_way & _is_at(params.planner, seen, target), memory.rested + 1, 0)
        leaves = (rested - 0.5) * tick.dt > params.planner.pause  # half a row, against rounding
        after = Memory(memory.done + leaves, jnp.where(leaves, 0.0, rested), law_memory)
        twist = vx * under_way, vy * under_way, turn_rate * under_way
        return after, lifted(twist, lambda: (vx, vy, turn_rate))

    def actuate(
        self, params: MecanumParameters, plant: Plant, outputs: Signals, tick: Tick
    ) -> Plant:
        commands = tuple(outputs[name] for name in _COMMANDS)
        return Plant(mecanum_drive.drive(params.robot, plant.robot, commands, tick))

    def signals(self, params: MecanumParameters, row: Row, tick: Tick) -> Signals:
        robot, (start, end), plan = row.plant.robot, row.outputs["leg"], tick.reference
        by_the_clock, pose = params.controller.type == "open_loop", robot.pose
        wanted = Pose(plan["x"], plan["y"], plan["theta"]) if by_the_clock else end
        off_path = waypoints.squared_distance_to_leg(pose, start, end)
        return {
            **{"x": pose.x, "y": pose.y, "theta": pose.theta},
            **wheeled_base.error_signals(pose, wanted),
            "path_error": fastmath.sqrt(off_path),
            "waypoints_done": row.outputs["done"],
            **{name: row.outputs[name] for name in _COMMANDS},
            **{f"wheel_{wheel}": x for wheel, x in zip(WHEELS, robot.motors, strict=True)},
            "_squared_path_error": off_path,
            "_miss": row.outputs["newly_done"] * fastmath.hypot(pose.x - end.x, pose.y - end.y),
        }

    def memory_units(self, params: Any) -> Mapping[str, str]:
        return state_units("m") if type(self).control_law is Mecanum.control_law else {}

    def metrics(self, params: MecanumParameters) -> Mapping[str, Metric]:
        goal, count = params.goal, len(params.knots) - 1

        def heading_error(theta: Scalar) -> Scalar:
            wanted = waypoints.pick(waypoints.with_headings(params.knots), count).theta
            return abs(fastmath.wrap(theta - wanted))

        def finished(row: Signals) -> Scalar:
            return row["waypoints_done"] >= count

        def saturated(row: Signals) -> Scalar:
            return sum(abs(row[name]) >= params.robot.max_command for name in _COMMANDS) > 0

        return {
            "final_error": metrics.final(
                lambda row: (row["x"] - goal.x) ** 2 + (row["y"] - goal.y) ** 2, "m"
            ).then(fastmath.sqrt),
            "final_heading_error": metrics.final("theta", "rad").then(heading_error),
            "waypoint_error": metrics.maximum("_miss", "m"),
            "path_rmse": metrics.mean("_squared_path_error", "m").then(fastmath.sqrt),
            "finished": metrics.ever(finished).desirable(),
            "finish_time": metrics.first_time(finished),
            "effort": metrics.mean(
                lambda row: sum(row[name] ** 2 for name in _COMMANDS) / 4, "counts"
            ).then(fastmath.sqrt),
            "jitter": metrics.rms_change(_COMMANDS, "counts"),
            "saturation_share": metrics.mean(saturated),
        }

    def warnings(self, params: MecanumParameters, reference: Reference) -> list[str]:
        return mecanum_checks.pace_warnings(params)

    def origin(self, params: MecanumParameters) -> tuple[float, float]:
        return wheeled_base.origin_near(params.start)

    def advice(self, params: MecanumParameters, reference: Reference) -> Advice:
        return wheeled_advice.visiting(params)

    def views(self, params: MecanumParameters) -> Views:
        robot = params.robot
        panels = (
            *wheeled_base.pose_panels(estimated=False),
            Panel("Distance from the route", ("path_error",), topic="error"),
            Panel("Waypoints done", ("waypoints_done",)),
            Panel("Commands", _COMMANDS, "t", (-robot.max_command, robot.max_command), "command"),
            Panel("Wheel speeds", tuple(f"wheel_{wheel}" for wheel in WHEELS), topic="command"),
        )
        scene = Scene(
            (Track("true", "x", "y", "theta"), Track("reference", "x_ref", "y_ref", "theta_ref")),
            body_size=2 * max(robot.lx, robot.ly),
            waypoints=tuple((knot.x, knot.y) for knot in params.knots),
            wheels=4,
        )
        return Views(panels, scene)

    def implied(self, settings: dict[str, Any]) -> dict[str, Any]:
        return {"planner": {"waypoints": []}} if "goal" in settings else {}


def _is_at(planner: Planner, pose: Pose, target: Pose) -> Array:
    near = (pose.x - target.x) ** 2 + (pose.y - target.y) ** 2 <= planner.tolerance**2
    return near & (abs(fastmath.wrap(pose.theta - target.theta)) <= planner.heading_tolerance)


def _commands(params: Any, twist: Twist, limit: Scalar) -> Four:
    """Inverse kinematics, the calibration, the trim and the limit, in that order."""
    controller = params.controller
    speeds = mecanum_drive.wheel_speeds_for(params.estimator, *twist)
    if controller.calibration == "factor":
        commands = tuple(controller.factor * speed for speed in speeds)
    else:
        commands = mecanum_drive.commands_for(params.estimator, speeds)
    if controller.trim:
        commands = mecanum_drive.trimmed(params.estimator.trim_table, commands)
    return tuple(fastmath.clip(command, -limit, limit) for command in commands)
