"""What the closed loops around the haptic five-bar have in common."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, Vector, fields, number, replace
from wmrbatch.core.parts import Row
from wmrbatch.core.system import System, SystemParameters
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Scene, Track
from wmrbatch.errors import InputError
from wmrbatch.models.fivebar import device, geometry
from wmrbatch.models.fivebar import kinematics as fivebar
from wmrbatch.models.fivebar.device import Device
from wmrbatch.models.fivebar.dynamics import Pair
from wmrbatch.models.fivebar.geometry import Linkage, Links, Planar
from wmrbatch.models.pid import PidState

_SPUN = 4 * math.pi  # rad: a link that has turned this far has long since hit the frame
_LONGEST_SUBSTEP = 2e-3  # s


class Angles(Vector):
    """The motor angles, from +x."""

    q1: Scalar = number("rad", at_least=-math.pi / 2, at_most=2 * math.pi)
    q2: Scalar = number("rad", at_least=-math.pi, at_most=3 * math.pi / 2)


class BelievedLengths(Parameters):
    """The link lengths that the controller computes with. One left null is the robot's."""

    l0: float | None = number("m", default=None, at_least=0)
    l1: float | None = number("m", default=None, above=0)
    l2: float | None = number("m", default=None, above=0)
    l3: float | None = number("m", default=None, above=0)
    l4: float | None = number("m", default=None, above=0)


class FiveBarController(Parameters):
    """What either controller has besides its gains."""

    derivative_filter: float = number("s", default=0.0, at_least=0)  # a first-order lag
    linkage: BelievedLengths = dataclasses.field(default_factory=BelievedLengths)


class FiveBarParameters(SystemParameters):
    """The device and the pose in which it starts at rest."""

    substeps: int = number(default=10, at_least=1, at_most=10_000)  # per control period
    start: Angles
    robot: Device
    controller: FiveBarController

    @property
    def believed_linkage(self) -> Linkage:
        """The lengths that the controller computes with."""
        given = {name: x for name, x in vars(self.controller.linkage).items() if x is not None}
        return Linkage(**{name: getattr(self.robot, name) for name in fields(Linkage)} | given)


class Memory(NamedTuple):
    """The control law's own memory."""

    memory: Any


class FiveBarSystem(System):
    """Base of a loop whose plant has a `DeviceState` named `device`."""

    inputs: ClassVar[Mapping[str, str]] = {"q1_meas": "rad", "q2_meas": "rad"}
    outputs: ClassVar[Mapping[str, str]] = {
        "torque1": "N·m",
        "torque2": "N·m",
        "voltage1": "V",
        "voltage2": "V",
    }
    simulated_inputs: ClassVar[Mapping[str, str]] = {
        "amplifier": "the voltage's limit and scale are the device's, so varying them moves the "
        "clip too"
    }
    units: ClassVar[Mapping[str, str]] = {
        **{"q1": "rad", "q2": "rad", "dq1": "rad/s", "dq2": "rad/s"},
        **dict.fromkeys(("x", "y", "elbow1_x", "elbow1_y", "elbow2_x", "elbow2_y"), "m"),
    }

    def sense(self, params: Any, plant: Any, tick: Tick) -> Signals:
        q1, q2 = device.read_encoders(params.robot, plant.device.motion, tick)
        amplifier = {x: getattr(params.robot, x) for x in ("max_voltage", "volts_per_torque")}
        return {"q1_meas": q1, "q2_meas": q2, "amplifier": amplifier}

    def first_memory(self, params: Any) -> Any:
        """Traced. What `control_law` remembers at time zero: any pytree of numbers."""
        return PidState()

    def complete(self, params: Any) -> Any:
        believed = BelievedLengths(**vars(params.believed_linkage))
        controller = dataclasses.replace(params.controller, linkage=believed)
        return dataclasses.replace(params, controller=controller)

    def diverged(self, params: Any, state: Any) -> Any:
        motion = state.device.motion
        return jnp.maximum(abs(motion.q1), abs(motion.q2)) > _SPUN

    def warnings(self, params: Any, reference: Any) -> list[str]:
        substep = params.time_step / params.substeps
        if substep <= _LONGEST_SUBSTEP:
            return []
        return [
            f"time_step / substeps is {1000 * substep:.3g} ms, coarse for this mechanism. "
            f"Set substeps={math.ceil(round(params.time_step / 5e-4, 6))} for 0.5 ms."
        ]


