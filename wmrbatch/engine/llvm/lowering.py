"""A traced loop as a scalar program, with the rules that suit vectors on a CPU."""

import collections
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core.tick import Distribution
from wmrbatch.engine import noise
from wmrbatch.engine.llvm import elementary
from wmrbatch.engine.scalar.flatten import Flattener
from wmrbatch.engine.scalar.program import LANE, ROW, Builder, Op, Ops, Unsupported, needed
from wmrbatch.engine.tracing import MOST_CHANNELS, Loop

IN_REGISTERS = 16  # the most elements of an array that LLVM is asked to keep as separate values
_MOST_INSTRUCTIONS = 20_000  # beyond this, XLA compiles sooner


class Field(NamedTuple):
    """One array of the carry. A step turns it like a ring by `turn` places, then sets `changes`."""

    memory: int
    firsts: tuple[int, ...]
    turn: int
    changes: dict[int, int]


class Program(NamedTuple):
    """A rollout, on its fields and on `slots`, `row`, `rows`, `reference`, `noise`, `path`."""

    ops: Ops
    real: str  # the type of its floats
    fields: tuple[Field, ...]
    signals: tuple[int, ...]
    metrics: tuple[int, ...]
    columns: int
    channels: tuple[Distribution, ...]
    draws: dict[Distribution, int]  # from the memories `seed`, `channel`, `rollout` and `row`


def lower(loop: Loop) -> Program:
    """Raises `Unsupported` for a loop that has no scalar program."""
    flattener, real = Flattener(_RULES), f"float{loop.precision}"
    builder, run = flattener.builder, flattener.run
    params = run(loop.prepare, builder.memory("slots", real, len(loop.prepare.in_avals), LANE))
    firsts = run(loop.start, params)
    carry = [
        np.array(builder.memory(f"field{k}", x.dtype.name, x.size, LANE | ROW), int).reshape(
            x.shape
        )
        for k, x in enumerate(loop.start.out_avals)
    ]
    (row,), (rows,) = builder.memory("row", "int32", 1, ROW), builder.memory("rows", "int32", 1, 0)
    reference = builder.memory("reference", real, len(loop.columns), ROW)
    drawn = builder.memory("noise", "float32", len(loop.channels), LANE | ROW)
    drawn = [builder.apply("convert", x, kind=real) for x in drawn]
    drawn += [builder.constant(0, real)] * (MOST_CHANNELS - len(drawn))
    path = builder.add("memory", real, data="path")
    results = run(loop.advance, [*params, *carry, row, rows, *reference, *drawn, path])
    arrays = zip(firsts, carry, results, strict=False)
    fields = tuple(
        _field(builder, *(x.ravel().tolist() for x in xs)) for xs in arrays if xs[0].size
    )
    signals = tuple(map(int, results[len(carry) :]))
    metrics = tuple(map(int, run(loop.finish, [*params, *carry])))

    counters = [builder.memory(x, "uint32", 1, LANE)[0] for x in ("seed", "channel", "rollout")]
    counters.append(builder.apply("convert", row, kind="uint32"))
    draws = {kind: int(run(_draw(kind), counters)[0]) for kind in dict.fromkeys(loop.channels)}

    stored = (x for field in fields for x in (field.memory, *field.firsts, *field.changes.values()))
    live = needed(builder.ops, [*stored, *signals, *metrics, *draws.values()])
    ops = {value: builder.ops[value] for value in live}
    if sum(op.name != "constant" for op in ops.values()) > _MOST_INSTRUCTIONS:
        raise Unsupported("works on arrays that are too large to write out")
    return Program(ops, real, fields, signals, metrics, len(loop.columns), loop.channels, draws)


def _field(
    builder: Builder, firsts: Sequence[int], olds: Sequence[int], news: Sequence[int]
) -> Field:
    """An array whose elements mostly move along, as in a delay line, becomes a ring buffer."""
    size, places = len(olds), {old: place for place, old in enumerate(olds)}
    moves = [(places[new] - place) % size for place, new in enumerate(news) if new in places]
    turn = collections.Counter(moves).most_common(1)[0][0] if len(moves) >= IN_REGISTERS else 0
    changes = {k: new for k, new in enumerate(news) if new != olds[(k + turn) % size]}
    return Field(builder.ops[olds[0]].args[0], tuple(firsts), turn, changes)


@functools.cache
def _draw(distribution: Distribution) -> Any:
    with jax.enable_x64(False):
        return jax.make_jaxpr(functools.partial(noise.sample, distribution))(*[np.uint32(0)] * 4)


def _in_float32(function: Callable[..., Any]) -> Callable[..., int | None]:
    @functools.cache
    def traced() -> Any:
        with jax.enable_x64(False):
            return jax.make_jaxpr(function)(jnp.float32(0))

    def rule(flattener: Flattener, x: int) -> int | None:
        return int(flattener.run(traced(), [x])[0]) if flattener.math.kind(x) == "float32" else None

    return rule


def _by_reciprocal(flattener: Flattener, a: int, b: int) -> int | None:
    """Division by a constant is a multiplication, as it is in XLA."""
    divisor: Op = flattener.builder.ops[b]
    if divisor.name != "constant" or not isinstance(divisor.data, float):
        return None
    if not 1e-30 < math.fabs(divisor.data) < 1e30:
        return None
    return flattener.builder.apply("mul", a, flattener.math.like(b, 1 / divisor.data))


_RULES = {
    "div": _by_reciprocal,
    **{name: _in_float32(getattr(elementary, name)) for name in ("exp", "log", "tanh")},
}
