"""Force control of the haptic five-bar: a virtual wall, with a hand pressing into it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.advice import Advice
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import OperatingPoint, Reference
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Views
from wmrbatch.errors import InputError
from wmrbatch.models.fivebar import device as fivebar_device
from wmrbatch.models.fivebar import geometry, wall
from wmrbatch.models.fivebar import kinematics as fivebar
from wmrbatch.models.fivebar.device import DeviceState
from wmrbatch.models.fivebar.dynamics import Motion, Pair, links_at, tip_velocity
from wmrbatch.models.fivebar.geometry import Links, Planar, dot
from wmrbatch.models.fivebar.wall import Hand, Wall
from wmrbatch.models.pid import pid_step, state_units
from wmrbatch.systems import haptic_advice, haptic_base
from wmrbatch.systems.haptic_base import Memory

QUIET_SPEED = 1e-3  # m/s RMS: less chatter than this is quiet
_PARTS = 3  # of the run; chatter is measured in the last


class WallGains(haptic_base.FiveBarController):
    """The virtual spring and damper."""

    stiffness: float = number("N/m", at_least=0, role="gain")
    damping: float = number("N·s/m", at_least=0, role="gain")


class WallParameters(haptic_base.FiveBarParameters):
    """A wall to render, and the hand that tries it."""

    wall: Wall
    hand: Hand
    controller: WallGains


class Plant(NamedTuple):
    """The device, and what its motors have done."""

    device: DeviceState
    energy: Scalar = 0.0  # J that they have put in
    torque: Pair = (0.0, 0.0)  # N·m, in the step that has just ended


class HapticWall(haptic_base.FiveBarSystem):
    """A sampled spring-damper wall. Override `control_law` to try another way of rendering it."""

    Params: ClassVar[type[WallParameters]] = WallParameters
    defaults = "haptic_wall"
    units: ClassVar[Mapping[str, str]] = {
        **haptic_base.FiveBarSystem.units,
        **dict.fromkeys(("force", "force_ideal", "force_error"), "N"),
        **{"depth": "m", "penetration": "m", "depth_rate": "m/s", "wall_energy": "J"},
    }

    def reference(self, params: WallParameters, times: np.ndarray) -> Reference:
        start = haptic_base.start_tip(params)
        contact, gap = _first_contact(params, start)
        if gap < 0:
            raise InputError(
                f"start: the tip starts at ({start.x:.4g}, {start.y:.4g}) m, {-1000 * gap:.3g} mm "
                "behind the wall. Move start or wall.point, or turn wall.angle into free space."
            )
        x, y = np.linspace(contact, start, 50).T
        fivebar.require_reachable(x, y, params.robot, "wall.point: on the hand's way, the point")
        return {}

    def init(self, params: WallParameters) -> LoopState:
        device = fivebar_device.at_rest(params.robot, *params.start)
        return LoopState(Plant(device), Memory(self.first_memory(params)))

    def control_law(
        self, params: Any, memory: Any, depth: Scalar, tick: Tick
    ) -> tuple[Any, Scalar]:
        """Traced. The next memory and the force along the normal, from the measured depth."""
        gains = params.controller
        memory, force = pid_step(
            memory,
            depth,
            tick.dt,
            kp=gains.stiffness,
            ki=0.0,
            kd=gains.damping,
            filter_time=gains.derivative_filter,
            first=tick.first,
        )
        return memory, wall.one_sided(force, depth)

    def control(
        self, params: WallParameters, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        params, normal = haptic_base.as_told(params, inputs), params.wall.normal
        seen = links_at(inputs["q1_meas"], inputs["q2_meas"], params.believed_linkage)
        own, force = self.control_law(params, memory.memory, params.wall.depth(seen.tip), tick)
        column1, column2 = geometry.jacobian_columns(seen)
        torque = force * dot(column1, normal), force * dot(column2, normal)
        return Memory(own), haptic_base.motor_outputs(params.robot, torque)

    def actuate(self, params: WallParameters, plant: Plant, outputs: Signals, tick: Tick) -> Plant:
        robot, command = params.robot, haptic_base.commanded(outputs)
        start = links_at(params.start.q1, params.start.q2, robot).tip
        push = wall.hand_force(params.hand, params.wall, start, tick.t)
        held = dataclasses.replace(robot, handle_mass=robot.handle_mass + params.hand.mass)
        device, acting = fivebar_device.drive(
            held, plant.device, command, tick, params.substeps, push
        )
        before, after = plant.device.motion, device.motion
        work = acting[0] * (after.q1 - before.q1) + acting[1] * (after.q2 - before.q2)
        return Plant(device, plant.energy + work, acting)

    def signals(self, params: WallParameters, row: Row, tick: Tick) -> Signals:
        motion = row.plant.device.motion
        links = links_at(motion.q1, motion.q2, params.robot)
        return {
            **haptic_base.device_signals(params.robot, row, links),
            **_contact_signals(params, motion, links, row.next_plant.torque),
            "wall_energy": row.plant.energy,
        }

    def memory_units(self, params: Any) -> Mapping[str, str]:
        return state_units("m") if type(self).control_law is HapticWall.control_law else {}

    def metrics(self, params: WallParameters) -> Mapping[str, Metric]:
        chatter = _held_mean(lambda row: row["depth_rate"] ** 2, "m/s").then(fastmath.sqrt)
        return {
            "penetration": metrics.maximum("penetration", "m"),
            "held_penetration": _held_mean(lambda row: row["penetration"], "m"),
            "force_error": metrics.rms("force_error", "N"),
            "chatter": chatter,
            "quiet": chatter.event(lambda speed: speed < QUIET_SPEED).desirable(),
            "wall_energy": metrics.final("wall_energy", "J"),
            **haptic_base.device_metrics(),
        }

    def warnings(self, params: WallParameters, reference: Reference) -> list[str]:
        found = super().warnings(params, reference)
        hand, least = params.hand, params.hand.time / (1 - 1.5 / _PARTS)
        if params.sim_time < least:
            found.append(
                f"the hand moves until hand.time={hand.time:g} s, and chatter is measured in the "
                "last third of the run, so it may count the press itself. "
                f"Set sim_time={least:.3g} or more."
            )
        pressing, most = hand.stiffness * hand.depth, _largest_force(params)
        if pressing > most:
            found.append(
                f"the hand presses with {pressing:.3g} N (hand.stiffness · hand.depth), but the "
                f"motors hold {most:.3g} N at this wall: it gives way whatever its stiffness."
            )
        return found

    def operating_points(
        self, params: WallParameters, reference: Reference
    ) -> Mapping[str, OperatingPoint]:
        return {"in contact": {"t": params.sim_time}}

    def advice(self, params: WallParameters, reference: Reference) -> Advice:
        return haptic_advice.wall(params)

    def translate(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A fit.yaml serves `haptic` too, whose push towards a target means nothing at a wall."""
        if not isinstance(controller := settings.get("controller"), dict):
            return settings
        return settings | {"controller": {k: x for k, x in controller.items() if k != "friction"}}

    def views(self, params: WallParameters) -> Views:
        panels = (
            Panel("Penetration", ("penetration",)),
            Panel("Speed into the wall", ("depth_rate",)),
            Panel("Wall force", ("force", "force_ideal")),
            Panel("Force against penetration", ("force",), against="penetration"),
            Panel("Energy from the wall", ("wall_energy",), limits=(0.0,)),
            Panel("Force error", ("force_error",), topic="error"),
            haptic_base.voltage_panel(params.robot),
        )
        scene = haptic_base.linkage_scene(params.robot)
        return Views(panels, dataclasses.replace(scene, walls=(_surface(params),)))


