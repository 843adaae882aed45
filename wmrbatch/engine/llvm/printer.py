"""Print scalar operations as LLVM instructions. Every value is a vector with a rollout per lane."""

import contextlib
import itertools
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from wmrbatch.engine.llvm.lowering import IN_REGISTERS
from wmrbatch.engine.scalar.program import LANE, Body, Op, Ops, ready

SCALARS = {"bool": "i1", "float32": "float", "float64": "double"}
SCALARS |= {f"{sign}int{bits}": f"i{bits}" for sign in ("", "u") for bits in (32, 64)}
# For floats, signed integers, and the rest. `contract` allows a fused multiply-add, and no more.
_INSTRUCTIONS = {
    "add": ("fadd contract", "add", "add"),
    "sub": ("fsub contract", "sub", "sub"),
    "mul": ("fmul contract", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"),
    "shr": ("", "ashr", "lshr"),
    **{name: ("", name, name) for name in ("and", "or", "xor", "shl")},
    **{x: (f"fcmp o{x}", f"icmp s{x}", f"icmp u{x}") for x in ("lt", "le", "gt", "ge")},
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "rint": "rint"}


class Array(NamedTuple):
    """Where an array is. Each element is a vector if it is `per_lane`, and else one number."""

    pointer: str
    per_lane: bool = True
    ring: tuple[str, int] | None = None  # the place of element 0, and the size


class Printer:
    """One function's instructions, with what they need outside it."""

    def __init__(self, ops: Ops, width: int) -> None:
        self.ops, self.width = ops, width
        self.lines: list[str] = []
        self.allocations: list[str] = []  # for the function's first block
        self.outside: dict[str, None] = {}  # tables, declarations and helpers
        self.scratch = 0  # bytes of %scratch in use
        self.names: dict[int, str] = {}  # of the values that have been printed
        self.arrays: dict[int | str, Array] = {}  # by value, and memories by name
        self._places: dict[
            int, tuple[list[Array], list[Array]]
        ] = {}  # a loop's carries and columns
        self._numbers = itertools.count()

    # Instructions

    def let(self, instruction: str) -> str:
        """Print an instruction that has a result, and give its name."""
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def vector(self, kind: str) -> str:
        """The LLVM type of a value."""
        return f"<{self.width} x {SCALARS[kind]}>"

    def intrinsic(self, name: str, result: str, *args: tuple[str, str]) -> str:
        """Call a function that is declared outside, on (type, value) pairs."""
        self.outside[f"declare {result} @{name}({', '.join(kind for kind, _ in args)})"] = None
        return self.let(f"call {result} @{name}({', '.join(' '.join(arg) for arg in args)})")

    def any_lane(self, flags: str) -> str:
        """Whether a vector of flags has a true one."""
        bits = self.let(f"bitcast {self.vector('bool')} {flags} to i{self.width}")
        return self.let(f"icmp ne i{self.width} {bits}, 0")

    def splat(self, kind: str, scalar: str) -> str:
        """One number in every lane."""
        vector = self.vector(kind)
        one = self.let(f"insertelement {vector} poison, {SCALARS[kind]} {scalar}, i32 0")
        everywhere = f"{self.vector('int32')} zeroinitializer"
        return self.let(f"shufflevector {vector} {one}, {vector} poison, {everywhere}")

    @contextlib.contextmanager
    def repeat(self, count: int | str, stride: int = 1) -> Iterator[str]:
        """What is printed within runs for an i32 from 0 to below `count`, and at least once."""
        n = next(self._numbers)
        self.lines += [f"br label %enter{n}", f"enter{n}:", f"br label %loop{n}", f"loop{n}:"]
        counter = self.let(f"phi i32 [0, %enter{n}], [%next{n}, %again{n}]")
        yield counter
        self.lines += [
            f"br label %again{n}",
            f"again{n}:",
            f"%next{n} = add i32 {counter}, {stride}",
        ]
        more = self.let(f"icmp slt i32 %next{n}, {count}")
        self.lines += [f"br i1 {more}, label %loop{n}, label %done{n}", f"done{n}:"]

    @contextlib.contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        """What is printed within is skipped unless an i1 is true."""
        n = next(self._numbers)
        self.lines += [f"br i1 {condition}, label %then{n}, label %after{n}", f"then{n}:"]
        with self.scope():
            yield
        self.lines += [f"br label %after{n}", f"after{n}:"]

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """The values that are printed within are forgotten afterwards."""
        before = dict(self.names)
        yield
        self.names = before

    # Memory

    def allocate(self, kind: str, size: int) -> Array:
        """An array of vectors. LLVM keeps a small one in registers."""
        name = f"%array{next(self._numbers)}"
        if size <= IN_REGISTERS:
            self.allocations.append(f"{name} = alloca [{size} x {self.vector(kind)}]")
        else:
            self.allocations.append(f"{name} = getelementptr i8, ptr %scratch, i64 {self.scratch}")
            self.scratch += size * self.width * (8 if kind.endswith("64") else 4)
        return Array(name)

    def address(self, array: Array, kind: str, index: int | str) -> str:
        """Of the element at an i32 index."""
        if array.ring:
            origin, size = array.ring
            index = self.let(f"urem i32 {self.let(f'add i32 {origin}, {index}')}, {size}")
        element = self.vector(kind) if array.per_lane else SCALARS[kind]
        return self.let(f"getelementptr {element}, ptr {array.pointer}, i32 {index}")

    def load(self, array: Array, kind: str, index: int | str = 0) -> str:
        """The element at an i32 index, as a vector."""
        address = self.address(array, kind, index)
        if array.per_lane:
            return self.let(f"load {self.vector(kind)}, ptr {address}, align 1")
        return self.splat(kind, self.let(f"load {SCALARS[kind]}, ptr {address}"))

    def store(self, array: Array, kind: str, value: str, index: int | str = 0) -> None:
        """Set the element at an i32 index."""
        address = self.address(array, kind, index)
        self.lines.append(f"store {self.vector(kind)} {value}, ptr {address}, align 1")

    def table(self, kind: str, numbers: Sequence[float]) -> Array:
        """An array of constants."""
        name = f"@table{next(self._numbers)}"
        items = ", ".join(f"{SCALARS[kind]} {_literal(x)}" for x in numbers)
        self.outside[f"{name} = private constant [{len(numbers)} x {SCALARS[kind]}] [{items}]"] = (
            None
        )
        return Array(name, per_lane=False)

    # Values

    def print(self, wanted: Iterable[int], within: int) -> None:
        """Print all that leads to these values, and varies with nothing but `within`."""
        for value in ready(self.ops, wanted, self.names, within):
            if value not in self.names:
                self.names[value] = self._print(value, self.ops[value], within)

    def _print(self, value: int, op: Op, within: int) -> str:
        args, vector = [self.names.get(x, "") for x in op.args], self.vector(op.type)
        given = self.ops[op.args[-1]].type if op.args else op.type
        match op.name:
            case "constant":
                return f"splat ({SCALARS[op.type]} {_literal(op.data)})"
            case "memory":
                self.arrays[value] = self.arrays[op.data]
            case "table":
                self.arrays[value] = self._filled(op, args)
            case "lookup":
                return self._lookup(op)
            case "loop":
                self._places[value] = self._loop(op.data, within)
            case "result":
                return self.load(self._places[op.args[0]][0][op.data], op.type)
            case "column":
                self.arrays[value] = self._places[op.args[0]][1][op.data]
            case "select":
                return self._select(op.type, *args)
            case "min" | "max":
                return self._extreme(op)
            case "neg" if op.type.startswith("float"):
                return self.let(f"fneg {vector} {args[0]}")
            case "neg":
                return self._binary("sub", op.type, "zeroinitializer", *args)
            case "not":
                return self._binary("xor", op.type, args[0], f"splat ({SCALARS[op.type]} -1)")
            case "convert" | "bitcast":
                cast = "bitcast" if op.name == "bitcast" else _conversion(given, op.type)
                return self.let(f"{cast} {self.vector(given)} {args[0]} to {vector}")
            case "call":
                return self._lane_by_lane(op, args)
            case name if name in _INTRINSICS:
                overload = f"llvm.{_INTRINSICS[name]}.v{self.width}f{op.type[-2:]}"
                return self.intrinsic(overload, vector, (vector, args[0]))
            case name:
                return self._binary(name, given, *args)
        return ""

    def _binary(self, name: str, kind: str, a: str, b: str) -> str:
        instruction = _INSTRUCTIONS[name]["fi".find(kind[0])]
        return self.let(f"{instruction} {self.vector(kind)} {a}, {b}")

    def _select(self, kind: str, condition: str, a: str, b: str) -> str:
        vector = self.vector(kind)
        return self.let(f"select {self.vector('bool')} {condition}, {vector} {a}, {vector} {b}")

    def _extreme(self, op: Op) -> str:
        """A failed comparison takes the second, so only the first needs a test for NaN."""
        first, second = sorted(op.args, key=lambda x: self.ops[x].name != "constant")
        a, b = self.names[first], self.names[second]
        chosen = self._binary("lt" if op.name == "min" else "gt", op.type, a, b)
        chosen = self._select(op.type, chosen, a, b)
        if op.type.startswith("float"):  # LLVM drops this for a constant
            return self._select(op.type, self._binary("ne", op.type, a, a), a, chosen)
        return chosen

    def _filled(self, op: Op, elements: Sequence[str]) -> Array:
        if all(self.ops[x].name == "constant" for x in op.args):
            return self.table(op.type, [self.ops[x].data for x in op.args])
        array = self.allocate(op.type, len(elements))
        for place, element in enumerate(elements):
            self.store(array, op.type, element, place)
        return array

    def _lookup(self, op: Op) -> str:
        array, index, integers = self.arrays[op.args[0]], self.ops[op.args[1]], self.vector("int32")
        places = self.names[op.args[1]]
        if index.name == "constant":
            return self.load(array, op.type, index.data)
        if not index.varies & LANE:
            return self.load(array, op.type, self.let(f"extractelement {integers} {places}, i32 0"))
        if array.ring:
            places = self._binary("add", "int32", places, self.splat("int32", array.ring[0]))
            places = self.let(f"urem {integers} {places}, splat (i32 {array.ring[1]})")
        if array.per_lane:
            lanes = ", ".join(f"i32 {lane}" for lane in range(self.width))
            places = self._binary("mul", "int32", places, f"splat (i32 {self.width})")
            places = self._binary("add", "int32", places, f"<{lanes}>")
        vector, scalar = self.vector(op.type), SCALARS[op.type]
        pointers = self.let(f"getelementptr {scalar}, ptr {array.pointer}, {integers} {places}")
        element = ("f" if op.type.startswith("float") else "i") + op.type[-2:]
        return self.intrinsic(
            f"llvm.masked.gather.v{self.width}{element}.v{self.width}p0",
            vector, (f"<{self.width} x ptr>", pointers), ("i32", "4"),
            (self.vector("bool"), "splat (i1 true)"), (vector, "poison"),
        )  # fmt: skip

    def _loop(self, body: Body, within: int) -> tuple[list[Array], list[Array]]:
        kinds = [self.ops[x].type for x in body.carries]
        carried = [self.allocate(kind, 1) for kind in kinds]
        columns = [self.allocate(self.ops[x].type, body.passes) for x in body.columns]
        for place, kind, first in zip(carried, kinds, body.firsts, strict=True):
            self.store(place, kind, self.names[first])
        within |= self.ops[body.counter].varies
        end = f"end{next(self._numbers)}"
        with self.scope(), self.repeat(body.passes or 2**31 - 1) as counter:
            self.names[body.counter] = self.splat("int32", counter)
            self.names |= zip(body.carries, map(self.load, carried, kinds), strict=True)
            if body.condition is not None:
                self.print([body.condition], within)
                any_lane = self.any_lane(self.names[body.condition])
                self.lines += [f"br i1 {any_lane}, label %not_{end}, label %{end}", f"not_{end}:"]
            self.print([*body.nexts, *body.columns], within)
            for place, kind, value in zip(carried, kinds, body.nexts, strict=True):
                self.store(place, kind, self.names[value])
            for column, value in zip(columns, body.columns, strict=True):
                self.store(column, self.ops[value].type, self.names[value], counter)
        self.lines += [f"br label %{end}", f"{end}:"]
        return carried, columns

    def _lane_by_lane(self, op: Op, args: Sequence[str]) -> str:
        scalar, places = SCALARS[op.type], [self.allocate(op.type, 1) for _ in args]
        for place, arg in zip(places, args, strict=True):
            self.store(place, op.type, arg)
        with self.repeat(self.width) as lane:
            at = [self.address(x._replace(per_lane=False), op.type, lane) for x in places]
            numbers = [(scalar, self.let(f"load {scalar}, ptr {x}")) for x in at]
            result = self.intrinsic(op.data + "f" * (scalar == "float"), scalar, *numbers)
            self.lines.append(f"store {scalar} {result}, ptr {at[0]}")
        return self.load(places[0], op.type)


def _literal(number: float) -> str:
    if isinstance(number, float):  # LLVM spells both sizes with the bits of a double
        return "0x" + struct.pack(">d", number).hex()
    return str(int(number))


def _conversion(old: str, new: str) -> str:
    old_bits, new_bits = (1 if kind == "bool" else int(kind[-2:]) for kind in (old, new))
    if old.startswith("float") and new.startswith("float"):
        return "fpext" if new_bits > old_bits else "fptrunc"
    if old.startswith("float"):
        return "fptosi" if new.startswith("int") else "fptoui"
    if new.startswith("float"):
        return "sitofp" if old.startswith("int") else "uitofp"
    if new_bits > old_bits:
        return "sext" if old.startswith("int") else "zext"
    return "trunc" if new_bits < old_bits else "bitcast"
