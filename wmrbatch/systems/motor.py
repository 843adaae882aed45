"""One motor's speed under a feedforward and a PID; with a further gain around that, a servo."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath
from wmrbatch.core.advice import Advice
from wmrbatch.core.forms import Form
from wmrbatch.core.lifting import lifted
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number, optional
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import OperatingPoint, Reference, System, SystemParameters
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Views
from wmrbatch.models import encoder
from wmrbatch.models.delay import Delayed, Transit
from wmrbatch.models.pid import PidState, pid_step
from wmrbatch.models.wheeled.motors import Motors, Wheels, spin
from wmrbatch.systems import motor_advice, motor_task

_FRICTION_SLOPE = 4.0  # times kp + kf: steep, yet one encoder count does not switch it


class Drive(Parameters):
    """The motor with its driver and sensor, in the command's own unit, whichever that is."""

    gain: float = number("rad/s per command", above=0, role="plant", assumed=True)
    dead_band: float = number("command", default=0.0, at_least=0, role="plant", assumed=True)
    dead_band_type: Literal["friction", "driver"] = "friction"
    breakaway: float | None = optional("command", at_least=0, role="plant")
    max_command: float = number("command", above=0, assumed=True)
    min_command: float | None = optional("command", at_most=0)
    command_unit: Literal["command", "pwm", "duty", "V"] = "command"
    speed_noise: float = number("rad/s", default=0.0, at_least=0, assumed=True)
    # The part of a fitted `robot.delay` that was the log's own counting, which is simulated apart.
    counting_delay: float = number("s", default=0.0, at_least=0)


class Shaft(Delayed):
    """The keys that a wheel of the wheeled robot has too."""

    time_constant: float = number("s", at_least=0, role="plant", assumed=True)
    max_wheel_speed: float | None = optional("rad/s", above=0, role="plant")
    max_wheel_acceleration: float | None = optional("rad/s²", above=0, role="plant")
    encoder_counts: float | None = optional("1/turn", at_least=1, assumed=True)


class Gains(Parameters):
    """What is left null is sized from the motor: a gentle PI under the full feedforward."""

    mode: Literal["speed", "position"] = "speed"
    kp: float | None = optional("command·s/rad", role="gain")
    ki: float | None = optional("command/rad", role="gain")
    kd: float = number("command·s²/rad", default=0.0, role="gain")
    kf: float | None = optional("command·s/rad")
    ks: float | None = optional("command", at_least=0)
    filter_time: float = number("s", default=0.0, at_least=0)
    k_position: float | None = optional("1/s", role="gain")
    max_speed: float | None = optional("rad/s", above=0)  # that the position loop asks for


class MotorParameters(SystemParameters):
    """A motor, its controller and the steps that it is tried on."""

    sim_time: float | None = optional("s", above=0)  # type: ignore[assignment]
    motor: Drive
    robot: Shaft
    task: motor_task.Task = dataclasses.field(default_factory=motor_task.Task)
    controller: Gains


class Plant(NamedTuple):
    """The truth."""

    in_transit: Transit
    speed: Scalar = 0.0  # rad/s
    position: Scalar = 0.0  # rad
    counted: Scalar = 0.0  # rad/s over the last period, as the encoder has it
    part_count: Scalar = 0.0  # how far the encoder is from its last whole count


class Memory(NamedTuple):
    """The filtered speed, and the PID's own."""

    filtered: Scalar = 0.0
    pid: PidState = PidState()


