"""The five-bar as a controller meets it: encoders, voltage limit, delay and disturbance."""

from typing import NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.parameters import Scalar, number
from wmrbatch.core.tick import Tick
from wmrbatch.models.delay import Delayed, Transit
from wmrbatch.models.fivebar import dynamics
from wmrbatch.models.fivebar.dynamics import Mechanism, Motion, Pair, TipForce


class Device(Delayed, Mechanism):
    """The mechanism with its motors and encoders. Without `encoder_counts` nothing is quantised."""

    volts_per_torque: float = number("V/(N·m)", default=91.35, above=0)
    max_voltage: float = number("V", default=9.5, above=0, role="plant")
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
    in_transit: tuple[Transit, Transit]  # torque commands that have yet to arrive


def at_rest(device: Device, q1: Scalar, q2: Scalar) -> DeviceState:
    """The device standing still at these angles."""
    return DeviceState(Motion(q1, q2), (device.nothing_sent(),) * 2)


def read_encoders(device: Device, motion: Motion, tick: Tick) -> Pair:
    """Each angle plus Gaussian noise, rounded to a whole count."""

    def read(angle: Scalar) -> Scalar:
        noisy = angle + tick.normal(device.angle_noise)
        if device.encoder_counts is None:
            return noisy
        per_radian = device.encoder_counts / (2 * jnp.pi)
        return fastmath.whole_counts(noisy * per_radian) * (1 / per_radian)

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
    line1, arrival1 = device.send(state.in_transit[0], command[0], tick.dt)
    line2, arrival2 = device.send(state.in_transit[1], command[1], tick.dt)
    due1, due2 = arrival1.mean, arrival2.mean
    torque = due1 + tick.normal(device.torque_noise), due2 + tick.normal(device.torque_noise)
    motion = dynamics.advance(device, state.motion, torque, tick.dt, substeps, force)
    return DeviceState(motion, (line1, line2)), (due1, due2)
