"""The controller as one Python file, which MicroPython runs too."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from wmrbatch.engine.control_program import ControlProgram
from wmrbatch.engine.scalar.program import Op
from wmrbatch.exporting.controller.listing import (
    ATOM,
    FUNCTIONS,
    OTHER,
    PRODUCT,
    RELATION,
    SAFETY,
    Expression,
    Listing,
    describe,
    float_text,
)
from wmrbatch.exporting.design import Design
from wmrbatch.exporting.source_text import identifier

_BUILT_IN = ("math", "float", "int", "abs", "sum", "range", "round")
_NEVER_RAISE = ("fabs", "atan", "atan2", "tanh", "erf")
_QUIETLY = '''def quietly(function):
    """The function, giving NaN or infinity as a float does, and not raising."""

    def call(*x):
        try:
            return float(function(*x))
        except (ValueError, OverflowError):
            if function in (math.floor, math.ceil, round):
                return x[0]
            if function in (math.exp, math.log) and x[0] >= 0.0:
                return INFINITY if x[0] else -INFINITY
            return NAN

    return call
'''


class PythonListing(Listing):
    """`source` gives the file."""

    TAKEN = (*_BUILT_IN, "outputs", "Controller")
    HELPERS: ClassVar[Mapping[str, str]] = {
        "divide": "def divide(a, b):\n    return a / b if b else a * math.copysign(INFINITY, b)\n",
        "smaller": "def smaller(a, b):\n    return a if a < b or a != a else b\n",
        "larger": "def larger(a, b):\n    return a if a > b or a != a else b\n",
        "wrap32": "def wrap32(x):\n    return (x + 0x80000000) % 0x100000000 - 0x80000000\n",
        "quotient": "def quotient(a, b):\n    return a // b if a * b > 0 else -(-a // b)\n",
        "quietly": _QUIETLY,
        "nearest": "nearest = quietly(round)",
        **{
            name: f"{name} = quietly(math.{name})" for name in FUNCTIONS if name not in _NEVER_RAISE
        },
    }

    def __init__(self, program: ControlProgram, design: Design) -> None:
        super().__init__(program, "PERIOD_S")
        self.design = design

    def source(self) -> str:
        """The constants and the class, under an example of its use."""
        methods = [*self._reset(), "", *self._step()]
        if any("quietly(" in self.HELPERS[name] for name in self.helpers):
            self.helpers.add("quietly")
        first_input = next(iter(self.inputs.values()))
        example = [
            "controller = Controller()",
            "while True:  # once in every PERIOD_S",
            f"    outputs = controller.step({first_input}=...)  # and each other input",
            f"    send(outputs[{_quoted(self.program.outputs[0].name)}])  # and each other output",
        ]
        lines = [
            *self.paragraphs(self.design.preface, "# "),
            *("#", *(f"#     {line}" for line in example), "", "import math", ""),
            *(
                f"PERIOD_S = {self.design.period!r}",
                'INFINITY, NAN = float("inf"), float("nan")',
                "",
            ),
            *self.constant_groups("{} = {}"),
            *self.path_lines("PATH = (", ")"),
            *(
                f"\n{x}" if x.startswith("def") else x
                for name, x in self.HELPERS.items()
                if name in self.helpers
            ),
            *("", "class Controller:", "    def __init__(self):", "        self.reset()", ""),
        ]
        return "\n".join([*lines, *methods, ""]).replace("\n\n\n\n", "\n\n\n")

    def _reset(self) -> list[str]:
        pose = "".join(f", {name}={self.constants[x]}" for x, name in self.start.items())
        results = [
            pair for x, name in self.state for pair in self.elements(f"self.{name}", x.firsts)
        ]
        body = self.body({x.memory: name for x, name in self.start.items()}, results, 2)
        units = {f"self.{name}": x.unit for x, name in self.state}
        rows = [(line, units.get(line.split(" = ")[0].strip(), "")) for line in body]
        arrays = [
            (f"        self.{name} = [0] * {len(x.firsts)}", x.unit)
            for x, name in self.state
            if len(x.firsts) > 1
        ]
        where = "at a known pose in m and rad; by default " * bool(pose)
        return [
            f"    def reset(self{pose}):",
            f'        """Start afresh, {where}as the simulation did."""',
            *self.aligned([*arrays, *rows]),
        ]

    def _step(self) -> list[str]:
        read = {x.value: name for x, name in self.inputs.items() if x.value is not None}
        held = {x.memory: f"self.{name}" for x, name in self.state}
        nexts = {name: identifier(f"next_{name}", self.taken) for _, name in self.state}
        results = [pair for x, name in self.state for pair in self.elements(nexts[name], x.nexts)]
        results += [(f"outputs[{_quoted(x.name)}]", x.value or 0) for x in self.program.outputs]
        terms = [*read.values(), "sum(outputs.values())"]
        terms += [
            f"sum({nexts[name]})" if len(x.nexts) > 1 else nexts[name] for x, name in self.checked()
        ]
        ports = [
            (f"{name}{'=None' * (x.value is None)},", describe(x, x.value is not None))
            for x, name in self.inputs.items()
        ]
        returns = ", ".join(x.name + f" [{x.unit}]" * bool(x.unit) for x in self.program.outputs)
        return [
            *("    def step(", "        self,", "        *,", *self.aligned(ports, 8), "    ):"),
            *self.paragraphs(
                [f"One control period. Returns a dict of {returns}.", SAFETY], "        # "
            ),
            "        outputs = {}",
            *(
                f"        {nexts[name]} = [0] * {len(x.nexts)}"
                for x, name in self.state
                if len(x.nexts) > 1
            ),
            *("", *self.body(read | held, results, 2), ""),
            *self.wrapped(f"if not math.isfinite({' + '.join(terms)}):", 2),
            "            return {name: 0.0 for name in outputs}",
            *(f"        self.{name} = {new}" for name, new in nexts.items()),
            "        return outputs",
        ]

    def wrapped(self, statement: str, depth: int) -> list[str]:
        target, equals, value = statement.partition(" = ")
        if '"' in target:  # a name of the user's, which is not to be broken
            return ["    " * depth + statement]
        is_long = equals and len(super().wrapped(statement, depth)) > 1
        return super().wrapped(f"{target} = ({value})" if is_long else statement, depth)

    def number(self, value: Any) -> str:
        return float_text(value, "", "INFINITY", "NAN") if isinstance(value, float) else str(value)

    def remark(self, text: str) -> str:
        return f"# {text}"

    def declare(self, kind: str, name: str, text: str, changes: bool = False) -> str:
        return self.assign(name, text)

    def assign(self, name: str, text: str) -> str:
        return f"{name} = {text}"

    def array(self, kind: str, name: str, size: int, elements: Sequence[str] = ()) -> str:
        return f"{name} = [{', '.join(elements)}]" if elements else f"{name} = [0] * {size}"

    def loop(self, counter: str, passes: int) -> tuple[str, str]:
        return f"for {counter} in range({passes}):" if passes else "while True:", ""

    def leave_unless(self, condition: Expression) -> str:
        return f"if not ({condition.text}): break"

    def special(self, op: Op, given: str, args: Sequence[Expression]) -> Expression | None:
        first, *rest = args
        match op.name, given:
            case "select", _:
                condition, if_true, if_false = (x.within(RELATION) for x in args)
                return Expression(f"{if_true} if {condition} else {if_false}", OTHER)
            case "convert", _:
                return self.call("float" if op.type == "float32" else "int", first)
            case "and" | "or", "bool":
                return Expression(
                    f"{first.within(RELATION)} {op.name} {rest[0].within(RELATION)}", OTHER
                )
            case "not", "bool":
                return Expression(f"not {first.within(ATOM)}", OTHER)
            case "not", _:
                return Expression(f"~{first.within(ATOM)}", PRODUCT)
            case "min" | "max", _:
                return self.call("smaller" if op.name == "min" else "larger", *args)
            case "add" | "sub" | "mul", "int32":
                return self.call("wrap32", self.infix(op.name, *args))
            case "div", "int32":
                return self.call("quotient", *args)
            case "div", _ if not self._is_never_zero(op.args[1]):
                return self.call("divide", *args)
            case "abs", _:
                return self.call("abs", first)
            case "sqrt" | "floor" | "ceil" | "rint" | "call", _:
                name = op.data or op.name.replace("rint", "nearest")
                return self.call(f"math.{name}" if name in _NEVER_RAISE else name, *args)
        return None

    def _is_never_zero(self, value: int) -> bool:
        op = self.ops[value]
        if op.name == "lookup":
            return any(x.memory == op.args[0] and abs(x.value) > 1e-30 for x in self.constants)
        return op.name == "constant" and abs(op.data) > 1e-30


def _quoted(text: str) -> str:
    plain = (x if x.isascii() and (x.isalnum() or x == "_") else f"\\U{ord(x):08x}" for x in text)
    return f'"{"".join(plain)}"'
