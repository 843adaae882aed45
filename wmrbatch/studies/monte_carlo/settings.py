"""The settings that every command that simulates has."""

import dataclasses
from typing import Any, Literal

from wmrbatch.core.parameters import Parameters, number
from wmrbatch.engine.batch import Engine, EngineName

MAX_ROLLOUTS = 10**9


class RunSettings(Parameters):
    """How many rollouts, on what noise and spread, and where they run."""

    rollouts: int = number(at_least=1, at_most=MAX_ROLLOUTS)
    seed: int = number(at_least=0, at_most=2**32 - 1)
    precision: Literal[32, 64]
    keep: int | None = number(at_least=0)
    report: bool
    backend: Literal["local", "ray"]
    engine: EngineName = "auto"
    sampling: Literal["random", "lhs", "sobol"]
    vary: dict[str, Any] = dataclasses.field(default_factory=dict)

    def make_engine(self) -> Engine:
        """The engine that these settings ask for."""
        if self.backend == "ray":
            from wmrbatch.engine.ray_backend import ray_backend

            return Engine(self.precision, ray_backend(), self.engine)
        return Engine(self.precision, name=self.engine)
