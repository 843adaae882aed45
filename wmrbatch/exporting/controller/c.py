"""The controller as C99, which also compiles as C++."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from wmrbatch.engine.control_program import ControlProgram, Port
from wmrbatch.engine.scalar.program import Op
from wmrbatch.exporting.controller.listing import (
    ATOM,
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

_TYPES = {"bool": "int", "int32": "long", "float32": "float"}


_NEAREST = """/* The nearest whole number, and of two the even one. */
static float nearest(float x)
{
    const float low = floorf(x), rest = x - low;
    const int is_odd = fmodf(fabsf(low), 2.0f) > 0.0f;
    return rest > 0.5f || (rest >= 0.5f && is_odd) ? low + 1.0f : low;
}"""
_WRAP32 = """/* The lowest 32 bits, as a signed number. */
static long wrap32(unsigned long x)
{
    return x & 0x80000000UL ? -(long)(~x & 0x7FFFFFFFUL) - 1 : (long)(x & 0x7FFFFFFFUL);
}"""
_SUM_OF = """static float sum_of(const float *x, int count)
{
    float sum = 0.0f;
    while (count--) sum += x[count];
    return sum;
}"""


class CListing(Listing):
    """`header` and `source` give the two files."""

    TAKEN = ("state", "inputs", "outputs", "next", "isfinite", "isnan", "sum")
    HELPERS: ClassVar[Mapping[str, str]] = {
        "smaller": "static float smaller(float a, float b) { return a < b || isnan(a) ? a : b; }",
        "larger": "static float larger(float a, float b) { return a > b || isnan(a) ? a : b; }",
        **{"nearest": _NEAREST, "wrap32": _WRAP32, "sum_of": _SUM_OF},
    }

    def __init__(self, program: ControlProgram, design: Design, prefix: str) -> None:
        super().__init__(program, f"{prefix}_PERIOD_S")
        self.design, self.prefix, self.macro = design, prefix.lower(), prefix
        self.fields, self.outputs = _field_names(program.inputs), _field_names(program.outputs)
        own, pose = self.prefix, "".join(f", float {name}" for name in self.start.values())
        self.init = f"void {own}_init({own}_state *state)"
        self.reset = f"void {own}_reset({own}_state *state{pose})"
        ports = f"const {own}_inputs *inputs, {own}_outputs *outputs"
        self.step = f"int {own}_step({own}_state *state, {ports})"

    def header(self) -> str:
        """The types and the functions, under an example of their use."""
        own, guard = self.prefix, f"{self.macro}_CONTROLLER_H"
        state = []
        for x, name in self.state:
            size = f"[{len(x.firsts)}]" * (len(x.firsts) > 1)
            state.append((f"{_TYPES[self.ops[x.memory].type]} {name}{size};", x.unit))
        structs = {
            "inputs": [
                (f"float {name};", describe(x, x.value is not None))
                for x, name in self.fields.items()
            ],
            "outputs": [(f"float {name};", describe(x)) for x, name in self.outputs.items()],
            "state": state or [("char unused;", "this controller remembers nothing")],
        }
        example = [
            f"{own}_state state;",
            f"{own}_init(&state);",
            f"for (;;) {{  // once in every {self.macro}_PERIOD_S",
            f"    {own}_inputs inputs;",
            f"    {own}_outputs outputs;",
            f"    inputs.{next(iter(self.fields.values()))} = ...;  // and each other input",
            f"    {own}_step(&state, &inputs, &outputs);",
            f"    // send outputs.{next(iter(self.outputs.values()))}, and each other output",
            "}",
        ]
        lines = [
            *("/*", *self.paragraphs(self.design.preface, " * "), " *"),
            *(*(f" *     {line}" for line in example), " */"),
            *(f"#ifndef {guard}", f"#define {guard}", ""),
            *(f"#define {self.macro}_PERIOD_S {self.number(self.design.period)}", ""),
            *("#ifdef __cplusplus", 'extern "C" {', "#endif", ""),
        ]
        for name, rows in structs.items():
            lines += ["typedef struct {", *self.aligned(rows, 4), f"}} {own}_{name};", ""]
        lines += ["/* Start as the simulation did. */", f"{self.init};", ""]
        if self.start:
            lines += ["/* Start afresh at a known pose, in m and rad. */", f"{self.reset};", ""]
        step = f"One control period. {SAFETY} It then returns 0, and otherwise 1."
        lines += [
            "/*",
            *self.paragraphs([step, "Do not compile with -ffast-math."], " * "),
            " */",
            *self.wrapped(f"{self.step};", 0),
            "",
        ]
        return "\n".join([*lines, "#ifdef __cplusplus", "}", "#endif", "", "#endif", ""])

    def source(self) -> str:
        """The constants and the functions."""
        functions = [*self._starts(), *self._step()]
        lines = [
            *("/*", *self.paragraphs(self.design.preface, " * "), " */"),
            *('#include "controller.h"', "", "#include <math.h>", ""),
            *self.constant_groups("static const float {} = {};"),
            *self.path_lines("static const float PATH[] = {", "};"),
            *(f"{text}\n" for name, text in self.HELPERS.items() if name in self.helpers),
        ]
        return "\n".join([*lines, *functions, ""])

    def _starts(self) -> list[str]:
        results = [
            pair for x, name in self.state for pair in self.elements(f"state->{name}", x.firsts)
        ]
        pose = {x.memory: name for x, name in self.start.items()}
        body = self.body(pose, results, 1) or ["    state->unused = 0;"]
        if not self.start:
            return [self.init, "{", *body, "}", ""]
        given = ", ".join(self.constants[x] for x in self.start)
        start = self.wrapped(f"{self.prefix}_reset(state, {given});", 1)
        return [self.reset, "{", *body, "}", "", self.init, "{", *start, "}", ""]

    def _step(self) -> list[str]:
        read = {
            x.value: f"inputs->{name}" for x, name in self.fields.items() if x.value is not None
        }
        held = {x.memory: f"state->{name}" for x, name in self.state}
        outputs = [(f"outputs->{name}", x.value or 0) for x, name in self.outputs.items()]
        nexts = [pair for x, name in self.state for pair in self.elements(f"next.{name}", x.nexts)]
        body = self.body(read | held, [*nexts, *outputs], 1)
        terms = [*read.values(), *(target for target, _ in outputs)]
        for x, name in self.checked():
            parts = map(Expression, (f"next.{name}", str(len(x.nexts))))
            terms.append(self.call("sum_of", *parts).text if len(x.nexts) > 1 else f"next.{name}")
        return [
            *self.wrapped(self.step, 0),
            *(
                "{",
                f"    {self.prefix}_state next = *state;",
                *["    (void)inputs;"] * (not read),
                "",
            ),
            *(*body, ""),
            *self.wrapped(f"const float sum = {' + '.join(terms)};", 1),
            "    if (!isfinite(sum)) {",
            *(f"        {target} = 0.0f;" for target, _ in outputs),
            *("        return 0;", "    }", "    *state = next;", "    return 1;", "}"),
        ]

    def number(self, value: Any) -> str:
        if isinstance(value, float):
            return float_text(value, "f", "INFINITY", "NAN")
        return "(-2147483647L - 1)" if value == -(2**31) else str(int(value))

    def remark(self, text: str) -> str:
        return f"/* {text} */"

    def declare(self, kind: str, name: str, text: str, changes: bool = False) -> str:
        return f"{'const ' * (not changes)}{_TYPES[kind]} {name} = {text};"

    def assign(self, name: str, text: str) -> str:
        return f"{name} = {text};"

    def array(self, kind: str, name: str, size: int, elements: Sequence[str] = ()) -> str:
        if elements:
            return f"const {_TYPES[kind]} {name}[{size}] = {{{', '.join(elements)}}};"
        return f"{_TYPES[kind]} {name}[{size}];"

    def loop(self, counter: str, passes: int) -> tuple[str, str]:
        counting = f"long {counter} = 0; {counter} < {passes}; {counter}++"
        return f"for ({counting if passes else ';;'}) {{", "}"

    def leave_unless(self, condition: Expression) -> str:
        return f"if (!{condition.within(ATOM)}) break;"

    def unread(self, names: Any) -> None:
        for name in names:
            self.say(f"(void){name};")

    def special(self, op: Op, given: str, args: Sequence[Expression]) -> Expression | None:
        first, *rest = args
        match op.name, given:
            case "select", _:
                condition, if_true, if_false = (x.within(RELATION) for x in args)
                return Expression(f"{condition} ? {if_true} : {if_false}", OTHER)
            case "convert", _:
                return Expression(f"({_TYPES[op.type]}){first.within(ATOM)}", PRODUCT)
            case "and" | "or", "bool":
                sign = "&&" if op.name == "and" else "||"
                return Expression(
                    f"{first.within(RELATION)} {sign} {rest[0].within(RELATION)}", OTHER
                )
            case "not", _:
                return Expression(f"({'!' if given == 'bool' else '~'}{first.within(ATOM)})")
            case "min" | "max", "float32":
                return self.call("smaller" if op.name == "min" else "larger", *args)
            case "min" | "max", _:
                wins = self.infix("lt" if op.name == "min" else "gt", *args)
                return self.special(op._replace(name="select"), given, [wins, *args])
            case "add" | "sub" | "mul" | "neg", "int32":
                a, b = (Expression("0"), first) if op.name == "neg" else args
                a, b = (Expression(f"(unsigned long){x.within(ATOM)}") for x in (a, b))
                return self.call("wrap32", self.infix(op.name.replace("neg", "sub"), a, b))
            case "rint", _:
                return self.call("nearest", first)
            case "sqrt" | "floor" | "ceil" | "abs" | "call", _:
                return self.call(f"{op.data or op.name.replace('abs', 'fabs')}f", *args)
        return None


def _field_names(ports: Sequence[Port]) -> dict[Port, str]:
    taken: set[str] = set()
    return {port: identifier(port.name, taken) for port in ports}
