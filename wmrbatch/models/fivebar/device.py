"""The five-bar as a controller meets it: encoders, voltage limit, delay and disturbance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar, number
from wmrbatch.core.tick import Tick
from wmrbatch.models.delay import MAX_DELAY_STEPS, DelayLine, delay_line, delay_step
from wmrbatch.models.fivebar import dynamics
from wmrbatch.models.fivebar.dynamics import Mechanism, Motion, Pair, TipForce


class Device(Mechanism):
    """The mechanism with its motors and encoders. Without `encoder_counts` nothing is quantised."""

    volts_per_torque: float = number("V/(N·m)", default=91.35, above=0)
    max_voltage: float = number("V", default=9.5, above=0, role="plant")
    delay_steps: int = number("steps", default=0, at_least=0, at_most=MAX_DELAY_STEPS, role="delay")
    encoder_counts: float | None = number("1/turn", default=39000.0, at_least=1)
    angle_noise: float = number("rad", default=5e-5, at_least=0, assumed=True)
    torque_noise: float = number("N·m", default=2e-4, at_least=0, assumed=True)

    @property
    def max_torque(self) -> Scalar:
        """The torque at the voltage limit, in N·m."""
        return self.max_voltage / self.volts_per_torque


class DeviceState(NamedTuple):
    """The device at one instant."""

    motion: Motion
    in_transit: tuple[DelayLine, DelayLine]  # torque commands that have yet to arrive


def at_rest(device: Device, q1: Scalar, q2: Scalar) -> DeviceState:
    """The device standing still at these angles."""
    line = delay_line(device.delay_steps)
    return DeviceState(Motion(q1, q2), (line, line))


def read_encoders(device: Device, motion: Motion, tick: Tick) -> Pair:
    """Each angle plus Gaussian noise, rounded to a whole count."""

    def read(angle: Scalar) -> Scalar:
        noisy = angle + tick.normal(device.angle_noise)
        if device.encoder_counts is None:
            return noisy
        per_radian = device.encoder_counts / (2 * jnp.pi)
        return _round(noisy * per_radian) * (1 / per_radian)

    return read(motion.q1), read(motion.q2)


def saturate(device: Device, torque: Pair) -> Pair:
    """Each torque within what the voltage limit allows."""
    limit = device.max_torque
    return fastmath.clip(torque[0], -limit, limit), fastmath.clip(torque[1], -limit, limit)


def drive(
    device: Device,
    state: DeviceState,
    command: Pair,
    tick: Tick,
    substeps: int,
    force: TipForce | None = None,
) -> tuple[DeviceState, Pair]:
    """The device one control period later, and the motor torques that acted during it.

    `command` is within its limits. It is held over the period, and so is the disturbance.
    """
    line1, due1 = delay_step(state.in_transit[0], command[0])
    line2, due2 = delay_step(state.in_transit[1], command[1])
    torque = due1 + tick.normal(device.torque_noise), due2 + tick.normal(device.torque_noise)
    motion = dynamics.advance(device, state.motion, torque, tick.dt, substeps, force)
    return DeviceState(motion, (line1, line2)), (due1, due2)


@jax.custom_jvp
def _round(counts: Array) -> Array:
    """Rounding with slope one. Its true slope, zero, would cut the feedback out of a gradient."""
    return jnp.rint(counts)


@_round.defjvp
def _round_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _round(primals[0]), tangents[0]
