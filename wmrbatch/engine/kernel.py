"""Trace a loop into a kernel: a program that runs many blocks in one call."""

import functools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import export, lax
from jax.extend import core
from jax.interpreters import partial_eval

from wmrbatch.core.parameters import leaves
from wmrbatch.core.system import System
from wmrbatch.engine import xla_cpu
from wmrbatch.engine.anatomy import Anatomy, dissect
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.program import Program, once, remembered
from wmrbatch.engine.rollout import Lanes, Loop, Outcome, Shared


@dataclass(frozen=True)
class Shape:
    """The arrays that a kernel takes: up to `blocks` blocks of `width` lanes."""

    blocks: int
    width: int
    point_keys: tuple[str, ...]
    draw_keys: tuple[str, ...]
    common_noise: bool  # every block of a call holds the same rollouts, so noise is drawn once


@dataclass(frozen=True)
class Kernel:
    """A program that runs the first `count` blocks of some lanes."""

    loop: Loop
    program: Program
    reads: tuple[bool, ...]  # for each input; the unread ones, such as waypoints, are not passed

    def arguments(self, shared: Shared, lanes: Lanes, count: int) -> list[np.ndarray]:
        """The program's arguments."""
        inputs = jax.tree.leaves((shared, lanes, np.int32(count)))
        return [x for x, read in zip(inputs, self.reads, strict=True) if read]

    def outcome(self, results: Sequence[np.ndarray], count: int) -> Outcome:
        """The program's results by name, for the blocks in use."""
        blocks = (x[:count] for x in results)  # in JAX's order: each dictionary sorted by key
        signals = self.loop.anatomy.signals if self.loop.record else ()
        return Outcome(
            {name: next(blocks) for name in sorted((*self.loop.metrics, "diverged"))},
            {name: next(blocks) for name in sorted(signals)},
        )


def shared_inputs(problem: Problem, seed: int, precision: int) -> Shared:
    """A problem as arrays of the given precision."""
    arrays = problem.local, {**problem.reference, "t": problem.times}
    params, reference = jax.tree.map(lambda x: np.asarray(x, f"float{precision}"), arrays)
    return Shared(params, reference, np.uint32(seed))


def loop_of(
    problem: Problem,
    precision: int,
    draw_keys: Sequence[str] = (),
    metrics: Sequence[str] | None = None,
    record: bool = False,
) -> Loop:
    """The structure of a problem's rollouts, with all metrics or the named ones."""
    structure, rows = jax.tree.structure(problem.given), len(problem.times)
    columns = (*problem.reference, "t")
    anatomy = _anatomy(problem.system, structure, tuple(draw_keys), columns, rows, precision)
    names = problem.metrics if metrics is None else dict.fromkeys(metrics)
    return Loop(problem.system, anatomy, rows, tuple(names), record)


def keys_read(problem: Problem, precision: int = 32) -> set[str]:
    """The continuous parameters that a rollout reads, rather than the reference alone."""
    keys = [k for k, x in leaves(problem.params).items() if x.kind is float and x.value is not None]
    reads = loop_of(problem.with_fixed_beliefs(), precision).anatomy.reads
    return {key for key, read in zip(keys, reads, strict=True) if read}


@once
def _anatomy(
    system: System,
    structure: Any,
    draw_keys: tuple[str, ...],
    columns: tuple[str, ...],
    rows: int,
    precision: int,
) -> Anatomy:
    with jax.enable_x64(precision == 64):
        scalar = jax.ShapeDtypeStruct((), f"float{precision}")
        given = structure.unflatten([scalar] * structure.num_leaves)
        draws, row = dict.fromkeys(draw_keys, scalar), dict.fromkeys(columns, scalar)
        return dissect(system, given, draws, row, rows)


def kernel_of(loop: Loop, shape: Shape, shared: Shared, precision: int, platform: str) -> Kernel:
    """The kernel for inputs of this structure, on this kind of device."""
    return _kernel(loop, shape, jax.tree.structure(shared), precision, platform)


@once
def _kernel(loop: Loop, shape: Shape, structure: Any, precision: int, platform: str) -> Kernel:
    inputs = _abstract_inputs(loop, shape, structure, precision)
    options = xla_cpu.OPTIONS if platform == "cpu" else ()

    def serialized() -> bytes:
        function, reads = _flat_function(loop, shape, inputs, platform)
        passed = (x for x, read in zip(jax.tree.leaves(inputs), reads, strict=True) if read)
        exported = export.export(jax.jit(function), platforms=[platform])(*passed)
        return json.dumps(reads).encode() + b"\n" + exported.serialize()

    with jax.enable_x64(precision == 64):
        if not loop.anatomy.portable:
            function, reads = _flat_function(loop, shape, inputs, platform)
            return Kernel(loop, Program(function, options, precision), reads)
        paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(inputs)]
        parts = (loop.anatomy.fingerprint, loop.rows, loop.metrics, loop.record, shape, paths)
        header, _, code = remembered(repr((*parts, precision, platform)), serialized).partition(
            b"\n"
        )
    return Kernel(loop, Program(code, options, precision), tuple(json.loads(header)))


def _abstract_inputs(loop: Loop, shape: Shape, structure: Any, precision: int) -> tuple[Any, ...]:
    array, dtype, grid = jax.ShapeDtypeStruct, f"float{precision}", (shape.blocks, shape.width)
    params, reference, _ = structure.unflatten([array((), dtype)] * structure.num_leaves)
    shared = Shared(params, dict.fromkeys(reference, array((loop.rows,), dtype)), array((), "u4"))
    lanes = Lanes(
        array(grid, "u4"),
        dict.fromkeys(shape.point_keys, array(grid, dtype)),
        dict.fromkeys(shape.draw_keys, array(grid, dtype)),
    )
    return shared, lanes, array((), "i4")


def _flat_function(
    loop: Loop, shape: Shape, inputs: tuple[Any, ...], platform: str
) -> tuple[Callable[..., Any], tuple[bool, ...]]:
    """The kernel as a function of just the inputs that it reads, and which those are."""
    traced = jax.make_jaxpr(functools.partial(_run_blocks, loop, shape))(*inputs)
    whole = traced.jaxpr.replace(
        constvars=[],
        invars=[*traced.jaxpr.constvars, *traced.jaxpr.invars],
        debug_info=traced.jaxpr.debug_info.with_unknown_names(),
    )
    jaxpr, reads = partial_eval.dce_jaxpr(whole, [True] * len(whole.outvars))
    constants = [x for x, read in zip(traced.consts, reads, strict=False) if read]
    if platform == "cpu":
        function = xla_cpu.tuned(jaxpr, loop.anatomy.primitives)
    else:
        function = core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, ()))
    return functools.partial(function, *constants), tuple(reads[len(traced.consts) :])


def _run_blocks(loop: Loop, shape: Shape, shared: Shared, lanes: Lanes, count: Any) -> Outcome:
    table = loop.noise_table(shared.seed, lanes.rollout[0]) if shape.common_noise else None
    run = jax.jit(loop.run)  # traced once, for the result's shape and for the loop's body

    def block(index: Any) -> Lanes:
        return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False), lanes)

    def fill(index: Any, results: Outcome) -> Outcome:
        outcome = run(shared, block(index), table)
        return jax.tree.map(
            lambda filled, new: lax.dynamic_update_index_in_dim(filled, new, index, 0),
            results,
            outcome,
        )

    forms = run.eval_shape(shared, block(0), table)
    empty = jax.tree.map(lambda x: jnp.zeros((shape.blocks, *x.shape), x.dtype), forms)
    return lax.fori_loop(0, count, fill, empty)
