"""The contract between a closed loop and the engine."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np

from wmrbatch.core import parts
from wmrbatch.core.advice import Advice
from wmrbatch.core.forms import Form
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.parts import Row
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Views

Reference: TypeAlias = Mapping[str, np.ndarray]
OperatingPoint: TypeAlias = Mapping[str, float]
"""The time `t` in the noise-free run, and any dotted keys that differ in that run."""


class Infeasible(str):
    """A warning that no gains can do what the problem asks. It leads every result."""


class SystemParameters(Parameters):
    """Base of a system's top-level parameters: what every closed loop has."""

    sim_time: float = number("s", above=0)
    time_step: float = number("s", above=0)
    noise_scale: float = number(default=1.0, at_least=0)


class System(ABC):
    """A closed loop, written for one robot with scalar fields. The engine batches it.

    Set `Params`, and write `init`, `metrics` and either `step` or its three parts, `sense`,
    `control` and `actuate`; the rest is optional. Methods marked "traced" see JAX values in place
    of floats, so they use `jax.numpy` and cannot branch on them.
    """

    Params: ClassVar[type[SystemParameters]]
    units: ClassVar[Mapping[str, str]] = {}  # of the signals, by name
    inputs: ClassVar[Mapping[str, str]] = {}  # what `control` gets on a robot, with units
    outputs: ClassVar[Mapping[str, str]] = {}  # what it sends to the motors, with units
    optional_inputs: ClassVar[tuple[str, ...]] = ()  # an export has them only if it reads them
    # What else `sense` hands to `control`, and why. A robot has their noise-free, nominal values.
    simulated_inputs: ClassVar[Mapping[str, str]] = {}
    believed_start: ClassVar[str | None] = None  # the pose that an export's `reset` replaces
    heading: ClassVar[str | None] = None  # the state with which the frame of the margins turns
    defaults: ClassVar[str | None] = None  # the built-in configuration that it starts from
    spellings: ClassVar[tuple[str, ...]] = ()  # other programs' files that it reads

    @abstractmethod
    def init(self, params: Any) -> Any:
        """Traced. The state at time zero: any pytree, such as a NamedTuple of numbers.

        A system in three parts gives a pair: the plant's state, and the controller's memory.
        """

    def step(self, params: Any, state: Any, tick: Tick) -> tuple[Any, Signals]:
        """Traced. The next state, and this row's scalar signals by name.

        A signal whose name starts with an underscore is for the metrics and is not stored.
        """
        plant, memory = parts.halves(self, state)
        plan = parts.Plan(tick.reference)

        inputs = self.sense(params, plant, tick)
        returned = self.control(params, memory, inputs, dataclasses.replace(tick, reference=plan))
        memory, outputs = parts.checked_control(self, returned)
        next_plant = self.actuate(params, plant, outputs, tick)

        signals = self.signals(params, Row(plant, inputs, outputs, next_plant), tick)
        wires = parts.declared(self, inputs, outputs)
        return parts.like(state, next_plant, memory), {**signals, **plan.as_inputs(), **wires}

    def sense(self, params: Any, plant: Any, tick: Tick) -> Signals:
        """Traced. The controller's `inputs`: measurements with their noise, and set-points."""
        raise NotImplementedError

    def control(self, params: Any, memory: Any, inputs: Signals, tick: Tick) -> tuple[Any, Signals]:
        """Traced. The next memory and the `outputs`, from beliefs and gains alone.

        This is what runs on the robot. Further entries among the outputs are for `signals`.
        """
        raise NotImplementedError

    def actuate(self, params: Any, plant: Any, outputs: Signals, tick: Tick) -> Any:
        """Traced. The plant one step later, under the controller's outputs."""
        raise NotImplementedError

    def signals(self, params: Any, row: Row, tick: Tick) -> Signals:
        """Traced. What to store and measure besides the controller's inputs and outputs."""
        return {}

    @abstractmethod
    def metrics(self, params: Any) -> Mapping[str, Metric]:
        """Traced. What to measure, by name; the first is the headline."""

    def chosen_units(self, params: Any) -> Mapping[str, str]:
        """The units of those signals whose unit is a setting."""
        return {}

    def memory_units(self, params: Any) -> Mapping[str, str]:
        """For an export: the units in the controller's memory, by dotted names with wildcards."""
        return {}

    def derived(self, params: Any) -> Mapping[str, Any]:
        """Values by dotted key for settings that are null or empty, from the problem's scales.

        It runs first, with NumPy, and a value for a setting that was given is passed over.
        """
        return {}

    def open_defaults(self, params: Any) -> Sequence[str]:
        """The keys whose default does not suit this problem, and gives way to `derived`."""
        return ()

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

    def path_points(self, params: Any) -> np.ndarray | None:
        """Rows of x and y, close together, for `tick.path`. Computed once, with NumPy."""
        return None

    def constraints(self, params: Any) -> Mapping[str, Scalar]:
        """Conditions on the gains, as {description: value that must be negative}.

        Breaking one gives a warning, and tuning stays inside them.
        """
        return {}

    def warnings(self, params: Any, reference: Reference) -> list[str]:
        """What the user should know before trusting a run with these parameters."""
        return []

    def operating_points(self, params: Any, reference: Reference) -> Mapping[str, OperatingPoint]:
        """Where to find the stability margins, by name. The loop should be near a steady state."""
        return {"at the end": {"t": params.sim_time}}

    def for_margins(self, params: Any) -> Mapping[str, Any]:
        """Changes by dotted key, for a problem whose own run has no steady state to offer."""
        return {}

    def advice(self, params: Any, reference: Reference) -> Advice:
        """What a tuning is to do where the user does not say, from the problem's own scales."""
        return Advice()

    def forms(self, params: Any) -> Sequence[Form]:
        """The gains as other programs ask for them, for summaries and exports."""
        return ()

    def origin(self, params: Any) -> tuple[float, float]:
        """A world point near the action, so that float32 keeps its digits far from (0, 0).

        The engine subtracts it from every parameter that has an `axis`, before `reference` and
        `step` see them, and adds it back to the signals x and y, and their _ref, _est and _meas.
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


def has_parts(system: System | type[System]) -> bool:
    """Whether its step is `sense`, `control` and `actuate`, and nothing else."""
    return getattr(system.step, "__func__", system.step) is System.step


def signal_units(system: System, params: Any) -> dict[str, str]:
    """The unit of each signal that has one."""
    given = system.inputs, system.outputs, system.units, system.chosen_units(params)
    tables = (x for x in given if isinstance(x, Mapping))
    return {name: unit for table in tables for name, unit in table.items() if isinstance(unit, str)}
