"""The `jax.jit` engine: for GPUs, for gradients, and for steps that the scalar program lacks."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from wmrbatch.engine import noise
from wmrbatch.engine.call import Call, Outcome, recorded_rows
from wmrbatch.engine.tracing import MOST_CHANNELS, Loop
from wmrbatch.errors import InputError

# Each width is compiled, so there are few. XLA starts many small kernels a step, so they are large.
_WIDTHS = {"cpu": (32, 1024)}
_DEVICE_WIDTHS = (128, 4096, 65_536)
_MOST_RECORDED = 2**22  # lanes × rows


def roll_out(
    loop: Loop,
    slots: Sequence[Any],
    rollouts: Array,
    reference: Any,
    path: Any,
    seed: Any,
    record: bool,
) -> tuple[list[Array], list[Array]]:
    """Metrics and signals, lanes last. A slot is a number, or has one per lane. Differentiable."""
    rows, real = len(reference), f"float{loop.precision}"

    def one_lane(slots: Sequence[Any], rollout: Array) -> Any:
        params = jaxpr_as_fun(loop.prepare)(*slots)

        def draw(index: Any) -> list[Array]:
            drawn = noise.draw(loop.channels, seed, rollout, jnp.uint32(index))
            unread = {kind: iter(values.astype(real)) for kind, values in drawn.items()}
            return [next(unread[kind]) for kind in loop.channels]

        def advance(carried: Any, inputs: Any) -> Any:
            (carry, drawn), (index, row) = carried, inputs
            unused = [np.zeros((), real)] * (MOST_CHANNELS - len(drawn))
            step = jaxpr_as_fun(loop.advance)
            results = step(*params, *carry, index, np.int32(rows), *row, *drawn, *unused, path)
            # Noise is drawn a step ahead, so that it is computed once and not in each of its uses.
            return (results[: len(carry)], draw(index + 1)), results[len(carry) :] * record

        first = jaxpr_as_fun(loop.start)(*params), draw(0)
        (carry, _), signals = lax.scan(advance, first, (jnp.arange(rows, dtype="int32"), reference))
        return jaxpr_as_fun(loop.finish)(*params, *carry), signals

    axes = [0 if jnp.ndim(x) else None for x in slots]
    return jax.vmap(one_lane, (axes, 0), -1)(list(slots), rollouts)


class XlaKernel:
    """A loop for one kind of device, with a compiled function for each form of call."""

    name = "xla"

    def __init__(self, loop: Loop, platform: str) -> None:
        self._loop, self._platform, self._precision = loop, platform, loop.precision
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def width(self, lanes: int, recorded: int) -> int:
        widths = _WIDTHS.get(self._platform, _DEVICE_WIDTHS)
        if recorded:
            return widths[0] if widths[0] * recorded <= _MOST_RECORDED else 1
        return next((x for x in widths if 4 * x >= lanes), widths[-1])

    def run(self, call: Call, device: Any) -> Outcome:
        key = tuple(call.varied.tolist()), call.lanes.shape, call.reference.shape, call.record
        with jax.enable_x64(self._precision == 64):
            arguments = jax.device_put(_arguments(call), device)
            with self._lock:
                if (key, device) not in self._compiled:
                    self._compiled[key, device] = self._jitted(call).lower(*arguments).compile()
            return Outcome(*jax.device_get(self._compiled[key, device](*arguments)))

    def portable(self, call: Call) -> "ExportedKernel":
        """The kernel for calls of this form, as bytes that need none of the user's code."""
        with jax.enable_x64(self._precision == 64):
            try:
                export = jax.export.export(self._jitted(call), platforms=[self._platform])
                return ExportedKernel(bytes(export(*_arguments(call)).serialize()), self._precision)
            except (NotImplementedError, ValueError) as error:
                raise InputError(
                    "backend=ray cannot send a step that prints or calls back into Python. Write "
                    "that part out, or use backend=local."
                ) from error

    def _jitted(self, call: Call) -> Any:
        varied, record = call.varied.tolist(), call.record

        def function(slots: Array, lanes: Array, *rest: Array) -> tuple[Array, Array | None]:
            values = dict(enumerate(jnp.unstack(slots))) | dict(zip(varied, lanes, strict=True))
            metrics, signals = roll_out(self._loop, list(values.values()), *rest, bool(record))  # type: ignore
            if record > 1:
                signals = [x[recorded_rows(len(x), record)] for x in signals]
            return jnp.stack(metrics), jnp.stack(signals) if signals else None

        return jax.jit(function)


class ExportedKernel:
    """An `XlaKernel` on another machine."""

    def __init__(self, code: bytes, precision: int) -> None:
        self.code, self._precision = code, precision

    def run(self, call: Call, device: Any) -> Outcome:
        """As a kernel's."""
        with jax.enable_x64(self._precision == 64):
            _load_linear_algebra()
            return Outcome(*jax.device_get(_deserialized(self.code)(*_arguments(call))))


@functools.lru_cache(maxsize=16)
def _deserialized(code: bytes) -> Callable[..., Any]:
    return jax.jit(jax.export.deserialize(bytearray(code)).call)


@functools.cache
def _load_linear_algebra() -> None:
    """JAX loads LAPACK when it first lowers a call to it, which deserialised code skips."""
    jax.jit(jnp.linalg.inv).lower(np.eye(4, dtype="float32"))


def _arguments(call: Call) -> tuple[np.ndarray, ...]:
    return (
        call.slots,
        call.lanes,
        call.rollouts,
        call.reference,
        call.path,
        np.array(call.seed, "uint32"),
    )
