"""Trace one step of a system to learn what it needs, and explain why if it cannot be traced."""

import hashlib
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from wmrbatch.engine.noise import Distribution
from wmrbatch.engine.parameters import replace
from wmrbatch.engine.system import System
from wmrbatch.engine.tick import Tick
from wmrbatch.errors import InputError, unknown

_ADVICE: Mapping[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "Python's if, while, and, or, min and max cannot look at a value that differs between "
        "rollouts. Use jnp.where(condition, a, b), & and |, jnp.minimum, jnp.maximum or jnp.clip."
    ),
    jax.errors.TracerArrayConversionError: (
        "NumPy cannot take a traced value. Use jax.numpy in its place: jnp.sin for np.sin."
    ),
    jax.errors.TracerIntegerConversionError: (
        "a traced value cannot index a list or set the length of a loop. Index a jnp.array, or "
        "declare the parameter as an int."
    ),
    jax.errors.NonConcreteBooleanIndexError: "shapes must be fixed. Mask with jnp.where.",
    jax.errors.ConcretizationTypeError: (
        "float(), int() and the math module cannot take a traced value. Use jax.numpy: jnp.exp "
        "for math.exp."
    ),
}
_LIBRARY_FOLDERS = (Path(jax.__file__).parent, Path(__file__).parent)


@dataclass(frozen=True)
class Anatomy:
    """What tracing a step reveals."""

    channels: tuple[Distribution, ...]  # its noise draws, in order
    state_dtypes: tuple[Any, ...]
    signals: tuple[str, ...]  # the stored ones
    primitives: frozenset[str]  # every JAX operation that it uses
    reads: tuple[bool, ...]  # for each leaf of the parameters, whether a rollout depends on it
    fingerprint: str  # equal only for steps that compute the same
    portable: bool  # it calls neither back into Python nor into a library such as LAPACK


class _Signals(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise unknown("signal in a metric,", name, self)


def dissect(
    system: System, given: Any, draws: Mapping[str, Any], row: Mapping[str, Any], rows: int
) -> Anatomy:
    """Trace `init`, one `step` and the metrics. `row` is a row of the reference, with its `t`."""
    channels: list[Distribution] = []
    names: list[str] = []
    labels: list[Any] = []  # what the result depends on that the traced code does not show

    def one_step(given: Any, draws: Any, row: Any, index: jax.Array, sample: jax.Array) -> Any:
        def next_channel(distribution: Distribution) -> jax.Array:
            channels.append(distribution)
            return sample + len(channels)

        params = replace(system.complete(given), draws)
        tick = Tick(index, rows, row["t"], params.time_step, row, params.noise_scale, next_channel)
        before = _opaque(system.init(params))
        after, signals = _checked(system, before, system.step(params, before, tick))
        names.extend(name for name in signals if not name.startswith("_"))
        values = {}
        for name, metric in system.metrics(params).items():
            total = metric.update(_opaque(metric.start), signals, tick)
            values[name] = metric.finish(_opaque(total))
            labels.append((name, metric.worst))
        # The loop carries each field in a type that holds both its first and its later values.
        state = jax.tree.map(lambda old, new: jnp.where(True, new, old), before, after)
        return state, dict(signals), values, system.diverged(params, _opaque(state))

    try:
        traced = jax.jit(one_step, keep_unused=True).trace(given, draws, row, 0, 0.0)
    except (TypeError, IndexError) as error:
        if (advice := _advice(error)) is None:
            raise
        raise InputError(
            f"JAX cannot trace {type(system).__name__}{_culprit(error)}\nWhat to change: {advice}"
        ) from error

    jaxpr = traced.jaxpr.jaxpr
    used = {id(variable) for equation in jaxpr.eqns for variable in equation.invars}
    used |= {id(variable) for variable in jaxpr.outvars}
    code = traced.lower().as_text()
    return Anatomy(
        channels=tuple(channels),
        state_dtypes=tuple(leaf.dtype for leaf in jax.tree.leaves(traced.out_info[0])),
        signals=tuple(names),
        primitives=frozenset(_primitives(jaxpr)) - {"optimization_barrier"},
        reads=tuple(id(leaf) in used for leaf in jaxpr.invars[: len(jax.tree.leaves(given))]),
        fingerprint=hashlib.sha256(repr((code, channels, names, labels)).encode()).hexdigest(),
        portable="custom_call" not in code,
    )


def _opaque(tree: Any) -> Any:
    """The same values as distinct unknowns, as they are in a loop, even where they are equal."""
    return jax.lax.optimization_barrier(jax.tree.map(jnp.asarray, tree))


def _checked(system: System, before: Any, returned: Any) -> tuple[Any, _Signals]:
    step = f"{type(system).__name__}.step"
    if not (
        isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping)
    ):
        raise InputError(f"{step} must return (next state, {{signal name: value}}).")
    after, signals = returned
    was, now = (jax.tree.map(jnp.shape, state) for state in (before, after))
    forms: list[Any] = [jax.tree.structure(state) for state in (before, after)]
    if forms[0] != forms[1] or was != now:
        raise InputError(
            f"{step} must return a state of the form that init gives: shapes {was}, not {now}."
        )
    for name, value in signals.items():
        if jnp.ndim(value):
            raise InputError(f"{step}: signal '{name}' must be one number; name each element.")
        if name in ("point", "rollout", "step", "t"):
            raise InputError(f"{step}: '{name}' is a column of every table; rename that signal.")
    return after, _Signals(signals)


def _advice(error: Exception) -> str | None:
    if "JAX arrays are immutable" in str(error):
        return "JAX arrays cannot be changed in place. Write x = x.at[i].set(value)."
    return next((text for kind, text in _ADVICE.items() if isinstance(error, kind)), None)


def _culprit(error: Exception) -> str:
    """The innermost line of the traceback that is not in JAX, NumPy or the engine."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        folders = Path(frame.filename).parents
        in_numpy = any(folder.name == "numpy" for folder in folders)
        if not in_numpy and not any(library in folders for library in _LIBRARY_FOLDERS):
            return f", at {frame.filename}, line {frame.lineno}:\n    {frame.line}"
    return "."


def _primitives(jaxpr: core.Jaxpr) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from _primitives(inner)
