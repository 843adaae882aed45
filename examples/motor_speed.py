"""A system of your own: a DC motor's speed under PI control, with a load that sets in midway."""

import jax.numpy as jnp

from wmrbatch import Parameters, System, SystemParameters, metrics, number


class Gains(Parameters):
    kp: float = number("V·s/rad", role="gain")
    ki: float = number("V/rad", role="gain")


class MotorSpeed(System):
    class Params(SystemParameters):
        target: float = number("rad/s")
        speed_per_volt: float = number("rad/(V·s)", above=0, role="plant")
        time_constant: float = number("s", above=0, role="plant")
        max_voltage: float = number("V", above=0)
        load: float = number("V", role="plant")  # the voltage that it takes to carry it
        sensor_noise: float = number("rad/s", at_least=0)
        delay_steps: int = number("steps", at_least=0, role="delay")
        controller: Gains

    units = {"speed": "rad/s", "error": "rad/s", "voltage": "V"}

    def init(self, p):
        return 0.0, 0.0, jnp.zeros(p.delay_steps)  # speed, ∫ error, voltages on their way

    def step(self, p, state, tick):
        speed, integral, waiting = state
        error = p.target - (speed + tick.normal(p.sensor_noise))
        wanted = p.controller.kp * error + p.controller.ki * integral
        voltage = jnp.clip(wanted, -p.max_voltage, p.max_voltage)
        integral += jnp.where(voltage == wanted, error * tick.dt, 0.0)  # anti-windup
        waiting = jnp.append(waiting, voltage)
        steady = p.speed_per_volt * (waiting[0] - jnp.where(tick.t >= 1.0, p.load, 0.0))
        next_speed = steady + (speed - steady) * jnp.exp(-tick.dt / p.time_constant)
        signals = {"speed": speed, "error": p.target - speed, "voltage": voltage}
        return (next_speed, integral, waiting[1:]), signals

    def metrics(self, p):
        return {
            "iae": metrics.integral(lambda row: abs(row["error"]), "rad"),
            "peak_speed": metrics.maximum("speed", "rad/s"),
            "effort": metrics.rms("voltage", "V"),
            "jitter": metrics.rms_change(["voltage"], "V"),
        }
