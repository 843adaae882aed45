"""The function round the scalar program: for each block of lanes, for each row, one step.

Noise has a loop of its own, which fills a table for `chunk` rows at a time. If that is the whole
run, a block with the same rollouts as the one before it finds the table ready.
"""

import collections
from typing import NamedTuple

from wmrbatch.engine.llvm.lowering import IN_REGISTERS, Field, Program
from wmrbatch.engine.llvm.printer import SCALARS, Array, Printer
from wmrbatch.engine.scalar.program import LANE, ROW

POINTERS = (
    "slots",
    "varied",
    "lanes",
    "rollouts",
    "reference",
    "path",
    "noise",
    "scratch",
    "metrics",
    "signals",
)
COUNTS = ("varied_count", "lane_count", "rows", "chunk", "seed", "every", "pitch")
# Flush denormal numbers to zero, as XLA does. On x86 each costs as much as a hundred others.
_FLUSH_TO_ZERO = 0x8040


class Module(NamedTuple):
    """LLVM text that defines `run`, of `POINTERS` and then `COUNTS`."""

    text: str
    scratch: int  # the bytes that it needs there


def module_of(program: Program, width: int, is_x86: bool) -> Module:
    """The program's module, for this many lanes in a vector."""
    driver = _Driver(program, width)
    driver.run(is_x86)
    arguments = ", ".join(
        (*(f"ptr noalias %{x}" for x in POINTERS), *(f"i32 %{x}" for x in COUNTS))
    )
    head = f'define void @run({arguments}) "min-legal-vector-width"="512" "no-builtins" {{'
    lines = (*driver.outside, head, *driver.allocations, *driver.lines, "ret void", "}")
    return Module("\n".join(lines), driver.scratch)


