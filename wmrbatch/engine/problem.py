"""A system with its parameters: everything that one simulation needs except noise."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import jax
import numpy as np

from wmrbatch.core.metrics import Metric
from wmrbatch.core.parameters import Leaf, leaves, replace
from wmrbatch.core.path import path_table
from wmrbatch.core.system import Reference, System
from wmrbatch.engine import diagnosis
from wmrbatch.errors import InputError

Columns: TypeAlias = Mapping[str, np.ndarray]
"""Arrays of equal length, by dotted key or by name."""

MAX_ROWS = 5_000_000
_MOST_LATE = 1000  # steps
TIMING_KEYS = ("sim_time", "time_step")
_WORLD_SIGNALS = {
    name + kind: axis for axis, name in enumerate("xy") for kind in ("", "_ref", "_est", "_meas")
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A system and its parameters as they were asked for, nulls included."""

    system: System
    asked: Any
    loops: dict[Any, Any] = field(default_factory=dict, repr=False)  # its variants share them
    _structural: dict[str, bool] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def derived(self) -> dict[str, Any]:
        """What the system has sized from the rest, by dotted key."""
        with diagnosis.explained(self.system):
            values = self.system.derived(self.asked)
        return {key: x for key, x in values.items() if _is_open(_select(self.asked, key))}

    @cached_property
    def given(self) -> Any:
        """The parameters with those values. Only beliefs, and what is switched off, are null."""
        return replace(self.asked, self.derived)

    @cached_property
    def params(self) -> Any:
        """The parameters with every default belief filled in."""
        with diagnosis.explained(self.system):
            return self.system.complete(self.given)

    @cached_property
    def leaves(self) -> dict[str, Leaf]:
        """Every scalar parameter by its dotted key."""
        return leaves(self.params)

    @property
    def gains(self) -> dict[str, Any]:
        """The parameters that the system calls gains, and that have a value."""
        marked = {key: x.value for key, x in self.leaves.items() if x.spec.role == "gain"}
        return {key: value for key, value in marked.items() if value is not None}

    @cached_property
    def structure(self) -> Any:
        """All of the given parameters but their floats, with each history long enough."""
        return jax.tree.structure(replace(self.given, self._histories))

    @cached_property
    def _lateness(self) -> dict[str, float]:
        return {k: x.value or 0.0 for k, x in self.leaves.items() if x.spec.role == "lateness"}

    @cached_property
    def _histories(self) -> dict[str, int]:
        """There is room to spare, so that a spread or a search seldom needs another length."""
        least = self._history_for(
            1.5 * max(self._lateness.values(), default=0) + self.params.time_step
        )
        return {
            k: max(x.value or 0, least) for k, x in self.leaves.items() if x.spec.role == "history"
        }

    def _history_for(self, lateness: float) -> int:
        return 4 * math.ceil((lateness / self.params.time_step + 2) / 4)

    def with_history_for(self, *values: Columns) -> "Problem":
        """The problem with histories that are long enough for these values too."""
        longest = max((x[k].max() for x in values for k in x.keys() & self._lateness), default=0)
        steps = self._history_for(longest)
        return self.replace({key: steps for key, own in self._histories.items() if own < steps})

    @cached_property
    def metrics(self) -> Mapping[str, Metric]:
        """The system's metrics, for their names, units and directions."""
        return diagnosis.checked_metrics(self.system, self.params)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each row, in seconds."""
        sim_time, time_step = self.params.sim_time, self.params.time_step
        steps = sim_time / time_step
        if steps > MAX_ROWS:
            raise InputError(
                f"sim_time={sim_time:g} at time_step={time_step:g} is {steps:.3g} steps; the limit "
                f"is {MAX_ROWS:,}. Lower sim_time or raise time_step."
            )
        if steps < 1:
            raise InputError(f"time_step={time_step:g} is longer than sim_time={sim_time:g}.")
        for key, time in self._lateness.items():
            if time > _MOST_LATE * time_step:
                raise InputError(
                    f"{key}={time:g} s is over {_MOST_LATE:,} steps. Is it given in seconds?"
                )
        return np.arange(round(steps) + 1) * time_step

    @cached_property
    def local(self) -> Any:
        """The given parameters, with world coordinates measured from the system's origin."""
        if not any(self._origin):
            return self.given
        return replace(self.given, self.to_local(self._set))

    @cached_property
    def _set(self) -> dict[str, Any]:
        """The values that were given and are not null."""
        return {k: leaf.value for k, leaf in self._given_leaves.items() if leaf.value is not None}

    @cached_property
    def _given_leaves(self) -> dict[str, Leaf]:
        return leaves(self.given)

    @cached_property
    def reference(self) -> Reference:
        """The system's reference in local coordinates, a row per time."""
        with diagnosis.explained(self.system):
            return self.system.reference(self.system.complete(self.local), self.times)

    @cached_property
    def path(self) -> np.ndarray:
        """The table of `tick.path` in local coordinates, padded so that few sizes occur."""
        with diagnosis.explained(self.system):
            table = path_table(self.system.path_points(self.system.complete(self.local)))
        return np.pad(table, (0, 2 ** (len(table) - 1).bit_length() - len(table)))

    @cached_property
    def for_margins(self) -> "Problem":
        """The problem in whose run the operating points lie."""
        changes = self.system.for_margins(self.params)
        return Problem(self.system, replace(self.given, changes), self.loops) if changes else self

    @cached_property
    def _origin(self) -> tuple[float, float]:
        return self.system.origin(self.params)

    def to_local(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Parameter values, with world coordinates measured from the system's origin."""
        return {
            key: value
            if (axis := self.leaves[key].spec.axis) is None
            else value - self._origin[axis]
            for key, value in values.items()
        }

    def to_world(self, signals: Columns) -> dict[str, np.ndarray]:
        """Signals with positions measured from the world's origin again."""
        offsets = {name: np.float64(self._origin[axis]) for name, axis in _WORLD_SIGNALS.items()}
        return {name: x + offsets[name] if offsets.get(name) else x for name, x in signals.items()}

    def replace(self, values: Mapping[str, Any]) -> "Problem":
        """The problem as if these dotted keys had been set on the command line."""
        if not values:
            return self
        # A key inside a section that was left null needs that section's default around it.
        null = [k for k, x in self._given_leaves.items() if x.value is None] + list(self.derived)
        entered = [section for section in null if any(k.startswith(f"{section}.") for k in values)]
        defaults = {section: _select(self.params, section) for section in entered}
        return Problem(self.system, replace(self.asked, {**defaults, **values}), self.loops)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.system, self.asked)  # the caches hold closures

    def with_places_for(self, values: Mapping[str, Any]) -> "Problem":
        """The problem with a number at each of these keys, for a batch's own values to replace."""
        null = {key: x for key, x in values.items() if key not in self._set}
        return self.replace(
            {k: float(x[0]) if isinstance(x, np.ndarray) else 1.0 for k, x in null.items()}
        )

    def with_fixed_sizes(self) -> "Problem":
        """The same problem, in which what was derived no longer follows other settings."""
        return Problem(self.system, self.given, self.loops) if self.derived else self

    def with_fixed_beliefs(self) -> "Problem":
        """The same problem, in which changing the plant no longer changes what is believed."""
        return Problem(self.system, self.params, self.loops)

    def warnings(self) -> list[str]:
        """What the user should know before trusting a run of this problem."""
        broken = [text for text, x in self.system.constraints(self.params).items() if x >= 0]
        found = [f"the gains break the stability condition {text}." for text in broken]
        return found + self.system.warnings(self.system.complete(self.local), self.reference)

    def is_structural(self, key: str) -> bool:
        """Whether rollouts that differ in this parameter need their own code or reference."""
        if key not in self._structural:
            _, kind, spec = self.leaves[key]
            fixed = kind is not float or key in TIMING_KEYS or spec.role == "reference"
            self._structural[key] = fixed or self._shapes_reference(key)
        return self._structural[key]

    def _shapes_reference(self, key: str) -> bool:
        try:
            value = self.leaves[key].value or 0.0
            # Derived values are rounded, so a slight nudge would not show in them.
            if self.derived and any(
                x != self.derived[k]
                for k, x in self.replace({key: 0.8 * value or 0.1}).derived.items()
            ):
                return True
            nudged = self.replace({key: value + 1.234e-4})
            moved = {**nudged.reference, "": nudged.path}
        except InputError:
            return True
        own = {**self.reference, "": self.path}
        return any(not np.array_equal(moved[name], x) for name, x in own.items())

    def split(self, points: Columns) -> Iterator[tuple[np.ndarray, "Problem", Columns]]:
        """Group points that can share a batch: (their indices, their problem, what differs)."""
        structural = [key for key in points if self.is_structural(key)]
        groups: dict[tuple[Any, ...], list[int]] = {}
        for index, values in enumerate(zip(*(points[k].tolist() for k in structural), strict=True)):
            groups.setdefault(values, []).append(index)
        count = len(next(iter(points.values()), [None]))
        for values, members in (groups or {(): list(range(count))}).items():
            rest = {key: column[members] for key, column in points.items() if key not in structural}
            group = self.replace(dict(zip(structural, values, strict=True)))
            yield np.array(members), group.with_places_for(rest), rest


def _is_open(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def _select(tree: Any, key: str) -> Any:
    for name in key.split("."):
        tree = tree[int(name)] if isinstance(tree, tuple) else getattr(tree, name)
    return tree