def start_tip(params: FiveBarParameters) -> Planar:
    """Where the tip starts, by NumPy. Raises `InputError` unless that is a working pose."""
    robot, (q1, q2) = params.robot, params.start
    proximal1 = Planar(robot.l1 * np.cos(q1), robot.l1 * np.sin(q1))
    proximal2 = Planar(robot.l4 * np.cos(q2), robot.l4 * np.sin(q2))
    with np.errstate(all="ignore"):
        links = geometry.close_loop(proximal1, proximal2, robot, np.sqrt)
        least = np.min(geometry.bend_sines(links, robot))
    pose = f"start: at ({math.degrees(q1):.4g}°, {math.degrees(q2):.4g}°)"
    if np.isnan(least):
        raise InputError(f"{pose} links of lengths robot.l0 to robot.l4 cannot be joined.")
    if not (least > math.sin(fivebar.MARGIN) and fivebar.reachable(*links.tip, robot)):
        raise InputError(
            f"{pose} the linkage is singular, or has an elbow bent inwards or crossed. "
            "start holds the motor angles in radians; wmrbatch.fivebar.inverse gives them."
        )
    return links.tip


def as_told(params: Any, inputs: Signals) -> Any:
    """The parameters with the amplifier that `sense` gave, since a `control_law` sees no inputs."""
    return replace(params, {f"robot.{name}": x for name, x in inputs["amplifier"].items()})


def motor_outputs(robot: Device, torque: Pair) -> dict[str, Scalar]:
    """The torques within their limit, and the voltages that give them."""
    torque1, torque2 = device.saturate(robot, torque)
    voltage1, voltage2 = (
        fastmath.clip(robot.volts_per_torque * torque, -robot.max_voltage, robot.max_voltage)
        for torque in (torque1, torque2)
    )
    return {"torque1": torque1, "torque2": torque2, "voltage1": voltage1, "voltage2": voltage2}


def commanded(outputs: Signals) -> Pair:
    """The torques among a controller's outputs."""
    return outputs["torque1"], outputs["torque2"]


def device_signals(robot: Device, row: Row, links: Links) -> dict[str, Scalar]:
    """The true and measured pose, and the commanded voltages."""
    at_a, at_b, at_tip = geometry.bend_sines(links, robot)
    return {
        **row.plant.device.motion._asdict(),
        **{name: row.inputs[name] for name in ("q1_meas", "q2_meas")},
        **{"x": links.tip.x, "y": links.tip.y},
        **{"elbow1_x": links.proximal1.x, "elbow1_y": links.proximal1.y},
        **{"elbow2_x": robot.l0 + links.proximal2.x, "elbow2_y": links.proximal2.y},
        **{name: row.outputs[name] for name in ("voltage1", "voltage2")},
        "_saturated": jnp.maximum(*map(jnp.abs, commanded(row.outputs))) >= robot.max_torque,
        "_singular": jnp.minimum(jnp.minimum(at_a, at_b), at_tip) < math.sin(fivebar.MARGIN),
    }


def device_metrics() -> dict[str, Metric]:
    """The metrics of `device_signals`."""

    def joint_speed(row: Signals) -> Scalar:
        return jnp.maximum(abs(row["dq1"]), abs(row["dq2"]))

    def squared_voltage(row: Signals) -> Scalar:
        return (row["voltage1"] ** 2 + row["voltage2"] ** 2) / 2

    return {
        "peak_velocity": metrics.maximum(joint_speed, "rad/s"),
        "effort": metrics.mean(squared_voltage, "V").then(fastmath.sqrt),
        "jitter": metrics.rms_change(["voltage1", "voltage2"], "V"),
        "saturation_share": metrics.mean("_saturated"),
        "singular": metrics.ever("_singular"),
    }


def voltage_panel(robot: Device) -> Panel:
    """The commanded voltages with their limits."""
    limits = (-robot.max_voltage, robot.max_voltage)
    return Panel("Voltage", ("voltage1", "voltage2"), limits=limits, topic="command")


def linkage_scene(robot: Device, *tracks: Track) -> Scene:
    """The linkage in its workspace, with the tip's track and any others."""
    elbow1, elbow2 = ("elbow1_x", "elbow1_y"), ("elbow2_x", "elbow2_y")
    return Scene(
        tracks=(Track("true", "x", "y"), *tracks),
        links=(((0.0, 0.0), elbow1, ("x", "y"), elbow2, (float(robot.l0), 0.0)),),
        workspace=_workspace_outline(robot),
    )


@functools.lru_cache(maxsize=16)
def _workspace_outline(linkage: Linkage) -> tuple[tuple[float, float], ...]:
    """The edge of the largest reachable region, to about a millimetre in twenty centimetres."""
    import contourpy

    axis = np.linspace(-1.01, 1.01, 401) * (linkage.l1 + linkage.l2)
    inside = fivebar.reachable(axis[None, :], axis[:, None], linkage)
    edges: Any = contourpy.contour_generator(axis, axis, inside.astype(float)).lines(0.5)
    if not edges:
        return ()
    edge = max(edges, key=len)
    smooth = np.mean([np.roll(edge, shift, axis=0) for shift in range(-3, 4)], axis=0)
    return tuple((x, y) for x, y in smooth[::5].round(5).tolist())
