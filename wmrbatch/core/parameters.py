"""Typed parameters: frozen dataclasses that are JAX pytrees and know their units and ranges.

A `float` field is data: it can differ between rollouts, and changing it never recompiles. An
`int`, `bool` or `Literal` field is structure: the step may branch on it in plain Python.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, dataclass_transform

import jax

Scalar: TypeAlias = float | jax.Array
"""One number of one robot: a float in a configuration, a traced array in a rollout."""

Role = Literal["plant", "gain", "delay", "lateness", "history", "rate", "period", "reference"]
"""What a parameter is to the studies and the engine.

The stress test tries a `plant` at ±20%, grows each `gain`, and adds a step to a `delay`. A step
looks back by a `lateness`, in seconds, and the engine makes each `history` long enough for that.
A task that does not run in every step has a `rate` or a `period`, which margins allow for.
A `reference` shapes the reference, even where a slight change of it does not.
"""

P = TypeVar("P")

_FARTHEST = 1e8  # m; beyond any map projection


@dataclasses.dataclass(frozen=True)
class Spec:
    """What is known about a field besides its type."""

    unit: str = ""
    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    role: Role | None = None
    assumed: bool = False  # its default is a guess, not a measurement
    axis: int | None = None  # 0 or 1 for a world coordinate; see `System.origin`

    def allows(self, value: Any) -> Any:
        """Whether the value, or each of an array of values, is in range."""
        return (value > self.above) & (value >= self.at_least) & (value <= self.at_most)

    def describe_range(self) -> str:
        """The range in words, such as 'at least 0 and at most 1'."""
        limits = {"above": self.above, "at least": self.at_least, "at most": self.at_most}
        return " and ".join(f"{words} {x:.12g}" for words, x in limits.items() if math.isfinite(x))


def number(
    unit: str = "",
    *,
    default: Any = dataclasses.MISSING,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    role: Role | None = None,
    assumed: bool = False,
    axis: int | None = None,
) -> Any:
    """Declare a numeric field with its unit and its valid range."""
    if axis is not None:
        at_least, at_most = max(at_least, -_FARTHEST), min(at_most, _FARTHEST)
    spec = Spec(unit, above, at_least, at_most, role, assumed, axis)
    return dataclasses.field(default=default, metadata={"spec": spec})


def optional(unit: str = "", **spec: Any) -> Any:
    """A `number` that is null unless it is set."""
    return number(unit, default=None, **spec)


class Field(NamedTuple):
    """A field's type, with `None` and `jax.Array` taken out of any union, and its `Spec`."""

    kind: Any
    optional: bool
    required: bool
    spec: Spec


def fields(cls: type) -> dict[str, Field]:
    """The fields of a parameter class, by name."""
    return _fields(cls)


@functools.cache
def _fields(cls: type) -> dict[str, Field]:
    hints = typing.get_type_hints(cls)
    return {
        field.name: Field(
            *plain_type(hints[field.name]),
            required=field.default is field.default_factory is dataclasses.MISSING,
            spec=field.metadata.get("spec", Spec()),
        )
        for field in dataclasses.fields(cls)
    }


def plain_type(hint: Any) -> tuple[Any, bool]:
    """The type that a configuration gives for this hint, and whether it may be null."""
    if typing.get_origin(hint) not in (types.UnionType, typing.Union):
        return hint, False
    members = typing.get_args(hint)
    kinds = [member for member in members if member not in (types.NoneType, jax.Array)]
    return kinds[0] if len(kinds) == 1 else Any, types.NoneType in members


def _register(cls: type, keyword_only: bool) -> None:
    dataclasses.dataclass(frozen=True, kw_only=keyword_only)(cls)
    static = [
        name
        for name, field in fields(cls).items()
        if field.kind in (int, bool, str) or typing.get_origin(field.kind) is Literal
    ]
    data = [name for name in fields(cls) if name not in static]
    jax.tree_util.register_dataclass(cls, data_fields=data, meta_fields=static)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(number,))
class Parameters:
    """Base of a section of the configuration. Subclasses list typed fields, as a dataclass does."""

    def __init_subclass__(cls) -> None:
        _register(cls, keyword_only=True)


@dataclass_transform(frozen_default=True, field_specifiers=(number,))
class Vector:
    """Base of a few named numbers that a configuration writes as a list, such as a pose."""

    def __init_subclass__(cls) -> None:
        _register(cls, keyword_only=False)

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in fields(type(self)))


class Leaf(NamedTuple):
    """One scalar setting inside a tree of parameters."""

    value: Any
    kind: Any
    spec: Spec


def leaves(tree: Any) -> dict[str, Leaf]:
    """Every scalar setting by its dotted key, such as `robot.slip_r` or `planner.waypoints.0.x`."""
    found: dict[str, Leaf] = {}

    def visit(key: str, value: Any, kind: Any, spec: Spec) -> None:
        if isinstance(value, Parameters | Vector):
            for name, field in fields(type(value)).items():
                visit(f"{key}{name}.", getattr(value, name), field.kind, field.spec)
        elif isinstance(value, tuple):
            for index, item in enumerate(value):
                visit(f"{key}{index}.", item, plain_type(typing.get_args(kind)[0])[0], spec)
        else:
            found[key[:-1]] = Leaf(value, kind, spec)

    visit("", tree, type(tree), Spec())
    return found


def replace(tree: P, values: Mapping[str, Any]) -> P:
    """A copy with the settings under these dotted keys replaced. Values may be traced."""
    for key, value in values.items():
        tree = _replace_one(tree, key.split("."), value)
    return tree


def _replace_one(node: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    name, *rest = path
    if isinstance(node, tuple):
        index = int(name)
        return (*node[:index], _replace_one(node[index], rest, value), *node[index + 1 :])
    return dataclasses.replace(node, **{name: _replace_one(getattr(node, name), rest, value)})
