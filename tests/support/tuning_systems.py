"""Systems whose best gains and stability limits are known in closed form."""

from typing import Literal

import jax.numpy as jnp
import numpy as np

import wmrbatch
from wmrbatch import InputError, Parameters, System, SystemParameters, metrics, number


class BowlGains(Parameters):
    a: float = number("V/m", default=0.5, role="gain")
    b: float = number(default=0.5, at_least=0, role="gain")
    notch: int = number(default=0, at_least=0)
    shape: Literal["blunt", "sharp"] = "sharp"


class Bowl(System):
    """miss = (y − target)² + (b − 2)², where y = a + N(0, sigma²): least at a = target, b = 2."""

    class Params(SystemParameters):
        sim_time: float = number("s", default=1.0, above=0)
        time_step: float = number("s", default=1.0, above=0)
        target: float = 3.0
        sigma: float = number(default=0.5, at_least=0)
        wall: float = 3.0
        cliff: float = 1e3  # a larger `a` diverges
        most_b: float = 1e3  # a stability condition
        lead: float = 0.0  # shapes the reference, and may not lie in (1, 2)
        spare: float = 0.0
        controller: BowlGains

    def reference(self, p, times):
        if 1 < p.lead < 2:
            raise InputError("lead: no such path.")
        return {"lead": np.full(len(times), p.lead)}

    def init(self, p):
        return 0.0

    def step(self, p, state, tick):
        gains = p.controller
        y = gains.a + tick.reference["lead"] + tick.normal(p.sigma)
        miss = (y - p.target) ** 2 + (gains.b - 2) ** 2
        miss += (gains.notch - 1) ** 2 - 1 + (gains.shape == "blunt")
        return jnp.where(gains.a > p.cliff, jnp.nan, 0.0), {"y": y, "miss": miss, "b": gains.b}

    def metrics(self, p):
        return {
            "miss": metrics.final("miss", "m²"),
            "y": metrics.final("y", "m"),
            "energy": metrics.final(lambda row: row["y"] ** 2 + (row["b"] - 2) ** 2),
            "room": metrics.final(lambda row: p.wall - row["y"], "m").desirable(),
            "crash": metrics.final("y").event(lambda y: y > p.wall),
        }

    def constraints(self, p):
        return {"b < most_b": p.controller.b - p.most_b}


class Integrator(System):
    """x ← x − drive · k · x + noise. Stable for drive · k < 2, or < 1 with a step of delay."""

    class Params(SystemParameters):
        sim_time: float = number("s", default=200.0, above=0)
        time_step: float = number("s", default=1.0, above=0)
        k: float = number(default=0.1, role="gain")
        drive: float = number(default=1.0, role="plant")
        delay_steps: int = number(default=0, at_least=0, role="delay")

    def init(self, p):
        return 1.0, jnp.zeros(p.delay_steps)

    def step(self, p, state, tick):
        x, waiting = state
        command = jnp.clip(-p.k * x, -5.0, 5.0)
        waiting = jnp.append(waiting, command)
        return (x + p.drive * waiting[0] + tick.normal(0.3), waiting[1:]), {"x": x, "u": command}

    def metrics(self, p):
        return {
            "variance": metrics.mean(lambda row: row["x"] ** 2),
            "jitter": metrics.rms_change(["u"]),
        }


def tune_bowl(tune=None, **settings):
    options = {"space.controller": {"a": [0, 10], "b": [0, 10]}, "trials": 192, **(tune or {})}
    return wmrbatch.tune(**{"system": Bowl, "keep": 0, "report": False, **settings}, tune=options)


def winner(result):
    """The search's winner, by the last part of each key."""
    entries = result.info["tuning"]["parameters"]
    return {entry["key"].rpartition(".")[2]: entry["tuned"] for entry in entries}