class _Driver(Printer):
    def __init__(self, program: Program, width: int) -> None:
        super().__init__(program.ops, width)
        self.program = program
        self.fields = [(x, self.ops[x.memory].type) for x in program.fields]
        self.arrays |= {"slots": Array("%slots"), "path": Array("%path", per_lane=False)}
        for field, kind in self.fields:
            self.arrays[self.ops[field.memory].data] = self.allocate(kind, len(field.firsts))

    def run(self, is_x86: bool) -> None:
        if is_x86:
            self.allocations += ["%before = alloca i32", "%during = alloca i32"]
            self._control("stmxcsr", "%before")
            flushing = self.let(f"or i32 {self.let('load i32, ptr %before')}, {_FLUSH_TO_ZERO}")
            self.lines.append(f"store i32 {flushing}, ptr %during")
            self._control("ldmxcsr", "%during")
        self._give("rows", "int32", "%rows")
        self._give("seed", "uint32", "%seed")
        with self.repeat("%lane_count", self.width) as lane:
            self._block(lane)
        if is_x86:
            self._control("ldmxcsr", "%before")

    def _control(self, instruction: str, pointer: str) -> None:
        self.outside[f"declare void @llvm.x86.sse.{instruction}(ptr)"] = None
        self.lines.append(f"call void @llvm.x86.sse.{instruction}(ptr {pointer})")

    def _give(self, memory: str, kind: str, scalar: str) -> None:
        self.arrays[memory] = array = self.allocate(kind, 1)
        self.store(array, kind, self.splat(kind, scalar))

    def _lanes_of(
        self, pointer: str, kind: str, row: int | str, lane: str, count: str = "%lane_count"
    ) -> Array:
        """The vector at this row and lane of a matrix that has `count` columns."""
        row, count, lane = (self.let(f"zext i32 {x} to i64") for x in (row, count, lane))
        place = self.let(f"add i64 {self.let(f'mul i64 {row}, {count}')}, {lane}")
        return Array(self.let(f"getelementptr {SCALARS[kind]}, ptr {pointer}, i64 {place}"))

    def _block(self, lane: str) -> None:
        program, real = self.program, self.program.real
        with (
            self.only_if(self.let("icmp ne i32 %varied_count, 0")),
            self.repeat("%varied_count") as k,
        ):
            slot = self.let(f"load i32, ptr {self.let(f'getelementptr i32, ptr %varied, i32 {k}')}")
            values = self.load(self._lanes_of("%lanes", real, k, lane), real)
            self.store(Array("%slots"), real, values, slot)
        self.arrays["rollout"] = self._lanes_of("%rollouts", "uint32", 0, lane)
        needs_noise = self._needs_noise(lane)

        changes = [x for field in program.fields for x in field.changes.values()]
        self.print(
            [*changes, *program.signals, *(x for f in program.fields for x in f.firsts)], LANE
        )
        for field, kind in self.fields:
            self._set_first(field, kind)
        with self.scope(), self.repeat("%rows") as row:
            self._step(row, lane, changes, needs_noise)
        self._turn_to("%rows")
        self.print(program.metrics, LANE | ROW)
        for place, value in enumerate(program.metrics):
            self.store(self._lanes_of("%metrics", real, place, lane), real, self.names[value])

    def _needs_noise(self, lane: str) -> str:
        is_first = self.let(f"icmp eq i32 {lane}, 0")
        before = self.let(
            f"select i1 {is_first}, i32 0, i32 {self.let(f'sub i32 {lane}, {self.width}')}"
        )
        own, last = (
            self.load(self._lanes_of("%rollouts", "uint32", 0, x), "uint32") for x in (lane, before)
        )
        differ = self.any_lane(self.let(f"icmp ne {self.vector('uint32')} {own}, {last}"))
        in_chunks = self.let("icmp slt i32 %chunk, %rows")
        return self.let(f"or i1 {self.let(f'or i1 {is_first}, {differ}')}, {in_chunks}")

    def _set_first(self, field: Field, kind: str) -> None:
        array, usual = self.arrays[self.ops[field.memory].data], None
        if len(field.firsts) > IN_REGISTERS:
            ((usual, _),) = collections.Counter(field.firsts).most_common(1)
            with self.repeat(len(field.firsts)) as place:
                self.store(array, kind, self.names[usual], place)
        for index, value in enumerate(field.firsts):
            if value != usual:
                self.store(array, kind, self.names[value], index)

    def _turn_to(self, row: str) -> None:
        """Have each ring buffer begin where it does after this many steps."""
        for field in (field for field in self.program.fields if field.turn):
            name, size = self.ops[field.memory].data, len(field.firsts)
            turns = self.let(f"mul i32 {self.let(f'urem i32 {row}, {size}')}, {field.turn}")
            self.arrays[name] = self.arrays[name]._replace(ring=(turns, size))

    def _step(self, row: str, lane: str, changes: list[int], needs_noise: str) -> None:
        program, real = self.program, self.program.real
        within_chunk = self.let(f"urem i32 {row}, %chunk")
        chunk_begins = self.let(f"icmp eq i32 {within_chunk}, 0")
        with self.only_if(self.let(f"and i1 {chunk_begins}, {needs_noise}")):
            self._draw_chunk(row)
        self.arrays["noise"] = self._noise_at(within_chunk)
        columns = f"[{program.columns} x {SCALARS[real]}]"
        this_row = self.let(f"getelementptr {columns}, ptr %reference, i32 {row}")
        self.arrays["reference"] = Array(this_row, per_lane=False)
        self._give("row", "int32", row)
        self._turn_to(row)

        self.print(changes, LANE | ROW)
        with self.only_if(self.let("icmp ne ptr %signals, null")):
            self.print(program.signals, LANE | ROW)
            # Rows between those that are kept are overwritten, and so are lanes beyond the pitch.
            rounded_up = self.let(f"add i32 {row}, {self.let('sub i32 %every, 1')}")
            kept = self.let(f"udiv i32 {rounded_up}, %every")
            first = self.let(f"mul i32 {kept}, {len(program.signals)}")
            for place, value in enumerate(program.signals):
                at = self.let(f"add i32 {first}, {place}")
                target = self._lanes_of("%signals", real, at, lane, "%pitch")
                self.store(target, real, self.names[value])
        self._turn_to(self.let(f"add i32 {row}, 1"))
        for field, kind in self.fields:
            for index, value in field.changes.items():
                self.store(self.arrays[self.ops[field.memory].data], kind, self.names[value], index)

    def _noise_at(self, within_chunk: str) -> Array:
        row = f"[{len(self.program.channels)} x {self.vector('float32')}]"
        return Array(self.let(f"getelementptr {row}, ptr %noise, i32 {within_chunk}"))

    def _draw_chunk(self, first_row: str) -> None:
        left = self.let(f"sub i32 %rows, {first_row}")
        count = self.intrinsic("llvm.smin.i32", "i32", ("i32", left), ("i32", "%chunk"))
        for distribution, value in self.program.draws.items():
            channels = [n for n, kind in enumerate(self.program.channels) if kind == distribution]
            table = self.table("int32", channels)
            with self.scope(), self.repeat(len(channels)) as place:
                channel = self.let(f"load i32, ptr {self.address(table, 'int32', place)}")
                self._give("channel", "uint32", channel)
                with self.repeat(count) as row:
                    self._give("row", "int32", self.let(f"add i32 {first_row}, {row}"))
                    self.print([value], LANE | ROW)
                    self.store(self._noise_at(row), "float32", self.names[value], channel)
