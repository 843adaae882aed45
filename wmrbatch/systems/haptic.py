"""The haptic five-bar under joint PID, moving its tip to a target or along a path."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.advice import Advice
from wmrbatch.core.lifting import lifted
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import OperatingPoint, Reference
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Track, Views
from wmrbatch.errors import InputError
from wmrbatch.models import step_response
from wmrbatch.models.fivebar import device as fivebar_device
from wmrbatch.models.fivebar import kinematics as fivebar
from wmrbatch.models.fivebar import tip_path
from wmrbatch.models.fivebar.device import DeviceState
from wmrbatch.models.fivebar.dynamics import links_at
from wmrbatch.models.fivebar.geometry import Planar, dot, minus
from wmrbatch.models.fivebar.tip_path import TipPath, TipPoint
from wmrbatch.models.pid import pid_step, state_units
from wmrbatch.models.step_response import StepInfo, StepResponse
from wmrbatch.systems import haptic_advice, haptic_base
from wmrbatch.systems.haptic_base import Memory

_FRICTION_SLOPE = 8.0  # times kp: steep, yet one encoder count does not switch it
_SMALLEST_MOVE = 1e-4  # m: a start on the goal is no step, and 2% of nothing is no band


class JointPid(haptic_base.FiveBarController):
    """The gains that both joints share, and the PID's options."""

    kp: float = number("N·m/rad", role="gain")
    ki: float = number("N·m/(rad·s)", role="gain")
    kd: float = number("N·m·s/rad", role="gain")
    derivative_on_measurement: bool = False
    anti_windup: bool = False
    friction: float | None = number("N·m", default=None, at_least=0)  # that it makes up for


class HapticParameters(haptic_base.FiveBarParameters):
    """A positioning problem."""

    goal: TipPoint
    path: TipPath = dataclasses.field(default_factory=TipPath)
    controller: JointPid


class Plant(NamedTuple):
    """The device, and the tip's error in the first row."""

    device: DeviceState
    first_error: Planar


