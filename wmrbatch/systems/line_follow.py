"""A robot steering onto the line y = y_set, with a heading PID that lowers one motor's voltage."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.advice import Advice
from wmrbatch.core.lifting import lifted
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import OperatingPoint, Reference, System, SystemParameters
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Scene, Track, Views
from wmrbatch.errors import InputError
from wmrbatch.models import motor
from wmrbatch.models.delay import MAX_DELAY_STEPS, DelayLine, delay_line, delay_step
from wmrbatch.models.pid import PidState, pid_step, state_units
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.drive import Limits, Wheels
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.systems import wheeled_advice, wheeled_base


class Robot(Parameters):
    """Two DC motors under a constant load."""

    wheel_radius: float = number("m", above=0, role="plant")
    base_diameter: float = number("m", above=0, role="plant")
    motor_constant: float = number("V·s/rad", above=0, role="plant")
    load_torque: float = number("N·m", at_least=0, role="plant")
    resistance: float = number("Ω", at_least=0, role="plant")
    min_voltage: float = number("V")
    max_voltage: float = number("V")
    delay_steps: int = number("steps", at_least=0, at_most=MAX_DELAY_STEPS, role="delay")
    noise_mean: float = number("rad/s")
    noise_std: float = number(at_least=0)  # a share of the wheel's speed

    @property
    def limits(self) -> Limits:
        """The lowest and highest voltage."""
        return self.min_voltage, self.max_voltage


class Controller(Parameters):
    """The heading set-point, the PID, and how its output becomes voltages."""

    set_point: Literal["tanh", "atan"]
    kp: float = number(role="gain")
    ki: float = number("1/s", role="gain")
    kd: float = number("s", role="gain")
    anti_windup: bool
    set_voltage: float = number("V")
    beta: float | None = number("1/rad", default=None, above=0)  # null: `ideal_beta`


class LineFollowParameters(SystemParameters):
    """The line, the robot, and how near counts as converged."""

    start: Pose
    y_set: float = number("m", axis=1)
    tolerance: float = number("m, rad", above=0)
    robot: Robot
    controller: Controller

    @property
    def voltage_range(self) -> Scalar:
        """How far the controller can lower a motor's voltage."""
        return self.controller.set_voltage - self.robot.min_voltage

    @property
    def ideal_beta(self) -> Scalar:
        """β = L k / (r (V_set − V_min) dt), with which one step turns the robot by exactly −p."""
        robot = self.robot
        per_volt = robot.wheel_radius / (robot.base_diameter * robot.motor_constant)
        return 1 / (per_volt * self.voltage_range * self.time_step)


class Plant(NamedTuple):
    """The robot, and the voltages on their way to its motors."""

    pose: Pose  # its heading is not wrapped, and so neither is the PID's error
    in_transit: tuple[DelayLine, DelayLine]
    wheels: Wheels = Wheels()  # rad/s, in the step that has just ended


class Memory(NamedTuple):
    """The control law's own memory."""

    memory: Any


