"""Learn what the source calls each traced value, so that exported code can call it the same."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

import jax

from wmrbatch.core.parameters import Vector
from wmrbatch.engine import diagnosis
from wmrbatch.engine.jax_versions import jax_core

_SECTION = 7  # values that a function must make, to get a heading of its own
_TOO_PLAIN = ("fastmath", "parameters")  # modules whose names say nothing about a controller


class Named(NamedTuple):
    """A value, its name in the outermost function that has one, and the function that made it."""

    value: Any
    name: str
    section: str = ""


@contextlib.contextmanager
def watching() -> Iterator[dict[int, Named]]:
    """Fill a table with the local variables of each function that returns meanwhile."""
    found: dict[int, Named] = {}
    unclaimed: dict[FrameType | None, list[int]] = {}
    level, earlier = jax_core.get_opaque_trace_state(), sys.getprofile()

    def on_event(frame: FrameType, event: str, _: Any) -> None:
        if event != "return" or diagnosis.is_library(frame.f_code.co_filename):
            return
        if frame.f_code.co_name.startswith("__"):  # a library's dataclass has no file to tell it by
            return
        code, made = frame.f_code, unclaimed.pop(frame, [])
        module, function = Path(code.co_filename).stem, code.co_name.strip("_")
        if jax_core.get_opaque_trace_state() != level or module in _TOO_PLAIN:
            return
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] + code.co_freevars
        for variable, held in frame.f_locals.items():
            for name, value in _parts(variable, held):
                if id(value) not in found and variable not in arguments:
                    made.append(id(value))
                found[id(value)] = found.get(id(value), Named(value, name))._replace(name=name)
        if len(made) < _SECTION or not function.isidentifier():
            unclaimed.setdefault(frame.f_back, []).extend(made)
        else:
            found.update({x: found[x]._replace(section=f"{module}.{function}") for x in made})

    sys.setprofile(on_event)
    try:
        yield found
    finally:
        sys.setprofile(earlier if callable(earlier) else None)


def _parts(name: str, held: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(held, jax.core.Tracer) and not held.ndim and name.strip("_"):
        yield name, held
    elif isinstance(held, Vector) or (isinstance(held, tuple) and hasattr(held, "_fields")):
        for field, part in zip(getattr(held, "_fields", None) or vars(held), held, strict=True):
            if isinstance(part, jax.core.Tracer):
                yield from _parts(f"{name}_{field}", part)
