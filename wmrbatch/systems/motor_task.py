"""The steps and the load that a motor is tried on, and the figures of its response to them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number, optional
from wmrbatch.core.system import Infeasible, Reference
from wmrbatch.core.tick import Tick
from wmrbatch.errors import InputError
from wmrbatch.models import step_response
from wmrbatch.models.step_response import StepInfo, StepResponse

# Of the range: up twice, a little down, down to a creep, through zero, and to rest.
_STEPS = (0.25, 0.5, 0.4, 0.05, -0.3, 0.0)
_LOAD = 0.15  # of the command that is left beyond the dead band
_BAND = 0.05  # of a step
_RECOVERED = 0.1  # of what the load would do without feedback
_STEADY = 0.25  # the last part of each hold
_FEWEST_COUNTS = 400  # in a servo's range, so that a count is well within every band


class Task(Parameters):
    """Each step is held as long. After the highest, the load is on for a hold and off for one."""

    steps: tuple[float, ...] = number(default=())  # rad/s, or rad for a servo
    hold: float | None = optional("s", above=0, role="reference")
    load: float | None = optional("command", at_least=0)  # what it takes to carry it


class Scales(NamedTuple):
    """Of a motor."""

    top_speed: float  # rad/s
    lag: float  # s
    dead_time: float  # s: the delay, and half a period each for holding and for counting


def scales(params: Any) -> Scales:
    """Raises `InputError` for a motor that cannot turn."""
    motor, robot = params.motor, params.robot
    if max(motor.dead_band, motor.breakaway or 0.0) >= motor.max_command:
        raise InputError(
            f"motor.max_command={motor.max_command:g} does not exceed the dead band or the "
            "breakaway, so the motor cannot turn. Are they in the same unit?"
        )
    top = min(motor.gain * (motor.max_command - motor.dead_band), robot.max_wheel_speed or math.inf)
    delay = robot.total_delay(params.time_step) - min(motor.counting_delay, robot.delay or 0.0)
    return Scales(top, robot.time_constant, delay + params.time_step)


def sized(params: Any) -> dict[str, Any]:
    """The task, from the motor's range and pace."""
    task, motor, robot, dt = params.task, params.motor, params.robot, params.time_step
    top, lag, dead_time = scales(params)
    lowest = -motor.max_command if motor.min_command is None else motor.min_command
    hold, extent = 3 * lag + 16 * dead_time + top / (robot.max_wheel_acceleration or math.inf), top
    shares = [abs(x) for x in _STEPS] if lowest > -0.5 * motor.max_command else _STEPS
    if params.controller.mode == "position":
        if not lowest:
            raise InputError("motor.min_command=0: a servo must be able to reverse.")
        count = math.tau / (robot.encoder_counts or math.inf)
        extent = max(2 * top * (lag + dead_time), _FEWEST_COUNTS * count)
        hold = 2 * hold + np.abs(np.diff([0, *(task.steps or [extent])])).max() / top
    steps = task.steps or tuple(_rounded(share * extent) for share in shares)
    if params.sim_time is not None:
        hold = params.sim_time / (len(steps) + 2)
    hold = task.hold or round(max(math.floor(hold / dt + 1e-6), 1) * dt, 9)
    return {
        **{"task.steps": steps, "task.hold": hold, "task.load": _rounded(_LOAD * top / motor.gain)},
        **{"sim_time": round(hold * (len(steps) + 2), 9), "motor.min_command": lowest},
    }


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def schedule(params: Any, rows: int) -> Reference:
    """The set-point and the load in each row, and what the metrics need to know of its hold."""
    task, mode, dead_time = params.task, params.controller.mode, scales(params).dead_time
    sizes = np.diff([0.0, *task.steps])
    if not sizes.all():
        raise InputError("task.steps: each must differ from the one before, and the first from 0.")
    if (length := round(task.hold / params.time_step)) < 4:
        raise InputError(f"task.hold={task.hold:g} s is less than four control periods.")
    drop = params.motor.gain * task.load * (2 * dead_time if mode == "position" else 1.0)
    holds = [(target, size, 0.0, True) for target, size in zip(task.steps, sizes, strict=True)]
    loaded = int(np.abs(task.steps).argmax())
    target, size = task.steps[loaded], drop * _RECOVERED / _BAND or sizes[loaded]
    holds[loaded + 1 : loaded + 1] = [
        (target, size, math.copysign(load, target), False) for load in (task.load, 0.0)
    ]

    number = np.minimum(np.arange(rows) // length, len(holds) - 1)
    sample = np.arange(rows) - number * length
    is_last = np.diff(number, append=-1) != 0
    is_steady = sample >= (1 - _STEADY) * np.bincount(number)[number]
    target, size, load, is_step = np.array(holds, float)[number].T

    def shares(chosen: np.ndarray) -> np.ndarray:
        return chosen / max(chosen.sum(), 1)

    return {
        **{"speed": 0 * target, "position": 0 * target, mode: target, "load": load},
        **{"size": size, "sample": sample.astype(float), "steady_share": shares(is_steady)},
        **{"step_share": shares(is_last * is_step), "load_share": shares(is_last * (1 - is_step))},
        "hold_share": shares(is_last),
    }


def beyond_reach(params: Any) -> list[str]:
    """A warning if the task asks for more than the motor has."""
    task, motor = params.task, params.motor
    speeds = task.steps if params.controller.mode == "speed" else (0.0,)
    loaded = max(speeds, key=abs)
    for speed in speeds:
        needed = abs(speed) / motor.gain + motor.dead_band + task.load * (speed == loaded)
        most = motor.max_command if speed >= 0 else -motor.min_command
        if needed > most or abs(speed) > (params.robot.max_wheel_speed or math.inf):
            return [
                Infeasible(
                    f"the motor cannot hold {speed:g} rad/s{' under the load' * (speed == loaded)}"
                    f". That needs a command of {needed:.3g}, of at most {most:g}, and it reaches "
                    f"{scales(params).top_speed:.3g} rad/s. Lower task.steps or task.load."
                )
            ]
    return []


def task_metrics(unit: str, command_unit: str, motor: Any) -> dict[str, Metric]:
    """Of the signals `error`, in this unit, and `command`."""

    def is_saturated(row: Signals) -> Scalar:
        return (row["command"] >= motor.max_command) | (row["command"] <= motor.min_command)

    return {
        "settling_time": _of_responses("s", "step_share", lambda info: info.settling_time),
        "rise_time": _of_responses("s", "step_share", lambda info: info.rise_time),
        "overshoot": _of_responses("%", "step_share", lambda info: info.overshoot, largest=True),
        "steady_error": _of_steady_parts(unit, lambda mean, square: jnp.abs(mean)),
        "ripple": _of_steady_parts(unit, lambda mean, square: fastmath.sqrt(square - mean**2)),
        "recovery_time": _of_responses("s", "load_share", lambda info: info.settling_time),
        "relative_iae": _relative_iae(),
        "effort": metrics.rms("command", command_unit),
        "jitter": _steady_jitter(command_unit),
        "saturation_share": metrics.mean(is_saturated),
    }


def _over_holds(unit: str, fresh: Any, observe: Callable, gather: Callable) -> Metric:
    """A fold whose memory is `fresh` in each hold, and which `gather` adds to a total."""

    def update(carried: Any, row: Signals, tick: Tick) -> Any:
        memory = fastmath.choose(tick.reference["sample"] == 0, fresh, carried[0])
        memory = observe(memory, row["error"], tick.reference)
        return memory, gather(carried[1], memory, tick)

    return Metric(unit, (fresh, 0.0), update, lambda carried: carried[1])


def _of_responses(
    unit: str, share: str, figure: Callable[[StepInfo], Scalar], largest: bool = False
) -> Metric:
    """The mean of a figure over the steps, or over the changes of the load."""

    def observe(response: StepResponse, error: Scalar, plan: Signals) -> StepResponse:
        off = error * (1 / plan["size"])
        return step_response.observe(response, plan["sample"], 1 + off, abs(off), _BAND)

    def gather(total: Scalar, response: StepResponse, tick: Tick) -> Scalar:
        weight, samples = tick.reference[share], tick.reference["sample"] + 1
        value = figure(step_response.step_info(response, samples, tick.dt))
        return jnp.maximum(total, (weight > 0) * value) if largest else total + weight * value

    return _over_holds(unit, StepResponse(), observe, gather)


def _of_steady_parts(unit: str, figure: Callable[[Scalar, Scalar], Scalar]) -> Metric:
    """The mean over the holds of a figure of the error's mean and mean square at their ends."""

    def observe(sums: Any, error: Scalar, plan: Signals) -> Any:
        counts = jnp.where(plan["steady_share"] > 0, 1.0, 0.0)
        return sums[0] + counts, sums[1] + counts * error, sums[2] + counts * error**2

    def gather(total: Scalar, sums: Any, tick: Tick) -> Scalar:
        each = 1 / jnp.maximum(sums[0], 1.0)
        return total + tick.reference["hold_share"] * figure(sums[1] * each, sums[2] * each)

    return _over_holds(unit, (0.0, 0.0, 0.0), observe, gather)


def _relative_iae() -> Metric:
    """∫ |error| dt over the size of the step, averaged over the holds."""
    return _over_holds(
        "s",
        0.0,
        lambda area, error, plan: area + abs(error * (1 / plan["size"])),
        lambda total, area, tick: total + tick.reference["hold_share"] * tick.dt * area,
    )


def _steady_jitter(unit: str) -> Metric:
    """The command's RMS change from row to row, at the holds' ends, where no step explains it."""

    def update(carried: Any, row: Signals, tick: Tick) -> Any:
        change = row["command"] - carried[1]
        return carried[0] + tick.reference["steady_share"] * change**2, row["command"]

    return Metric(unit, (0.0, 0.0), update, lambda carried: fastmath.sqrt(carried[0]))
