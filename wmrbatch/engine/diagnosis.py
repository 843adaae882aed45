"""Check what a system's code returns, and say what to change when JAX cannot trace it."""

import contextlib
import dataclasses
import functools
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core.metrics import Metric
from wmrbatch.core.system import System
from wmrbatch.engine.scalar.program import Unsupported
from wmrbatch.errors import InputError, unknown

_KEEP_IN_STATE = (
    "a step is traced once and then runs as compiled code, so it cannot keep anything in self, a "
    "global or a list. Return it in the state, and draw noise with tick.normal(std)."
)
_NEEDS_INT = (
    "a traced value cannot index a list, or set the length of a loop or an array. Index a "
    "jnp.array, or declare the parameter as an int."
)
_BY_TYPE: Mapping[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "Python's if, while, and, or, min and max cannot look at a value that differs between "
        "rollouts. Use jnp.where(condition, a, b), & and |, jnp.minimum, jnp.maximum or jnp.clip."
    ),
    jax.errors.TracerArrayConversionError: (
        "NumPy and SciPy cannot take a traced value. Use jax.numpy in their place: jnp.sin for "
        "np.sin, jnp.clip for np.clip."
    ),
    jax.errors.TracerIntegerConversionError: _NEEDS_INT,
    jax.errors.NonConcreteBooleanIndexError: "shapes must be fixed. Mask with jnp.where.",
    jax.errors.ConcretizationTypeError: (
        "float(), int() and the math module cannot take a traced value. Use jax.numpy: jnp.exp "
        "for math.exp. A count, such as a delay in steps, must be a parameter of type int."
    ),
    jax.errors.UnexpectedTracerError: _KEEP_IN_STATE,
    dataclasses.FrozenInstanceError: "parameters are constants. Keep what changes in the state.",
}
_BY_TEXT = {
    "JAX arrays are immutable": "JAX arrays cannot be changed in place. Write x = x.at[i].set(v).",
    "setting an array element": (
        "a NumPy array cannot hold a traced value. Build it with jnp.array([a, b]), or write "
        "x = jnp.zeros(n).at[i].set(v)."
    ),
    "Only integer scalar arrays": _NEEDS_INT,
    "Shapes must be": _NEEDS_INT,
    "requires ndarray or scalar arguments": "jax.numpy takes no lists. Pass jnp.array([…]).",
    "as an abstract array": "remove @jax.jit; the engine compiles the whole loop itself.",
    "Tracer.__format__": "a traced value has no digits yet. Return it as a signal, to see it.",
}
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (Path(sysconfig.get_path("stdlib")), Path(jax.__file__).parents[1])


class _Signals(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise unknown("signal in a metric,", name, self)


def is_built_in(system: System) -> bool:
    """Whether its code is this package's, in which an exception is our fault and not bad input."""
    return type(system).__module__.startswith(f"{_PACKAGE.name}.")


@functools.cache
def is_library(filename: str) -> bool:
    """Whether a source file is Python's or an installed package's, other than this one's."""
    folders = Path(filename).parents
    is_installed = filename.startswith("<frozen") or any(x in _LIBRARIES for x in folders)
    return is_installed and _PACKAGE not in folders


@contextlib.contextmanager
def explained(system: System) -> Iterator[None]:
    """Turn an exception from a user's system into a message with their line, and advice."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError | Unsupported) or is_built_in(system):
            raise
        name, place = type(system).__name__, _place(error.__traceback__)
        if advice := _advice(error):
            raise InputError(f"JAX cannot trace {name}{place}\nWhat to change: {advice}") from error
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{name} failed{place}\n{type(error).__name__}: {cause}") from error


def refusal(system: System, advice: str) -> InputError:
    """The error for code that would run, but not do what its author meant, at the calling line."""
    place = _describe(traceback.extract_stack())
    return InputError(f"JAX cannot trace {type(system).__name__}{place}\nWhat to change: {advice}")


def unrepeatable(system: System) -> InputError:
    """The error for code whose traces differ from each other."""
    return InputError(
        f"{type(system).__name__} computes something else each time that it is called, as "
        f"np.random does.\nWhat to change: {_KEEP_IN_STATE}"
    )


def checked_state(system: System, state: Any) -> Any:
    """What `init` returned, if the engine can carry it."""
    for leaf in jax.tree.leaves(state):
        if not _is_numeric(leaf):
            found = getattr(leaf, "dtype", type(leaf).__name__)
            raise InputError(
                f"{type(system).__name__}.init: a state is numbers and arrays, in tuples, "
                f"NamedTuples or dicts; got {found}."
            )
    return state


def checked_step(system: System, before: Any, returned: Any) -> tuple[Any, Mapping[str, Any]]:
    """What `step` returned, if it is a state like the last one and scalar signals."""
    step = f"{type(system).__name__}.step"
    if not (
        isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping)
    ):
        raise InputError(f"{step} must return (next state, {{signal name: value}}).")
    after, signals = returned
    was, now = (jax.tree.map(_form, state) for state in (before, after))
    forms: list[Any] = [jax.tree.structure(state) for state in (before, after)]
    if forms[0] != forms[1] or was != now:
        raise InputError(
            f"{step} must return a state of the form that init gives, {was}, not {now}. Tuples, "
            "lists and arrays do not stand in for each other."
        )
    for name, value in signals.items():
        if not (isinstance(name, str) and _is_numeric(value)) or jnp.ndim(value):
            raise InputError(f"{step}: signal '{name}' must be one number; name each element.")
        if name in ("point", "rollout", "step", "t"):
            raise InputError(f"{step}: '{name}' is a column of every table; rename that signal.")
    return after, _Signals(signals)


def checked_metrics(system: System, params: Any) -> Mapping[str, Metric]:
    """What `metrics` returns, if it is at least one `Metric` by name."""
    with explained(system):
        found = system.metrics(params)
    method = f"{type(system).__name__}.metrics"
    if not (found and isinstance(found, Mapping)) or not all(
        isinstance(name, str) and isinstance(metric, Metric) for name, metric in found.items()
    ):
        raise InputError(
            f"{method} must return metrics by name, as in {{'rms_error': metrics.rms('error')}}."
        )
    for name in found.keys() & {"point", "rollout", "diverged"}:
        raise InputError(f"{method}: '{name}' is a column of every table; rename that metric.")
    return found


def _is_numeric(value: Any) -> bool:
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return jnp.issubdtype(value.dtype, jnp.number) or value.dtype == bool
    return isinstance(value, int | float | complex)


def _form(leaf: Any) -> str:
    if not _is_numeric(leaf):
        return type(leaf).__name__
    return f"array{list(jnp.shape(leaf))}" if jnp.ndim(leaf) else "number"


def _advice(error: Exception) -> str | None:
    by_type = (advice for kind, advice in _BY_TYPE.items() if isinstance(error, kind))
    by_text = (advice for text, advice in _BY_TEXT.items() if text in str(error))
    return next(by_type, None) or next(by_text, None)


def _place(trace: Any) -> str:
    return _describe(traceback.extract_tb(trace))


def _describe(frames: traceback.StackSummary) -> str:
    """The innermost line that is the user's own."""
    for frame in reversed(frames):
        is_ours = _PACKAGE in Path(frame.filename).parents
        if frame.line and not (is_ours or is_library(frame.filename)):
            return f", at {frame.filename}, line {frame.lineno}:\n    {frame.line}"
    return "."
