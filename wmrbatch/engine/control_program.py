"""A system's `control` alone, as a scalar program with names: what an export prints."""

import dataclasses
import fnmatch
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core import parts
from wmrbatch.core.parameters import replace
from wmrbatch.core.path import path_table
from wmrbatch.core.system import has_parts, signal_units
from wmrbatch.core.tick import Tick
from wmrbatch.engine import diagnosis, local_names
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.scalar.flatten import Flattener
from wmrbatch.engine.scalar.program import ROW, Body, Op, Unsupported, needed
from wmrbatch.engine.tracing import afresh, keys_of, loop_of

_LAST_ROW = 2**31 - 2
# On a robot nothing is vectorised, and the C library reads better than a polynomial.
_LIBRARY_CALLS: Mapping[str, Any] = {
    "_sincos_polynomial": lambda own, x: [own.math.rule(name)(x) for name in ("sin", "cos")],
    "_atan2_polynomial": lambda own, y, x: [own.math.rule("atan2")(y, x)],
}


class Constant(NamedTuple):
    """A parameter that the controller reads."""

    memory: int
    key: str
    unit: str
    source: str  # the key that gives its value: the truth's, for a belief that was left null
    value: float
    is_gain: bool


class Port(NamedTuple):
    """An input, with its memory if it is read; or an output, with its value."""

    name: str
    unit: str
    value: int | None


class Variable(NamedTuple):
    """A number or an array in the controller's memory."""

    memory: int
    name: str
    unit: str
    firsts: list[int]
    nexts: list[int]


class ControlProgram(NamedTuple):
    """All that leads to the outputs, in float32."""

    ops: Mapping[int, Op]
    constants: list[Constant]
    inputs: list[Port]
    outputs: list[Port]
    state: list[Variable]
    names: Mapping[int, tuple[str, str]]  # of some values in the source, with their function's
    start: str | None  # the section of the constants that a reset replaces
    structure: dict[str, Any]  # the settings that are no floats, which it holds for
    path: tuple[int, list[float]] | None = None  # the memory of `tick.path`, and its table

    def to_json(self) -> str:
        """For a run folder."""
        return json.dumps(self._asdict())

    @classmethod
    def from_json(cls, text: str) -> "ControlProgram":
        """The inverse of `to_json`."""
        plain = json.loads(text)
        ops = {int(value): Op(*op) for value, op in plain["ops"].items()}
        ops |= {k: op._replace(data=Body(*op.data)) for k, op in ops.items() if op.name == "loop"}
        kinds = {"constants": Constant, "inputs": Port, "outputs": Port, "state": Variable}
        rows = {name: [kind(*row) for row in plain[name]] for name, kind in kinds.items()}
        names = {int(value): pair for value, pair in plain["names"].items()}
        return cls(**plain | rows | {"ops": ops, "names": names})