class Haptic(haptic_base.FiveBarSystem):
    """P. Mponitsis's device and controller. Override `control_law` to try another law on it."""

    Params: ClassVar[type[HapticParameters]] = HapticParameters
    defaults = "haptic"
    inputs: ClassVar[Mapping[str, str]] = {
        **haptic_base.FiveBarSystem.inputs,
        **{"q1_ref": "rad", "q2_ref": "rad"},
    }
    units: ClassVar[Mapping[str, str]] = {
        **haptic_base.FiveBarSystem.units,
        **dict.fromkeys(("x_ref", "y_ref", "x_error", "y_error", "position_error"), "m"),
        **dict.fromkeys(("q1_error", "q2_error"), "rad"),
    }

    def reference(self, params: HapticParameters, times: np.ndarray) -> Reference:
        path, start = params.path, TipPoint(*haptic_base.start_tip(params))
        if path.waypoints and path.type != "line":
            raise InputError(f"path.waypoints needs path.type=line, not {path.type}.")
        x, y = tip_path.sample(path, start, params.goal, times)
        _require_reachable(params, x, y)
        return {
            **{"x": x, "y": y, "offset_x": x - params.goal.x, "offset_y": y - params.goal.y},
            "extent": np.full_like(x, max(np.ptp(x), np.ptp(y), _SMALLEST_MOVE)),
        }

    def init(self, params: HapticParameters) -> LoopState:
        device = fivebar_device.at_rest(params.robot, *params.start)
        memory = self.first_memory(params)
        return LoopState(Plant(device, Planar(0.0, 0.0)), Memory((memory, memory)))

    def control_law(
        self, params: Any, memory: Any, wanted: Scalar, measured: Scalar, tick: Tick
    ) -> tuple[Any, Scalar]:
        """Traced. One joint's next memory and its torque, which the voltage limit then clips."""
        gains, limit = params.controller, params.robot.max_torque
        return pid_step(
            memory,
            wanted - measured,
            tick.dt,
            kp=gains.kp,
            ki=gains.ki,
            kd=gains.kd,
            feedforward=_against_friction(gains, wanted - measured),
            limits=(-limit, limit),
            anti_windup=gains.anti_windup,
            filter_time=gains.derivative_filter,
            measurement=measured if gains.derivative_on_measurement else None,
            first=tick.first,
        )

    def sense(self, params: HapticParameters, plant: Plant, tick: Tick) -> Signals:
        q1, q2 = fivebar.inverse(*_target(params, tick), params.believed_linkage, check=False)
        return {**super().sense(params, plant, tick), "q1_ref": q1, "q2_ref": q2}

    def control(
        self, params: HapticParameters, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        params = haptic_base.as_told(params, inputs)
        (memory1, torque1), (memory2, torque2) = (
            self.control_law(params, own, inputs[f"{joint}_ref"], inputs[f"{joint}_meas"], tick)
            for joint, own in zip(("q1", "q2"), memory.memory, strict=True)
        )
        outputs = haptic_base.motor_outputs(params.robot, (torque1, torque2))
        return Memory((memory1, memory2)), outputs

    def actuate(
        self, params: HapticParameters, plant: Plant, outputs: Signals, tick: Tick
    ) -> Plant:
        robot, motion, command = params.robot, plant.device.motion, haptic_base.commanded(outputs)
        device, _ = fivebar_device.drive(robot, plant.device, command, tick, params.substeps)
        error = minus(links_at(motion.q1, motion.q2, robot).tip, _target(params, tick))
        return Plant(device, fastmath.choose(tick.first, error, plant.first_error))

    def signals(self, params: HapticParameters, row: Row, tick: Tick) -> Signals:
        motion, target = row.plant.device.motion, _target(params, tick)
        links = links_at(motion.q1, motion.q2, params.robot)
        q1, q2, first_error = row.inputs["q1_ref"], row.inputs["q2_ref"], row.next_plant.first_error
        return {
            **haptic_base.device_signals(params.robot, row, links),
            **{"x_ref": target.x, "y_ref": target.y, "q1_ref": q1, "q2_ref": q2},
            **{"q1_error": motion.q1 - q1, "q2_error": motion.q2 - q2},
            **_error_signals(minus(links.tip, target), first_error, tick.reference["extent"]),
        }

    def memory_units(self, params: Any) -> Mapping[str, str]:
        return state_units("rad") if type(self).control_law is Haptic.control_law else {}

    def metrics(self, params: HapticParameters) -> Mapping[str, Metric]:
        return {
            "final_error": metrics.final("position_error", "m"),
            "rise_time": _step_metric("s", lambda info: info.rise_time),
            "settling_time": _step_metric("s", lambda info: info.settling_time),
            "settled": _step_metric("", lambda info: info.settled).event(jnp.asarray).desirable(),
            "overshoot": _step_metric("%", lambda info: info.overshoot),
            "iae": metrics.integral("position_error", "m·s"),
            "itae": metrics.time_weighted_integral("position_error", "m·s²"),
            "position_rmse": metrics.rms("position_error", "m"),
            **haptic_base.device_metrics(),
        }

    def operating_points(
        self, params: HapticParameters, reference: Reference
    ) -> Mapping[str, OperatingPoint]:
        return haptic_advice.poses(params, reference)

    def advice(self, params: HapticParameters, reference: Reference) -> Advice:
        return haptic_advice.positioning(params, reference)

    def views(self, params: HapticParameters) -> Views:
        panels = (
            Panel("Tip position", ("y", "x", "y_ref", "x_ref")),
            Panel("Joint angle", ("q1", "q2", "q1_ref", "q2_ref")),
            Panel("Joint velocity", ("dq1", "dq2")),
            Panel("Tip error", ("position_error", "x_error", "y_error"), topic="error"),
            Panel("Joint error", ("q1_error", "q2_error"), topic="error"),
            haptic_base.voltage_panel(params.robot),
        )
        scene = haptic_base.linkage_scene(params.robot, Track("reference", "x_ref", "y_ref"))
        points = tuple(tuple(point) for point in (*params.path.waypoints, params.goal))
        return Views(panels, dataclasses.replace(scene, waypoints=points))


def _against_friction(gains: Any, error: Scalar) -> Scalar:
    """A push towards the target. While it is below the true friction, it cannot drive a cycle."""
    if getattr(gains, "friction", None) is None:  # a subclass may have gains of its own
        return 0.0
    push = fastmath.clip(_FRICTION_SLOPE * gains.kp * error, -gains.friction, gains.friction)
    return lifted(push, lambda: 0.0)


def _require_reachable(params: HapticParameters, x: np.ndarray, y: np.ndarray) -> None:
    """Refuse a target that the device cannot reach, or that its controller believes it cannot."""
    for linkage in (params.robot, params.believed_linkage):
        if params.path.type != "circle":
            fivebar.require_reachable(params.goal.x, params.goal.y, linkage, "goal")
        for index, point in enumerate(params.path.waypoints):
            fivebar.require_reachable(point.x, point.y, linkage, f"path.waypoints.{index}")
        if params.path.type != "step":
            fivebar.require_reachable(x, y, linkage, f"path: the {params.path.type}'s point")


def _target(params: HapticParameters, tick: Tick) -> Planar:
    """Where the tip should be. It is measured from the goal, so that `vary.goal` moves it."""
    if params.path.type == "step":  # a constant, whose inverse is computed outside the loop
        return Planar(params.goal.x, params.goal.y)
    row = tick.reference
    return Planar(params.goal.x + row["offset_x"], params.goal.y + row["offset_y"])


def _error_signals(error: Planar, first_error: Planar, extent: Scalar) -> dict[str, Scalar]:
    """The tip's error, also as a share of the move: the first error, or the path's extent."""
    distance = fastmath.hypot(*error)
    per_move = 1 / jnp.maximum(fastmath.hypot(*first_error), extent)
    return {
        **{"x_error": error.x, "y_error": error.y, "position_error": distance},
        "_progress": 1 - dot(error, first_error) * per_move**2,
        "_distance": distance * per_move,
    }


def _step_metric(unit: str, choose: Callable[[StepInfo], Scalar]) -> Metric:
    """One figure of the tip's step response."""

    def update(carried: Any, row: Signals, tick: Tick) -> Any:
        seen = step_response.observe(carried[0], tick.index, row["_progress"], row["_distance"])
        return seen, tick.length, tick.dt

    start = StepResponse(), 1.0, 0.0
    return Metric(unit, start, update, lambda carried: choose(step_response.step_info(*carried)))
