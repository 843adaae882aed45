"""Compile a loop into a kernel that runs many blocks in one call, and remember it."""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from wmrbatch.engine import xla_cpu
from wmrbatch.engine.anatomy import Anatomy, dissect
from wmrbatch.engine.parameters import leaves, replace
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.rollout import Lanes, Loop, Outcome, Shared
from wmrbatch.engine.system import System


@dataclass(frozen=True)
class Shape:
    """The arrays that a kernel takes: up to `blocks` blocks of `width` lanes."""

    blocks: int
    width: int
    point_keys: tuple[str, ...]
    draw_keys: tuple[str, ...]
    common_noise: bool  # every block of a call holds the same rollouts, so noise is drawn once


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
    params = replace(problem.params, dict.fromkeys(draw_keys, 0.0))
    rows = len(problem.times)
    columns = (*problem.reference, "t")
    anatomy = _anatomy(problem.system, jax.tree.structure(params), columns, rows, precision)
    names = problem.metrics if metrics is None else metrics
    return Loop(problem.system, anatomy, rows, tuple(names), record)


def keys_read(problem: Problem, precision: int = 32) -> set[str]:
    """The continuous parameters that a rollout reads, rather than the reference alone."""
    keys = [k for k, x in leaves(problem.params).items() if x.kind is float and x.value is not None]
    reads = loop_of(problem, precision).anatomy.reads
    return {key for key, read in zip(keys, reads, strict=True) if read}


@functools.lru_cache(maxsize=256)
def _anatomy(
    system: System, structure: Any, columns: tuple[str, ...], rows: int, precision: int
) -> Anatomy:
    with jax.enable_x64(precision == 64):
        scalar = jax.ShapeDtypeStruct((), f"float{precision}")
        params = structure.unflatten([scalar] * structure.num_leaves)
        return dissect(system, params, dict.fromkeys(columns, scalar), rows)


def compiled(
    loop: Loop, shape: Shape, shared: Shared, precision: int, device: Any
) -> Callable[[Shared, Lanes, Any], Outcome]:
    """The kernel `(shared, lanes, count)`, which runs the first `count` blocks of `lanes`."""
    return _compiled(loop, shape, jax.tree.structure(shared), precision, device)


@functools.lru_cache(maxsize=128)
def _compiled(loop: Loop, shape: Shape, structure: Any, precision: int, device: Any) -> Any:
    _use_persistent_cache()
    dtype = f"float{precision}"
    place = jax.sharding.SingleDeviceSharding(device)

    def array(dimensions: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(dimensions, dtype, sharding=place)

    params, reference, _ = structure.unflatten([array((), dtype)] * structure.num_leaves)
    shared = Shared(params, dict.fromkeys(reference, array((loop.rows,), dtype)), array((), "u4"))
    grid = (shape.blocks, shape.width)
    lanes = Lanes(
        array(grid, "u4"),
        dict.fromkeys(shape.point_keys, array(grid, dtype)),
        dict.fromkeys(shape.draw_keys, array(grid, dtype)),
    )

    kernel = functools.partial(_run_blocks, loop, shape)
    inputs = (shared, lanes, array((), "i4"))
    with jax.enable_x64(precision == 64):
        if device.platform == "cpu":
            return xla_cpu.compile_for_cpu(kernel, inputs, loop.anatomy.primitives)
        return jax.jit(kernel).lower(*inputs).compile()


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


@functools.cache
def _use_persistent_cache() -> None:
    """Keep compiled code between processes, unless the host program has its own cache."""
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wmrbatch"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no writable home: compile every time
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
