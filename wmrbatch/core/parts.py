"""What passes between `sense`, `control` and `actuate`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from wmrbatch.core.metrics import Signals
from wmrbatch.errors import InputError


class Row(NamedTuple):
    """One pass round the loop."""

    plant: Any
    inputs: Signals
    outputs: Signals
    next_plant: Any


class _Halves(NamedTuple):
    plant: Any
    controller: Any


class LoopState(_Halves):
    """The plant and the controller's memory, each a NamedTuple.

    Their fields read and replace as its own, so a subclass's `step` can say `state.robot`.
    """

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plant if name in self.plant._fields else self.controller, name)

    def _replace(self, /, **changes: Any) -> "LoopState":  # type: ignore[override]
        plant = changes.pop("plant", self.plant)
        controller = changes.pop("controller", self.controller)
        plant = plant._replace(**{x: changes.pop(x) for x in plant._fields if x in changes})
        return LoopState(plant, controller._replace(**changes))


class Plan(Mapping[str, Any]):
    """A row of the reference, for `control`. What it reads becomes an input, `<name>_ref`."""

    def __init__(self, row: Signals) -> None:
        self._row = row
        self._read: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        return self._read.setdefault(name, self._row[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._row)

    def __len__(self) -> int:
        return len(self._row)

    def as_inputs(self) -> dict[str, Any]:
        """The columns read so far."""
        return {f"{name}_ref": value for name, value in self._read.items() if name != "t"}


def halves(system: Any, state: Any) -> tuple[Any, Any]:
    """The plant and the memory in a state."""
    if not (isinstance(state, tuple) and len(state) == 2):
        raise InputError(f"{type(system).__name__}.init must return (plant, memory).")
    return state


def like(state: Any, plant: Any, memory: Any) -> Any:
    """The pair, in the same kind of tuple as `state`."""
    return type(state)(plant, memory) if hasattr(state, "_fields") else (plant, memory)


def checked_control(system: Any, returned: Any) -> tuple[Any, Signals]:
    """What `control` returned, if that is its memory and all its outputs."""
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping):
        _require(system, "control", "outputs", returned[1])
        return returned
    raise InputError(f"{type(system).__name__}.control must return (memory, {{output: value}}).")


def declared(system: Any, inputs: Signals, outputs: Signals) -> dict[str, Any]:
    """The controller's inputs and outputs, as signals."""
    _require(system, "sense", "inputs", inputs)
    for name in inputs.keys() - system.inputs.keys() - system.simulated_inputs.keys():
        raise InputError(f"{type(system).__name__}.sense gives '{name}'; add it to `inputs`.")
    return {x: inputs[x] for x in system.inputs} | {x: outputs[x] for x in system.outputs}


def _require(system: Any, method: str, table: str, given: Any) -> None:
    if not isinstance(given, Mapping) or getattr(system, table).keys() - given.keys():
        names = ", ".join(getattr(system, table))
        raise InputError(
            f"{type(system).__name__}.{method} must give its {table} by name: {names}."
        )