class Motor(System):
    """command = ks sign(r) + kf r + kp e + ki ∫e − kd ẏ, where e = r − y.

    y is the measured speed behind a first-order filter. r is the wanted speed; a servo adds
    k_position times its position's error to it.
    """

    Params: ClassVar[type[MotorParameters]] = MotorParameters
    defaults = "motor"
    inputs: ClassVar[Mapping[str, str]] = {
        **{"speed_meas": "rad/s", "speed_ref": "rad/s"},
        **{"position_meas": "rad", "position_ref": "rad"},
    }
    optional_inputs = ("position_meas", "position_ref")
    outputs: ClassVar[Mapping[str, str]] = {"command": ""}
    units: ClassVar[Mapping[str, str]] = {"speed": "rad/s", "position": "rad"}

    def derived(self, params: MotorParameters) -> Mapping[str, Any]:
        return motor_task.sized(params) | motor_advice.first_gains(params)

    def reference(self, params: MotorParameters, times: np.ndarray) -> Reference:
        return motor_task.schedule(params, len(times))

    def init(self, params: MotorParameters) -> LoopState:
        return LoopState(Plant(params.robot.nothing_sent()), Memory())

    def sense(self, params: MotorParameters, plant: Plant, tick: Tick) -> Signals:
        uncounted, counts = 0.0 * plant.position, params.robot.encoder_counts
        if counts is not None:
            uncounted = plant.part_count * (math.tau / counts)
        return {
            "speed_meas": plant.counted + tick.normal(params.motor.speed_noise),
            "position_meas": plant.position - uncounted,
            **{f"{name}_ref": tick.reference[name] for name in ("speed", "position")},
        }

    def control(
        self, params: Any, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        gains, wanted = params.controller, inputs["speed_ref"]
        against_friction = gains.ks * jnp.sign(wanted)
        if gains.mode == "position":
            wanted += gains.k_position * (inputs["position_ref"] - inputs["position_meas"])
            wanted = fastmath.clip(wanted, -gains.max_speed, gains.max_speed)
            push = _FRICTION_SLOPE * (gains.kp + gains.kf) * wanted
            against_friction = lifted(fastmath.clip(push, -gains.ks, gains.ks), lambda: 0.0)
        share = tick.dt / (gains.filter_time + tick.dt)
        filtered = memory.filtered + share * (inputs["speed_meas"] - memory.filtered)
        pid, command = pid_step(
            memory.pid,
            wanted - filtered,
            tick.dt,
            kp=gains.kp,
            ki=gains.ki,
            kd=gains.kd,
            feedforward=against_friction + gains.kf * wanted,
            limits=(params.motor.min_command, params.motor.max_command),
            anti_windup="tracking",
            measurement=filtered,
        )
        return Memory(filtered, pid), {"command": command}

    def actuate(self, params: MotorParameters, plant: Plant, outputs: Signals, tick: Tick) -> Plant:
        robot, command = params.robot, outputs["command"]
        if robot.max_wheel_speed is not None:
            most = robot.max_wheel_speed / params.motor.gain + params.motor.dead_band
            command = fastmath.clip(command, -most, most)
        if robot.delay is not None:
            late = jnp.maximum(robot.delay - params.motor.counting_delay, 0.0)
            robot = dataclasses.replace(robot, delay=late)  # type: ignore[arg-type]
        in_transit, arrival = robot.send(plant.in_transit, command, tick.dt)
        speeds, load = Wheels(plant.speed, plant.speed), tick.reference["load"]
        (speed, _), (mean, _) = spin(_as_a_pair(params), speeds, (arrival, arrival), tick.dt, load)
        part, counted = plant.part_count, mean
        if robot.encoder_counts is not None:
            part, counted = encoder.count(part, mean, robot.encoder_counts, tick.dt)
        return Plant(in_transit, speed, plant.position + mean * tick.dt, counted, part)

    def signals(self, params: MotorParameters, row: Row, tick: Tick) -> Signals:
        true, held = {"speed": row.plant.speed, "position": row.plant.position}, params.controller
        error = true[held.mode] - tick.reference[held.mode]
        return {**true, "error": error, "load": tick.reference["load"]}

    def metrics(self, params: MotorParameters) -> Mapping[str, Metric]:
        units = self.chosen_units(params)
        return motor_task.task_metrics(units["error"], units["command"], params.motor)

    def chosen_units(self, params: MotorParameters) -> Mapping[str, str]:
        unit = "" if params.motor.command_unit == "command" else params.motor.command_unit
        return {"command": unit, "load": unit, "error": self.units[params.controller.mode]}

    def memory_units(self, params: MotorParameters) -> Mapping[str, str]:
        return {"filtered": "rad/s", "*integral": "rad", "*previous": "rad/s", "*rate": "rad/s²"}

    def warnings(self, params: MotorParameters, reference: Reference) -> list[str]:
        return motor_task.beyond_reach(params)

    def operating_points(self, params: Any, reference: Reference) -> Mapping[str, OperatingPoint]:
        return {"after the first step": {"t": params.task.hold - params.time_step}}

    def advice(self, params: MotorParameters, reference: Reference) -> Advice:
        return motor_advice.advice(params)

    def forms(self, params: MotorParameters) -> Sequence[Form]:
        return motor_advice.forms(params)

    def views(self, params: Any) -> Views:
        held, motor = params.controller.mode, params.motor
        signals = held, f"{held}_meas", f"{held}_ref"
        panels = [
            Panel("First step", signals, until=params.task.hold - params.time_step),
            Panel(held.capitalize(), signals),
            Panel("Error", ("error",)),
            Panel("Command", ("command", "load"), limits=(motor.min_command, motor.max_command)),
        ]
        return Views((*panels, *[Panel("Speed", ("speed",))] * (held == "position")))


def _as_a_pair(params: MotorParameters) -> Motors:
    """The motor as both wheels of a robot, which is the model that `identify` fits."""
    motor, robot = params.motor, params.robot
    return Motors(
        max_wheel_speed=math.inf,
        time_constant=robot.time_constant,
        motor_gain=motor.gain,
        dead_band=motor.dead_band,
        dead_band_type=motor.dead_band_type,
        breakaway=motor.breakaway,
        max_wheel_acceleration=robot.max_wheel_acceleration,
    )
