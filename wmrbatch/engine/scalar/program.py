"""The scalar program: a list of pure operations, in which a value is its operation's place.

    constant  memory  table  lookup             numbers, and arrays of them
    add sub mul div neg abs min max             min and max pass NaN on
    lt le gt ge eq ne  select                   select(condition, if true, if false)
    and or xor not shl shr  convert  bitcast    integers wrap round
    sqrt floor ceil rint  call                  call is a function of the C library
    counter carry loop result column            loops

An operation is never given an argument for which C or LLVM leaves it undefined. The list has no
blocks: each operation knows what it `varies` with, so a printer puts it in the outermost loop that
it can be in.
"""

import statistics
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

LANE, ROW = 1, 2
"""What a value can vary with: the rollout, and the row. Each loop has one of the higher bits."""

TYPES = ("bool", "int32", "uint32", "int64", "uint64", "float32", "float64")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_MOST_OPERATIONS = 400_000  # as built, with the elements of tables
_ON_CONSTANTS: Mapping[str, Any] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs},
    **{"min": np.minimum, "max": np.maximum, "sqrt": np.sqrt, "floor": np.floor, "rint": np.rint},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "and": np.bitwise_and, "or": np.bitwise_or},
    **{"xor": np.bitwise_xor, "not": np.invert, "convert": lambda x: x},
}
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1}  # as the second argument


class Unsupported(Exception):
    """What a step does that the scalar program cannot, worded to follow 'it'."""


class Op(NamedTuple):
    """One operation. That of an array has the type of its elements."""

    name: str
    type: str
    args: tuple[int, ...] = ()
    data: Any = None  # a constant's value, the name of a memory or a function, a `Body` or a place
    varies: int = 0


class Body(NamedTuple):
    """A loop. It makes so many `passes`, or goes on while `condition` holds in any lane."""

    counter: int
    carries: tuple[int, ...]
    firsts: tuple[int, ...]
    nexts: tuple[int, ...]
    columns: tuple[int, ...] = ()  # values that are kept from each pass
    passes: int = 0
    condition: int | None = None


Ops: TypeAlias = Mapping[int, Op]


