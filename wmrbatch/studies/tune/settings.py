"""The keys of conf/tune.yaml."""

from typing import Any, Literal

from wmrbatch.core.parameters import Parameters, number
from wmrbatch.studies.monte_carlo.settings import RunSettings

MAX_ROLLOUTS = 10**6  # of any one set: tuning holds them in memory

SamplerName = Literal["cmaes", "tpe", "nsga2", "qmc", "random"]


class Required(Parameters):
    """The margins that gains must have. What is null is not asked for."""

    gain: float | None = number(at_least=1)
    sensitivity: float | None = number(above=1)
    delay: float | None = number("steps", at_least=0)


class Options(Parameters):
    """What to tune for, and how to search."""

    objective: Any
    risk: str
    limits: dict[str, Any]
    space: dict[str, Any]
    only: Any
    scenarios: Any
    moves: Any
    unseen: Any
    robust: bool
    margins: Required
    sampler: SamplerName | None
    trials: int | None = number(at_least=1, at_most=10**6)
    timeout: float | None = number("s", above=0)
    rollouts: int | None = number(at_least=1, at_most=MAX_ROLLOUTS)
    population: int | None = number(at_least=4, at_most=4096)
    storage: str | None
    study: str


class Settings(RunSettings):
    """The settings of a tuning."""

    tune: Options


def as_list(raw: Any) -> list[Any]:
    """A setting that takes none, one or a list."""
    return [] if raw is None else raw if isinstance(raw, list) else [raw]