class LineFollow(System):
    """G. Diaz's differential planar robot. Override `control_law` to try another law on it."""

    Params: ClassVar[type[LineFollowParameters]] = LineFollowParameters
    defaults = "line_follow"
    inputs: ClassVar[Mapping[str, str]] = wheeled_base.POSE_INPUTS
    outputs: ClassVar[Mapping[str, str]] = {"voltage_r": "V", "voltage_l": "V"}
    simulated_inputs: ClassVar[Mapping[str, str]] = {
        "limits": "the voltage's limits are the robot's, so varying them moves the clip too"
    }
    units: ClassVar[Mapping[str, str]] = {
        **wheeled_base.POSE_UNITS,
        **dict.fromkeys(("wheel_cmd_r", "wheel_cmd_l", "wheel_r", "wheel_l"), "rad/s"),
    }

    def complete(self, params: Any) -> Any:
        if params.controller.beta is not None:
            return params
        if isinstance(params.voltage_range, float):
            _require_room_to_steer(params)
        controller = dataclasses.replace(params.controller, beta=params.ideal_beta)
        return dataclasses.replace(params, controller=controller)

    def reference(self, params: LineFollowParameters, times: np.ndarray) -> Reference:
        _require_room_to_steer(params)
        return {}

    def init(self, params: LineFollowParameters) -> LoopState:
        (x, y, theta), robot = params.start, params.robot
        straight, _ = _voltages(params.controller, robot.limits, 0.0)
        line = delay_line(robot.delay_steps, straight)
        plant = Plant(Pose(x, y, fastmath.wrap(theta)), (line, line))
        return LoopState(plant, Memory(self.first_memory(params)))

    def first_memory(self, params: Any) -> Any:
        """Traced. What `control_law` remembers at time zero."""
        return PidState()

    def control_law(self, params: Any, memory: Any, pose: Pose, tick: Tick) -> tuple[Any, Scalar]:
        """Traced. The next memory, and p: the angle by which to turn right in this step."""
        gains = params.controller
        return pid_step(
            memory,
            pose.theta - heading_set_point(params, pose.y),
            tick.dt,
            kp=gains.kp,
            ki=gains.ki,
            kd=gains.kd,
            limits=(-1 / gains.beta, 1 / gains.beta) if gains.anti_windup else None,
            anti_windup=gains.anti_windup,
        )

    def sense(self, params: Any, plant: Plant, tick: Tick) -> Signals:
        return {**wheeled_base.pose_inputs(plant.pose), "limits": params.robot.limits}

    def control(
        self, params: Any, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        law = self.control_law(params, memory.memory, wheeled_base.measured_pose(inputs), tick)
        law_memory, turn = wheeled_base.law_output(law, "p")
        steering = fastmath.clip(params.controller.beta * turn, -1.0, 1.0)
        right, left = _voltages(params.controller, inputs["limits"], steering)
        return Memory(law_memory), {"voltage_r": right, "voltage_l": left, "steering": steering}

    def actuate(self, params: Any, plant: Plant, outputs: Signals, tick: Tick) -> Plant:
        robot, (x, y, theta) = params.robot, plant.pose
        line_r, due_r = delay_step(plant.in_transit[0], outputs["voltage_r"])
        line_l, due_l = delay_step(plant.in_transit[1], outputs["voltage_l"])
        right, left = (
            u + tick.normal(robot.noise_std * abs(u)) + params.noise_scale * robot.noise_mean
            for u in _wheel_speeds(robot, Wheels(due_r, due_l))
        )
        speed, turn_rate = kinematics.forward(right, left, robot.wheel_radius, robot.base_diameter)
        dx, dy = kinematics.displacement(theta, speed * tick.dt)
        pose = Pose(x + dx, y + dy, theta + turn_rate * tick.dt)
        return Plant(pose, (line_r, line_l), Wheels(right, left))

    def signals(self, params: Any, row: Row, tick: Tick) -> Signals:
        (x, y, theta), wheels = row.plant.pose, row.next_plant.wheels
        voltages = Wheels(row.outputs["voltage_r"], row.outputs["voltage_l"])
        commands, theta_set = _wheel_speeds(params.robot, voltages), heading_set_point(params, y)
        return {
            **{"x": x, "y": y, "theta": fastmath.wrap(theta)},
            **{"x_ref": x, "y_ref": params.y_set, "theta_ref": theta_set},
            **{"y_error": y - params.y_set, "theta_error": theta - theta_set},
            "steering": row.outputs["steering"],
            **{"voltage_r": voltages.right, "voltage_l": voltages.left},
            **{"wheel_cmd_r": commands.right, "wheel_cmd_l": commands.left},
            **{"wheel_r": wheels.right, "wheel_l": wheels.left},
        }

    def memory_units(self, params: Any) -> Mapping[str, str]:
        return state_units("rad") if type(self).control_law is LineFollow.control_law else {}

    def metrics(self, params: LineFollowParameters) -> Mapping[str, Metric]:
        def converged(row: Signals) -> Scalar:
            return row["y_error"] ** 2 + row["theta_error"] ** 2 <= params.tolerance**2

        def distance(row: Signals) -> Scalar:
            return abs(row["y_error"])

        def beyond_the_line(row: Signals) -> Scalar:
            crossed = row["y_error"] * (params.start.y - params.y_set) <= 0
            return jnp.where(crossed, distance(row), 0.0)

        return {
            "convergence_time": metrics.first_time(converged),
            "converged": metrics.ever(converged).desirable(),
            "final_error": metrics.final(distance, "m"),
            "position_rmse": metrics.rms("y_error", "m"),
            "heading_rmse": metrics.rms("theta_error", "rad"),
            "overshoot": metrics.maximum(beyond_the_line, "m"),
            "effort": metrics.rms(lambda row: row["voltage_r"] - row["voltage_l"], "V"),
            "jitter": metrics.rms_change(["voltage_r", "voltage_l"], "V"),
            "saturation_share": metrics.mean(lambda row: abs(row["steering"]) >= 1 - 1e-6),
        }

    def constraints(self, params: Any) -> Mapping[str, Scalar]:
        if type(self).control_law is not LineFollow.control_law:
            return {}
        # Jury's test at z = −1 of the heading loop θ' = θ − p β / β_ideal.
        gains, dt = params.controller, params.time_step
        at_nyquist = gains.kp + gains.ki * dt / 2 + 2 * gains.kd / dt
        loop_gain = gains.beta / params.ideal_beta
        return {"kd < dt (2 − kp − ki dt / 2) / 2": loop_gain * at_nyquist - 2}

    def warnings(self, params: LineFollowParameters, reference: Reference) -> list[str]:
        robot, wanted = params.robot, params.controller.set_voltage
        found = []
        if wanted > robot.max_voltage:
            found.append(
                f"controller.set_voltage={wanted:g} is above robot.max_voltage="
                f"{robot.max_voltage:g}, so small steering has no effect."
            )
        stall = robot.load_torque * robot.resistance / robot.motor_constant
        if min(wanted, robot.max_voltage) <= stall:
            found.append(
                f"the load stalls the motors below {stall:.3g} V: the robot cannot advance."
            )
        return found

    def origin(self, params: Any) -> tuple[float, float]:
        return round(params.start.x, -1), round(params.y_set, -1)

    def operating_points(
        self, params: LineFollowParameters, reference: Reference
    ) -> Mapping[str, OperatingPoint]:
        return {"on the line": {"t": 0.0, "start.y": params.y_set, "start.theta": 0.0}}

    def advice(self, params: LineFollowParameters, reference: Reference) -> Advice:
        return wheeled_advice.following(params)

    def views(self, params: LineFollowParameters) -> Views:
        limits = params.robot.min_voltage, params.robot.max_voltage
        panels = (
            Panel("y", ("y", "y_ref")),
            Panel("Heading and its set-point", ("theta", "theta_ref")),
            Panel("Distance from the line", ("y_error",), topic="error"),
            Panel("Heading error", ("theta_error",), topic="error"),
            Panel("Right voltage", ("voltage_r",), "t", limits, "command"),
            Panel("Left voltage", ("voltage_l",), "t", limits, "command"),
            Panel("Steering", ("steering",), "t", (-1.0, 1.0), "command"),
            Panel("Right wheel", ("wheel_r", "wheel_cmd_r"), topic="command"),
            Panel("Left wheel", ("wheel_l", "wheel_cmd_l"), topic="command"),
        )
        tracks = Track("true", "x", "y", "theta"), Track("reference", "x_ref", "y_ref")
        return Views(panels, Scene(tracks, body_size=params.robot.base_diameter))


def heading_set_point(params: LineFollowParameters, y: Scalar) -> Scalar:
    """(π/2) tanh(y_set − y), or atan(y_set − y): straight at the line from afar, along it on it."""
    if params.controller.set_point == "tanh":
        return math.pi / 2 * jnp.tanh(params.y_set - y)
    return fastmath.atan2(params.y_set - y, jnp.ones_like(y))


def _voltages(controller: Controller, limits: Limits, steering: Scalar) -> Wheels:
    """Positive steering lowers the right motor's voltage, and negative steering the left's."""
    drops = jnp.maximum(steering, 0.0), jnp.maximum(-steering, 0.0)
    full, (lowest, highest) = controller.set_voltage, limits
    voltages = Wheels(*(jnp.minimum(full - drop * (full - lowest), highest) for drop in drops))
    return lifted(voltages, lambda: [x * steering * (full - lowest) for x in (-0.5, 0.5)])


def _wheel_speeds(robot: Robot, voltages: Wheels) -> Wheels:
    constants = robot.motor_constant, robot.load_torque, robot.resistance
    return Wheels(*(motor.steady_speed(voltage, *constants) for voltage in voltages))


def _require_room_to_steer(params: LineFollowParameters) -> None:
    robot = params.robot
    tops = {"robot.max_voltage": robot.max_voltage}
    for key, top in (tops | {"controller.set_voltage": params.controller.set_voltage}).items():
        if top <= robot.min_voltage:
            raise InputError(
                f"{key}={top:g} must be above robot.min_voltage={robot.min_voltage:g}, or the "
                "robot cannot steer."
            )
