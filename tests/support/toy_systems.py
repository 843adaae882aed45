"""Systems with closed forms, which compile in a moment."""

import math
from typing import ClassVar, Literal

import jax.numpy as jnp

from wmrbatch import System, SystemParameters, metrics, number

ROWS = 11


class WalkParameters(SystemParameters):
    sim_time: float = number("s", default=1.0, above=0)
    time_step: float = number("s", default=0.1, above=0)
    drift: float = number("m", default=0.0)
    growth: float = number(default=1.0, at_least=0)
    sigma: float = number("m", default=1.0, at_least=0)
    wall: float = number("m", default=2.0)
    spare: float = number(default=0.0)
    sensor: Literal["none", "fitted"] = "none"


class Walk(System):
    """x ← growth · x + drift + N(0, sigma²): after k steps of growth 1, N(k drift, k sigma²)."""

    Params = WalkParameters
    units: ClassVar = {"x": "m", "heading": "rad"}

    def init(self, params):
        return 0.0

    def step(self, params, x, tick):
        heading = jnp.mod(0.01 * x, 2 * math.pi) - math.pi  # on either side of ±π
        signals = {"x": x, "heading": heading}
        if params.sensor == "fitted":
            signals["reading"] = 2 * x
        return params.growth * x + params.drift + tick.normal(params.sigma), signals

    def metrics(self, params):
        found = {
            "end": metrics.final("x", "m"),
            "margin": metrics.final(lambda row: params.wall - row["x"], "m").desirable(),
            "beyond": metrics.final("x").event(lambda x: x > params.wall),
        }
        if params.sensor == "fitted":
            found["last_reading"] = metrics.final("reading", "m")
        return found


class IshigamiParameters(SystemParameters):
    sim_time: float = number("s", default=1.0, above=0)
    time_step: float = number("s", default=1.0, above=0)
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0


class Ishigami(System):
    """Ishigami and Homma's function of a, b and c; and a + noise, with variances π²/3 and 1."""

    Params = IshigamiParameters

    def init(self, params):
        return 0.0

    def step(self, params, state, tick):
        value = jnp.sin(params.a) * (1 + 0.1 * params.c**4) + 7 * jnp.sin(params.b) ** 2
        return state, {"value": value, "noisy": params.a + tick.normal(1.0)}

    def metrics(self, params):
        return {"value": metrics.final("value"), "noisy": metrics.final("noisy")}
