"""A control program as statements that read well: a value that is used once is written in place."""

import collections
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from wmrbatch.engine.control_program import Constant, ControlProgram, Port, Variable
from wmrbatch.engine.scalar.program import (
    COMPARISONS,
    LANE,
    ROW,
    Body,
    Op,
    Unsupported,
    needed,
    ready,
)
from wmrbatch.exporting.source_text import comment, decimal, identifier

ATOM, PRODUCT, SUM, RELATION, OTHER = range(5)  # how tightly an expression binds
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|", "xor": "^"}
_SIGNS |= dict(zip(COMPARISONS, ("<", "<=", ">", ">=", "==", "!="), strict=True))
_LONGEST_IN_PLACE = 48  # characters
_WIDTH = 100
_PLAIN = re.compile(r"-?[\w.]+(->\w+)?(\[\d+\])?")
_FUNCTIONS = (
    "sqrt floor ceil fabs fmod pow exp expm1 log log1p erf sin cos tan asin acos atan atan2"
)
_FUNCTIONS += " sinh cosh tanh"
FUNCTIONS = tuple(_FUNCTIONS.split())
SAFETY = (
    "If an input that is read, or a result, is NaN or infinite, every output is zero and the state "
    "stays as it was."
)


class Expression(NamedTuple):
    """Text, and how tightly it binds."""

    text: str
    level: int = ATOM

    def within(self, level: int) -> str:
        """The text, in brackets if it binds less tightly than this."""
        return self.text if self.level <= level else f"({self.text})"


