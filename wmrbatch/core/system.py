"""The contract between a closed loop and the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np

from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Views

Reference: TypeAlias = Mapping[str, np.ndarray]


class SystemParameters(Parameters):
    """Base of a system's top-level parameters: what every closed loop has."""

    sim_time: float = number("s", above=0)
    time_step: float = number("s", above=0)
    noise_scale: float = number(default=1.0, at_least=0)


class System(ABC):
    """A closed loop, written for one robot with scalar fields. The engine batches it.

    Set `Params` and write `init`, `step` and `metrics`; the rest is optional. Methods marked
    "traced" see JAX values in place of floats, so they use `jax.numpy` and cannot branch on them.
    """

    Params: ClassVar[type[SystemParameters]]
    units: ClassVar[Mapping[str, str]] = {}  # of the signals, by name
    defaults: ClassVar[str | None] = None  # the built-in configuration that it starts from
    spellings: ClassVar[tuple[str, ...]] = ()  # other programs' files that it reads

    @abstractmethod
    def init(self, params: Any) -> Any:
        """Traced. The state at time zero: any pytree, such as a NamedTuple of numbers."""

    @abstractmethod
    def step(self, params: Any, state: Any, tick: Tick) -> tuple[Any, Signals]:
        """Traced. The next state, and this row's scalar signals by name.

        A signal whose name starts with an underscore is for the metrics and is not stored.
        """

    @abstractmethod
    def metrics(self, params: Any) -> Mapping[str, Metric]:
        """Traced. What to measure, by name; the first is the headline."""

    def complete(self, params: Any) -> Any:
        """Traced. Fill in the settings left null, such as what an estimator believes.

        It runs before the draws of `vary.*` are applied, so these do not change a belief.
        """
        return params

    def diverged(self, params: Any, state: Any) -> Any:
        """Traced. Whether the last state has blown up; the engine also catches NaN and overflow."""
        return False

    def reference(self, params: Any, times: np.ndarray) -> Reference:
        """What all rollouts follow: columns with a value per time, computed once with NumPy.

        Raises `InputError` for parameters that make no sense together.
        """
        return {}

    def constraints(self, params: Any) -> Mapping[str, Scalar]:
        """Conditions on the gains, as {description: value that must be negative}.

        Breaking one gives a warning, and tuning stays inside them.
        """
        return {}

    def warnings(self, params: Any, reference: Reference) -> list[str]:
        """What the user should know before trusting a run with these parameters."""
        return []

    def origin(self, params: Any) -> tuple[float, float]:
        """A world point near the action, so that float32 keeps its digits far from (0, 0).

        The engine subtracts it from every parameter that has an `axis`, before `reference` and
        `step` see them, and adds it back to the signals x, y, x_ref, y_ref, x_est and y_est.
        """
        return 0.0, 0.0

    def views(self, params: Any) -> Views:
        """What the report draws."""
        return Views()

    def translate(self, settings: dict[str, Any]) -> dict[str, Any]:
        """One file's settings, with any spellings of this system's own turned into its keys."""
        return settings

    def implied(self, settings: dict[str, Any]) -> dict[str, Any]:
        """What a problem file means by leaving keys out, where that is not our default."""
        return {}

    # Equal systems share compiled code.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and (other is self or not (vars(self) or vars(other)))

    def __hash__(self) -> int:
        return hash(type(self))