def control_program(problem: Problem) -> ControlProgram:
    """Raises `Unsupported` for a system whose controller cannot run by itself."""
    system = problem.system
    if not has_parts(system):
        raise Unsupported("has a step of its own, and not sense, control and actuate")
    loop = loop_of(problem, 32)
    given = dict(zip(loop.given, jax.tree.leaves(problem.given), strict=True))
    sources = {key: key for key in given} | {k: x for k, x in loop.copies.items() if x}
    ports = [*system.inputs, *(f"{name}_ref" for name in loop.columns if name != "t")]
    tracer = _ControlTracer(problem, loop.given, loop.copies, loop.columns)
    table = path_table(system.path_points(problem.params)).astype("float32")
    with jax.enable_x64(False), afresh(system), diagnosis.explained(system):
        constants = dict.fromkeys(sources, np.float32(0))
        start, memory = jax.make_jaxpr(tracer.first, return_shape=True)(constants)
        forms = loop.start.out_avals[tracer.plant_size :]
        memory = jax.tree.unflatten(jax.tree.structure(memory), forms[: len(start.out_avals)])
        inputs = dict.fromkeys(ports, np.float32(0))
        step = jax.make_jaxpr(tracer.step)(constants, inputs, memory, np.int32(0), table)

    flattener = Flattener(_LIBRARY_CALLS)
    builder = flattener.builder
    held = dict(zip(keys_of(memory), jax.tree.leaves(memory), strict=True))
    held[tracer.ROW] = jax.ShapeDtypeStruct((), "int32")
    numbers = {k: builder.memory(f"constant {k}", "float32", 1, 0)[0] for k in sorted(constants)}
    wires = {k: builder.memory(f"input {k}", "float32", 1, ROW)[0] for k in sorted(inputs)}
    olds = [
        np.array(builder.memory(f"state {key}", x.dtype.name, x.size, ROW), int).reshape(x.shape)
        for key, x in held.items()
    ]
    firsts = [*flattener.run(start, list(numbers.values())), np.array(builder.constant(0, "int32"))]
    path = builder.add("memory", "float32", data="path")
    results = iter(flattener.run(step, [*numbers.values(), *wires.values(), *olds, path]))
    units = signal_units(system, problem.params)
    outputs = [Port(name, units[name], int(next(results))) for name in system.outputs]

    def array_of(element: Any) -> int:
        return builder.ops[int(element)].args[0]

    def values(array: np.ndarray, kind: str) -> list[int]:
        return [builder.apply("convert", x, kind=kind) for x in array.ravel().tolist()]

    memory_units = system.memory_units(problem.params)
    state = [
        Variable(
            *(array_of(old.flat[0]), key, _unit_of(key, memory_units)),
            *(values(first, form.dtype.name), values(new, form.dtype.name)),
        )
        for (key, form), old, first, new in zip(held.items(), olds, firsts, results, strict=False)
        if old.size
    ]
    names = {int(value): name for value, name in zip(results, tracer.names, strict=True)}

    live = _live(builder.ops, [x.value for x in outputs], state)
    leaves = problem.leaves
    read = {name: array_of(x) for name, x in wires.items() if array_of(x) in live}
    return ControlProgram(
        ops={value: builder.ops[value] for value in sorted(live)},
        constants=[
            Constant(memory, key, x.spec.unit, source, given[source], x.spec.role == "gain")
            for key, source in sources.items()
            if (memory := array_of(numbers[key])) in live and (x := leaves.get(key, leaves[source]))
        ],
        inputs=[
            Port(name, units.get(name, ""), read.get(name))
            for name in inputs
            if name in read or (name in system.inputs and name not in system.optional_inputs)
        ],
        outputs=outputs,
        state=[x for x in state if x.memory in live],
        names={value: name for value, name in names.items() if value in live},
        start=system.believed_start,
        structure={key: x.value for key, x in leaves.items() if x.kind is not float},
        path=(path, table.tolist()) if path in live else None,
    )


def _live(ops: Mapping[int, Op], outputs: list[Any], state: list[Variable]) -> set[int]:
    """What the outputs depend on, now or through the memory."""
    live, more = set(), needed(ops, outputs)
    while more:
        live.update(more)
        kept = (value for x in state if x.memory in live for value in (*x.firsts, *x.nexts))
        more = needed(ops, kept, live)
    return live


def _unit_of(key: str, patterns: Mapping[str, str]) -> str:
    return next((unit for x, unit in patterns.items() if fnmatch.fnmatchcase(key, x)), "")


class _Quiet(Tick):
    def _draw(self, distribution: Any, size: Any) -> Any:
        return np.zeros(jnp.shape(size), np.float32)


@dataclasses.dataclass
class _ControlTracer:
    ROW = "steps done"

    problem: Problem
    given: tuple[str, ...]
    copies: dict[str, str | None]
    columns: tuple[str, ...]
    plant_size: int = 0
    names: list[tuple[str, str]] = dataclasses.field(default_factory=list)

    def _params(self, constants: dict[str, Any]) -> Any:
        given = self.problem.structure.unflatten([constants[key] for key in self.given])
        copied = {key: constants[key] for key, source in self.copies.items() if source}
        return replace(self.problem.system.complete(given), copied)

    def first(self, constants: dict[str, Any]) -> Any:
        plant, memory = self.problem.system.init(self._params(constants))
        self.plant_size = len(jax.tree.leaves(plant))
        return memory

    def step(self, constants: dict[str, Any], inputs: Any, memory: Any, row: Any, path: Any) -> Any:
        def refuse(distribution: Any) -> Any:
            raise Unsupported("draws noise in control, which a robot cannot do")

        system, params = self.problem.system, self._params(constants)
        plan = {name: inputs.get(f"{name}_ref") for name in self.columns}
        plan["t"], rows = row * params.time_step, len(self.problem.times)
        tick = Tick(
            row, rows, plan["t"], params.time_step, plan, params.noise_scale, refuse, None, path
        )
        sensed = system.sense(params, system.init(params)[0], _Quiet(**vars(tick)))
        given = {name: inputs[name] for name in system.inputs}
        given |= {name: sensed[name] for name in system.simulated_inputs if name in sensed}
        with local_names.watching() as found:
            memory, outputs = parts.checked_control(
                system, system.control(params, memory, given, tick)
            )
        self.names = [(x.name, x.section) for x in found.values()]
        commands = [jnp.asarray(outputs[name], "float32") for name in system.outputs]
        return commands, memory, jnp.minimum(row, _LAST_ROW) + 1, [x.value for x in found.values()]