class Listing(ABC):
    """What C and Python have in common. A subclass gives the syntax."""

    HELPERS: ClassVar[Mapping[str, str]]  # the source of each function that the code may call
    TAKEN: ClassVar[tuple[str, ...]]  # the names that the rest of the file uses

    def __init__(self, program: ControlProgram, period: str) -> None:
        for op in program.ops.values():
            if op.type not in ("bool", "int32", "float32") or op.name in ("shl", "shr", "bitcast"):
                raise Unsupported("works on the bits of numbers, or on unsigned or 64-bit ones")
        self.program, self.ops = program, program.ops
        self.helpers: set[str] = set()
        self.taken = {
            period,
            "PATH",
            *self.TAKEN,
            *self.HELPERS,
            *FUNCTIONS,
            *(f"{x}f" for x in FUNCTIONS),
        }
        self.inputs = {x: identifier(x.name, self.taken) for x in program.inputs}
        self.constants = {
            x: period if x.key == "time_step" else identifier(_constant_name(x), self.taken)
            for x in program.constants
        }
        fields = {"reset", "step"}
        self.state = [(x, identifier(x.name or "memory", fields)) for x in program.state]
        self.start = {
            x: x.key.rpartition(".")[2]
            for x in program.constants
            if x.key.rpartition(".")[0] == program.start
        }
        self._lines: list[str] = []
        self._known: dict[int, Expression] = {}
        self._uses: Mapping[int, int] = {}
        self._locals: set[str] = set()
        self._depth, self._section = 0, ""

    # Syntax

    @abstractmethod
    def number(self, value: Any) -> str:
        """A literal."""

    @abstractmethod
    def remark(self, text: str) -> str:
        """A comment, of text that is safe in one."""

    @abstractmethod
    def declare(self, kind: str, name: str, text: str, changes: bool = False) -> str:
        """The statement that makes a variable."""

    @abstractmethod
    def assign(self, name: str, text: str) -> str:
        """The statement that changes one."""

    @abstractmethod
    def array(self, kind: str, name: str, size: int, elements: Sequence[str] = ()) -> str:
        """The statement that makes an array."""

    @abstractmethod
    def loop(self, counter: str, passes: int) -> tuple[str, str]:
        """The lines that open and close a loop; with no passes, one without end."""

    @abstractmethod
    def leave_unless(self, condition: Expression) -> str:
        """The statement that ends a loop."""

    @abstractmethod
    def special(self, op: Op, given: str, args: Sequence[Expression]) -> Expression | None:
        """An operation on values of the `given` type, unless its usual sign says it."""

    # For subclasses

    def call(self, name: str, *args: Expression) -> Expression:
        """A call, which brings in the helper of that name if there is one."""
        self.helpers |= {name} & set(self.HELPERS)
        return Expression(f"{name}({', '.join(x.text for x in args)})")

    def infix(self, name: str, a: Expression, b: Expression) -> Expression:
        """An operation by its usual sign. Brackets keep the order in which floats are rounded."""
        if name in ("mul", "div", "add", "sub"):
            level = PRODUCT if name in ("mul", "div") else SUM
            return Expression(f"{a.within(level)} {_SIGNS[name]} {b.within(level - 1)}", level)
        inner, level = (SUM, RELATION) if name in COMPARISONS else (ATOM, OTHER)
        return Expression(f"{a.within(inner)} {_SIGNS[name]} {b.within(inner)}", level)

    def paragraphs(self, texts: Iterable[str], margin: str) -> list[str]:
        """Lines of a comment."""
        lines = (textwrap.wrap(comment(text), _WIDTH - len(margin)) or [""] for text in texts)
        return [(margin + line).rstrip() for paragraph in lines for line in paragraph]

    def aligned(self, rows: Sequence[tuple[str, str]], indent: int = 0) -> list[str]:
        """Lines of code, with their comments in a column."""
        width = max((len(code) for code, _ in rows), default=0)
        lines = (f"{code:<{width}}  {text and self.remark(comment(text))}" for code, text in rows)
        return [" " * indent + line.rstrip() for line in lines]

    def constant_groups(self, form: str) -> list[str]:
        """The gains and then the other constants, each as `form` with its name and value."""
        lines = []
        for title, gains in (("Gains", True), ("Beliefs, limits and settings", False)):
            rows = [
                (
                    form.format(name, self.number(float(x.value))),
                    x.key + f" [{x.unit}]" * bool(x.unit),
                )
                for x, name in self.constants.items()
                if x.is_gain == gains and x.key != "time_step"
            ]
            lines += [self.remark(title), *self.aligned(rows), ""] * bool(rows)
        return lines

    def path_lines(self, opening: str, closing: str) -> list[str]:
        """The table of the path, if the controller looks along one."""
        if self.program.path is None:
            return []
        numbers = ", ".join(self.number(float(x)) for x in self.program.path[1])
        about = "The path: the number of segments, their length, and then x and y of each point"
        return [
            self.remark(about),
            opening,
            *textwrap.wrap(
                numbers,
                _WIDTH,
                initial_indent="    ",
                subsequent_indent="    ",
                break_on_hyphens=False,
            ),
            closing,
            "",
        ]

    def checked(self) -> list[tuple[Variable, str]]:
        """The state that must stay finite: floats, but none that starts as an infinity."""
        return [
            (x, name)
            for x, name in self.state
            if self.ops[x.memory].type == "float32"
            and all(
                self.ops[v].name != "constant" or math.isfinite(self.ops[v].data) for v in x.firsts
            )
        ]

    def body(
        self, given: Mapping[int, str], results: Sequence[tuple[str, int]], depth: int
    ) -> list[str]:
        """Statements that set each result, from the constants and the memories that are `given`."""
        wanted = [value for _, value in results]
        memories = {x.memory: name for x, name in self.constants.items()} | dict(given)
        memories |= {self.program.path[0]: "PATH"} if self.program.path else {}
        self._known = {value: Expression(text) for value, text in memories.items()}
        args = (arg for value in needed(self.ops, wanted) for arg in self.ops[value].args)
        self._uses = collections.Counter([*args, *wanted])
        self._lines, self._depth, self._section = [], depth, ""
        self._locals = self.taken | set(given.values())
        self._print(wanted, LANE | ROW)
        self._lines += [""] * bool(self._lines)
        for target, value in results:
            self.say(self.assign(target, self._known[value].text))
        return self._lines[1:] if self._lines[:1] == [""] else self._lines

    def elements(self, name: str, values: Sequence[int]) -> list[tuple[str, int]]:
        """The results that set a number or an array."""
        return [(f"{name}[{k}]" if len(values) > 1 else name, x) for k, x in enumerate(values)]

    def say(self, statement: str) -> None:
        """Add a statement at the present depth."""
        self._lines += self.wrapped(statement, self._depth)

    def wrapped(self, statement: str, depth: int) -> list[str]:
        """A statement on as many lines as it needs."""
        first, others = "    " * depth, "    " * (depth + 1)
        wrapper = textwrap.TextWrapper(_WIDTH, first, others, break_long_words=False)
        wrapper.break_on_hyphens = False
        return wrapper.wrap(statement)

    # The walk

    def _print(self, wanted: Iterable[int], within: int) -> None:
        for value in ready(self.ops, wanted, self._known, within):
            op = self.ops[value]
            if value in self._known:
                continue
            if op.name == "loop":
                self._loop(value, op.data, within)
            elif op.name == "table":
                elements = [self._known[x].text for x in op.args]
                self.say(self.array(op.type, self._name(value, "table"), len(elements), elements))
            else:
                self._known[value] = expression = self._expression(op)
                is_plain = op.name == "constant" or _PLAIN.fullmatch(expression.text)
                is_worth_a_name = self._uses[value] > 1 or value in self.program.names
                if not is_plain and (is_worth_a_name or len(expression.text) > _LONGEST_IN_PLACE):
                    self.say(self.declare(op.type, self._name(value, "t"), expression.text))

    def _name(self, value: int, otherwise: str) -> str:
        name, section = self.program.names.get(value, (otherwise, ""))
        if section and section != self._section:
            self._lines += ["", "    " * self._depth + self.remark(comment(section))]
            self._section = section
        self._known[value] = Expression(identifier(name, self._locals))
        return self._known[value].text

    def _expression(self, op: Op) -> Expression:
        if op.name == "constant":
            text = self.number(op.data)
            return Expression(text, PRODUCT if text.startswith("-") else ATOM)
        args = [self._known[x] for x in op.args]
        if op.name == "lookup":
            sizes = {x.memory: len(x.firsts) for x in self.program.state}
            sizes |= {self.program.path[0]: len(self.program.path[1])} if self.program.path else {}
            is_number = self.ops[op.args[0]].name == "memory" and sizes.get(op.args[0], 1) == 1
            return args[0] if is_number else Expression(f"{args[0].text}[{args[1].text}]")
        if found := self.special(op, self.ops[op.args[-1]].type, args):
            return found
        if op.name == "neg":
            return Expression(f"-{args[0].within(ATOM)}", PRODUCT)
        return self.infix(op.name, *args)

    def _loop(self, loop: int, body: Body, within: int) -> None:
        outside = dict(self._known)
        carries = [self._name(x, "carried") for x in body.carries]
        columns = [identifier("column", self._locals) for _ in body.columns]
        for name, first in zip(carries, body.firsts, strict=True):
            self.say(self.declare(self.ops[first].type, name, outside[first].text, changes=True))
        for name, value in zip(columns, body.columns, strict=True):
            self.say(self.array(self.ops[value].type, name, body.passes))
        counter, within = self._name(body.counter, "k"), within | self.ops[body.counter].varies
        opening, closing = self.loop(counter, body.passes)
        self.say(opening)
        self._depth += 1
        if body.condition is not None:
            self._print([body.condition], within)
            self.say(self.leave_unless(self._known[body.condition]))
        self._print([*body.nexts, *body.columns], within)
        for name, value in zip(columns, body.columns, strict=True):
            self.say(self.assign(f"{name}[{counter}]", self._known[value].text))
        nexts = [identifier(f"next_{name}", self._locals) for name in carries]
        for name, value in zip(nexts, body.nexts, strict=True):
            self.say(self.declare(self.ops[value].type, name, self._known[value].text))
        for name, new in zip(carries, nexts, strict=True):
            self.say(self.assign(name, new))
        self._depth -= 1
        self.say(closing)

        self._known = outside | {loop: Expression("")}
        results = {"result": carries, "column": columns}
        for value, op in self.ops.items():
            if op.name in results and op.args[0] == loop:
                self._known[value] = Expression(results[op.name][op.data])
        read = {x.text for x in self._known.values()}
        self.unread([name for name in (*carries, *columns) if name not in read])

    def unread(self, names: Iterable[str]) -> None:  # noqa: B027
        """Keep a compiler from warning of these variables."""


def describe(port: Port, is_read: bool = True) -> str:
    """A port's comment."""
    return ", ".join(filter(None, (port.unit, "not read" * (not is_read))))


def float_text(value: float, suffix: str, infinity: str, nan: str) -> str:
    """A float32 literal."""
    if math.isnan(value):
        return nan
    return decimal(value) + suffix if abs(value) < 3.4e38 else "-" * (value < 0) + infinity


def _constant_name(constant: Constant) -> str:
    return constant.key.removeprefix("controller.").upper()