def _contact_signals(
    params: WallParameters, motion: Motion, links: Links, torque: Pair
) -> dict[str, Scalar]:
    """The true depth, and the motors' force beside that of an ideal, continuous wall."""
    gains, normal = params.controller, params.wall.normal
    depth = params.wall.depth(links.tip)
    rate = -dot(normal, tip_velocity(links, motion.dq1, motion.dq2))
    ideal = wall.one_sided(gains.stiffness * depth + gains.damping * rate, depth)
    force = geometry.force_from_torques(links, *torque)
    return {
        **{"depth": depth, "depth_rate": rate, "penetration": jnp.maximum(depth, 0.0)},
        **{"force": dot(force, normal), "force_ideal": ideal},
        "force_error": fastmath.hypot(force.x - ideal * normal.x, force.y - ideal * normal.y),
    }


def _held_mean(value: Callable[[Signals], Scalar], unit: str) -> Metric:
    """The mean of a function of the signals over the end of the run, when the hand holds still."""

    def update(carried: Any, row: Signals, tick: Tick) -> Any:
        count = jnp.asarray((tick.length + _PARTS - 1) // _PARTS, float)
        return carried + jnp.where(tick.index >= tick.length - count, value(row) * (1 / count), 0.0)

    return Metric(unit, 0.0, update)


def _first_contact(params: WallParameters, start: Planar) -> tuple[Planar, float]:
    """Where the hand's straight way meets the wall, and how long that way is. Not traced."""
    normal = Planar(math.cos(params.wall.angle), math.sin(params.wall.angle))
    gap = dot(normal, geometry.minus(start, Planar(*params.wall.point)))
    return Planar(start.x - gap * normal.x, start.y - gap * normal.y), gap


def _largest_force(params: WallParameters) -> float:
    """The force along the normal, at first contact, that takes a motor to its voltage limit."""
    contact, _ = _first_contact(params, haptic_base.start_tip(params))
    normal = Planar(math.cos(params.wall.angle), math.sin(params.wall.angle))
    columns = geometry.jacobian_columns(geometry.links_at_tip(*contact, params.robot, np.sqrt))
    return params.robot.max_torque / max(abs(dot(column, normal)) for column in columns)


def _surface(params: WallParameters) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ends of a stretch of the wall about the first contact, for drawing."""
    (x, y), _ = _first_contact(params, haptic_base.start_tip(params))
    half = params.robot.l1
    dx, dy = half * math.sin(params.wall.angle), -half * math.cos(params.wall.angle)
    return (float(x - dx), float(y - dy)), (float(x + dx), float(y + dy))
