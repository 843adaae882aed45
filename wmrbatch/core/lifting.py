"""Saturation, friction and quantisation, lifted for a linear model.

Their true slopes are mostly zero, which would make any loop look open, and so safe.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

_Tree = TypeVar("_Tree")
_IS_LIFTING = contextvars.ContextVar("is_lifting", default=False)


@contextlib.contextmanager
def lifting() -> Iterator[None]:
    """What is traced meanwhile keeps its values, and takes the slopes that `lifted` names."""
    token = _IS_LIFTING.set(True)
    try:
        yield
    finally:
        _IS_LIFTING.reset(token)


def lifted(real: _Tree, ideal: Callable[[], Any]) -> _Tree:
    """`real`. In a linear model it changes as `ideal()` does, which has as many leaves."""
    if not _IS_LIFTING.get():
        return real
    values, form = jax.tree.flatten(real)
    pairs = zip(values, jax.tree.leaves(ideal()), strict=True)
    return jax.tree.unflatten(
        form, [_with_slope(*jnp.broadcast_arrays(1.0 * x, 1.0 * y)) for x, y in pairs]
    )


@jax.custom_jvp
def _with_slope(real: jax.Array, ideal: jax.Array) -> jax.Array:
    return real


_with_slope.defjvp(lambda primals, tangents: (primals[0], tangents[1].astype(primals[0].dtype)))