class Builder:
    """Collects operations. Equal ones are shared, and those on constants are done at once."""

    def __init__(self) -> None:
        self.ops: dict[int, Op] = {}
        self._known: dict[tuple[Any, ...], int] = {}
        self._loop_bit = ROW

    def add(self, name: str, kind: str, *args: int, data: Any = None, varies: int = 0) -> int:
        """The value of an operation, taken as it is."""
        key = name, kind, args, repr(data), varies  # as text, 0.0 is not −0.0, and NaN is NaN
        if key not in self._known:
            if kind not in TYPES:
                raise Unsupported(f"computes in {kind}")
            if len(self.ops) > _MOST_OPERATIONS:
                raise Unsupported("works on arrays that are too large to write out")
            for arg in args:
                varies |= self.ops[arg].varies
            self._known[key] = len(self.ops)
            self.ops[len(self.ops)] = Op(name, kind, args, data, varies)
        return self._known[key]

    def constant(self, value: Any, kind: str) -> int:
        """A number, rounded to this type."""
        with np.errstate(all="ignore"):
            return self.add("constant", kind, data=np.asarray(value).astype(kind).item())

    def value_of(self, value: int) -> Any:
        """The number, if this is a constant."""
        return self.ops[value].data if self.ops[value].name == "constant" else None

    def apply(self, name: str, *args: int, kind: str | None = None) -> int:
        """The value of an arithmetic or logical operation."""
        given = self.ops[args[-1]].type
        kind = kind or ("bool" if name in COMPARISONS else given)
        known = [self.value_of(arg) for arg in args]
        if name == "select" and (known[0] is not None or args[1] == args[2]):
            return args[1] if known[0] else args[2]
        if name in _ON_CONSTANTS and None not in known:
            with np.errstate(all="ignore"):
                return self.constant(_ON_CONSTANTS[name](*np.array(known, given)), kind)
        if name in COMPARISONS and args[0] == args[1] and not given.startswith("float"):
            return self.constant(name in ("le", "ge", "eq"), "bool")
        if name in ("add", "mul") and known[0] == _NEUTRAL[name]:
            return args[1]
        if known[-1] == _NEUTRAL.get(name, np.nan) or (name == "convert" and kind == given):
            return args[0]
        return self.add(name, kind, *args)

    def memory(self, name: str, kind: str, size: int, varies: int) -> list[int]:
        """The elements of an array that the program is given."""
        array = self.add("memory", kind, data=name, varies=varies)
        return self.elements(array, size)

    def elements(self, array: int, size: int) -> list[int]:
        """The values in an array."""
        kind = self.ops[array].type
        return [self.add("lookup", kind, array, self.constant(k, "int32")) for k in range(size)]

    def source(self, value: int) -> tuple[int, int] | None:
        """The array and the place, if the value is just an element of an array."""
        op = self.ops[value]
        place = self.value_of(op.args[1]) if op.name == "lookup" else None
        return None if place is None else (op.args[0], place)

    def lookup(self, values: Sequence[int], index: int) -> int:
        """`values[index]`, for an int32 index that is in range."""
        kind, place = self.ops[values[0]].type, self.value_of(index)
        if place is not None or len(set(values)) == 1:
            return values[place or 0]
        if kind == "bool":  # a vector of them has no addresses
            numbers = [self.apply("convert", value, kind="int32") for value in values]
            return self.apply("ne", self.lookup(numbers, index), self.constant(0, "int32"))
        sources = [self.source(value) or (-1, 0) for value in values]
        array = statistics.mode(array for array, _ in sources)
        others = [k for k, source in enumerate(sources) if source[0] != array]
        if array < 0 or len(others) > len(values) // 8:
            return self.add("lookup", kind, self.add("table", kind, *values), index)
        # Nearly all are in memory already, so the code need not grow with their number.
        places = [place if own == array else 0 for own, place in sources]
        moved = index
        if places != list(range(len(values))):
            moved = self.lookup([self.constant(place, "int32") for place in places], index)
        found = self.add("lookup", kind, array, moved)
        for k in others:
            found = self.apply(
                "select", self.apply("eq", index, self.constant(k, "int32")), values[k], found
            )
        return found

    def open_loop(self, firsts: Sequence[int]) -> tuple[int, list[int]]:
        """A new loop's counter, and the values that it carries."""
        self._loop_bit *= 2
        return self.add("counter", "int32", varies=self._loop_bit), [
            self.add("carry", self.ops[first].type, data=place, varies=self._loop_bit | LANE)
            for place, first in enumerate(firsts)
        ]

    def close_loop(self, body: Body) -> tuple[list[int], list[int]]:
        """The carried values after the loop, and an array for each of its columns."""
        condition = () if body.condition is None else (body.condition,)
        parts = *body.firsts, *body.nexts, *body.columns, *condition, *body.carries, body.counter
        loop = self.add("loop", "bool", *parts, data=body)
        outside = self.ops[loop].varies & ~self.ops[body.counter].varies | LANE
        self.ops[loop] = self.ops[loop]._replace(varies=outside)
        results, columns = (
            [self.add(name, self.ops[x].type, loop, data=place) for place, x in enumerate(values)]
            for name, values in (("result", body.carries), ("column", body.columns))
        )
        return results, columns


def needed(ops: Ops, wanted: Iterable[int], done: Container[int] = ()) -> list[int]:
    """The values that lead to these and are not `done`, in an order that they can be made in."""
    found: set[int] = set()
    waiting = list(wanted)
    while waiting:
        if (value := waiting.pop()) not in found and value not in done:
            found.add(value)
            waiting += ops[value].args
    return sorted(found)


def ready(ops: Ops, wanted: Iterable[int], done: Container[int], within: int) -> list[int]:
    """Those of the `needed` values that vary with nothing but `within`."""
    return [value for value in needed(ops, wanted, done) if not ops[value].varies & ~within]
