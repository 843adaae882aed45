"""Trace a system once, into the four functions of one rollout that both engines run."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from wmrbatch.core.metrics import LONG_RUN
from wmrbatch.core.parameters import replace
from wmrbatch.core.system import System
from wmrbatch.core.tick import Distribution, Tick
from wmrbatch.engine import diagnosis
from wmrbatch.engine.jax_versions import jax_core
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError

MOST_CHANNELS = 256
_BLOWN_UP = 1e12  # no SI quantity of a robot comes near
_WRITTEN_OUT = 16  # elements of an array that are checked without a loop
_LOCK = threading.RLock()
_OF_BUILT_INS: dict[Any, "Loop"] = {}
_MOST_KEPT = 128


@dataclass(frozen=True, eq=False)
class Loop:
    """One rollout as jaxprs, on flat lists. A carry is the state and the metrics' totals.

    The slots are the parameters as given, and then as the step gets them. Where `complete` computes
    one of the latter, its slot holds NaN unless a draw of `vary` replaces it.
    """

    prepare: core.ClosedJaxpr  # slots → params
    start: core.ClosedJaxpr  # params → carry
    advance: core.ClosedJaxpr  # params, carry, row, rows, reference, noise, path → carry, signals
    finish: core.ClosedJaxpr  # params, carry → metrics, diverged
    precision: int
    given: tuple[str, ...]  # the key of each slot in the first half
    copies: dict[str, str | None]  # for each of the second, the given key whose value it takes
    columns: tuple[str, ...]  # of the reference, with `t`
    channels: tuple[Distribution, ...]  # the step's noise draws, in order
    signals: tuple[str, ...]  # the stored ones
    metrics: dict[str, bool]  # with `diverged`; whether each is true or false
    kernels: dict[Any, Any] = field(default_factory=dict)  # what the engines have made of it

    def slots_of(self, key: str, drawn: bool) -> list[int]:
        """The slots that a value fills: set as on the command line, or drawn behind its back."""
        final = [
            slot
            for slot, (own, source) in enumerate(self.copies.items(), start=len(self.given))
            if key == (own if drawn else source)
        ]
        return final if drawn else [self.given.index(key), *final]

    def slots(self, problem: Problem) -> np.ndarray:
        """A problem's value for each slot."""
        given = dict(zip(self.given, jax.tree.leaves(problem.local), strict=True))
        final = (np.nan if key is None else given[key] for key in self.copies.values())
        return np.array([*given.values(), *final], f"float{self.precision}")

    def reference(self, problem: Problem) -> np.ndarray:
        """A problem's reference, as (rows, columns)."""
        columns = {**problem.reference, "t": problem.times}
        return np.stack([columns[x] for x in self.columns], axis=1, dtype=f"float{self.precision}")


def loop_of(problem: Problem, precision: int, drawn: Sequence[str] = ()) -> Loop:
    """The loop of a problem, some of whose keys may be `drawn`."""
    null = tuple(key for key in drawn if problem.leaves[key].value is None)
    return traced_once(problem, _traced, precision, null)


def traced_once(problem: Problem, trace: Callable[..., Loop], precision: int, *more: Any) -> Loop:
    """`trace(problem, precision, *more)`, or what it gave for a problem of the same form.

    A user's code may read anything, so its loop lives only as long as the problem's own cache.
    """
    system, rows = problem.system, len(problem.times)
    is_ours = diagnosis.is_built_in(system) and not vars(system)
    length = rows < LONG_RUN if is_ours else rows  # all that our own code asks of `tick.rows`
    form = problem.structure, *problem.reference, length, len(problem.path)
    key = trace, system, form, precision, more
    kept = _OF_BUILT_INS if is_ours else problem.loops
    with _LOCK:
        if key not in kept:
            if len(kept) >= _MOST_KEPT:
                del kept[next(iter(kept))]
            with jax.enable_x64(precision == 64), afresh(system), diagnosis.explained(system):
                kept[key] = trace(problem, precision, *more)
        return kept[key]


def _traced(problem: Problem, precision: int, null: tuple[str, ...]) -> Loop:
    return _Tracer(problem, precision, null).loop()


def keys_read(problem: Problem, precision: int = 32) -> set[str]:
    """The continuous parameters that a rollout reads, rather than the reference alone."""
    loop = loop_of(problem, precision)
    places = set()
    for jaxpr in (x.jaxpr for x in (loop.start, loop.advance, loop.finish)):
        used = {id(x) for equation in jaxpr.eqns for x in equation.invars}
        used |= {id(x) for x in jaxpr.outvars}
        places |= {place for place, x in enumerate(jaxpr.invars) if id(x) in used}
    return {key for place, key in enumerate(loop.copies) if place in places}


def keys_of(tree: Any) -> list[str]:
    """The dotted key of each leaf."""
    paths = (path for path, _ in jax.tree.leaves_with_path(tree))
    return [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]


@contextlib.contextmanager
def afresh(system: System) -> Iterator[None]:
    """Keep JAX from reusing a trace of a user's helper, whose globals may have changed since."""
    with contextlib.nullcontext() if diagnosis.is_built_in(system) else _occasion()(object()):
        yield


@functools.cache
def _occasion() -> Any:
    return jax.make_user_context()


class _Tracer:
    """One tracing, and what it notes on the way."""

    def __init__(self, problem: Problem, precision: int, null_draws: tuple[str, ...]) -> None:
        self.system, self.structure = problem.system, problem.structure
        self.columns, self.rows = (*problem.reference, "t"), len(problem.times)
        self.precision, self.null_draws = precision, null_draws
        self.number = jax.ShapeDtypeStruct((), f"float{precision}")
        self.path = jax.ShapeDtypeStruct(problem.path.shape, self.number.dtype)
        self.channels: list[Distribution] = []
        self.signals: list[str] = []
        self.metrics: dict[str, bool] = {}

    def loop(self) -> Loop:
        given = [self.number] * self.structure.num_leaves
        given_keys = keys_of(self.structure.unflatten(given))
        completion, params = jax.make_jaxpr(self._completed, return_shape=True)(given)
        sources = dict(zip(map(id, completion.jaxpr.invars), given_keys, strict=True))
        results = zip(keys_of(params), completion.jaxpr.outvars, strict=True)
        copies = {key: sources.get(id(x)) for key, x in results}

        def prepare(first: list[Array], second: list[Array]) -> list[Array]:
            computed = core.jaxpr_as_fun(completion)(*first)
            return [
                slot if source else jnp.where(jnp.isnan(slot), x, slot)
                for slot, source, x in zip(second, copies.values(), computed, strict=True)
            ]

        prepared = jax.make_jaxpr(prepare)(given, [self.number] * len(copies))
        params = jax.tree.unflatten(jax.tree.structure(params), map(_strong, prepared.out_avals))
        start, first = jax.make_jaxpr(self._start, return_shape=True)(params)
        first = jax.tree.unflatten(jax.tree.structure(first), start.out_avals)
        carry, advance = self._settled(params, first)

        def typed_start(params: Any) -> Any:
            values = core.jaxpr_as_fun(start)(*jax.tree.leaves(params))
            return [
                jnp.asarray(x, form.dtype)
                for x, form in zip(values, jax.tree.leaves(carry), strict=True)
            ]

        finish = jax.make_jaxpr(self._finish)(params, carry)
        return Loop(
            *(prepared, jax.make_jaxpr(typed_start)(params), advance, finish),
            *(self.precision, tuple(given_keys), copies, self.columns),
            *(tuple(self.channels), tuple(self.signals), self.metrics),
        )

    def _settled(self, params: Any, carry: Any) -> tuple[Any, core.ClosedJaxpr]:
        """The carry in types that hold both its first and its later values, and the step on those.

        A field that starts as the int 0 widens when it meets a float, and may then widen another.
        """
        built_in, index = diagnosis.is_built_in(self.system), jax.ShapeDtypeStruct((), "int32")
        inputs = index, index, [self.number] * len(self.columns), [self.number] * MOST_CHANNELS

        def trace(carry: Any) -> tuple[core.ClosedJaxpr, Any]:
            self.channels = []
            step = jax.make_jaxpr(functools.partial(self._advance), return_shape=True)
            advance, (after, _) = step(params, carry, *inputs, self.path)
            if any(isinstance(x, jax.core.Tracer) for x in advance.consts):  # of an earlier trace
                raise diagnosis.unrepeatable(self.system)
            _refuse_truncation(self.system, advance.jaxpr)
            return advance, jax.tree.map(_strong, after)

        earlier = None
        if built_in:
            carry = jax.tree.map(_strong, carry)
        else:
            earlier, carry = trace(jax.tree.map(_weak_as_it_is, carry))
        advance, after = trace(carry)
        while after != carry:
            earlier, carry = advance, after
            advance, after = trace(carry)
        repeats = built_in or _outline(advance) == _outline(earlier)
        if not repeats and _outline(advance) != _outline(trace(carry)[0]):
            raise diagnosis.unrepeatable(self.system)
        return carry, advance

    def _completed(self, given: list[Array]) -> Any:
        params = self.system.complete(self.structure.unflatten(given))
        return replace(params, dict.fromkeys(self.null_draws, np.nan))

    def _start(self, params: Any) -> Any:
        def first(params: Any) -> Any:
            return diagnosis.checked_state(self.system, self.system.init(params))

        if not diagnosis.is_built_in(self.system):
            once, again = (_outline(jax.make_jaxpr(functools.partial(first))(params)) for _ in "12")
            if once != again:
                raise diagnosis.unrepeatable(self.system)
        metrics = diagnosis.checked_metrics(self.system, params)
        return first(params), _floats({name: x.start for name, x in metrics.items()})

    def _advance(
        self,
        params: Any,
        carry: Any,
        index: Array,
        rows: Array,
        row: list[Array],
        noise: Any,
        path: Array,
    ) -> Any:
        system, (before, totals) = self.system, carry
        reference = dict(zip(self.columns, row, strict=True))
        tick = Tick(
            index, self.rows, reference["t"], params.time_step, reference, params.noise_scale,
            self._drawing_from(noise), rows, path,
        )  # fmt: skip
        # The step gets containers of its own, since it may change a dict or a list in place.
        returned = system.step(params, jax.tree.map(lambda x: x, before), tick)
        after, signals = diagnosis.checked_step(system, before, returned)
        self.signals = [name for name in signals if not name.startswith("_")]
        metrics = diagnosis.checked_metrics(system, params)
        totals = {name: x.update(totals[name], signals, tick) for name, x in metrics.items()}
        state = jax.tree.map(
            lambda old, new: jnp.asarray(new, jnp.result_type(old, new)), before, after
        )
        return (state, _floats(totals)), _floats([signals[name] for name in self.signals])

    def _finish(self, params: Any, carry: Any) -> list[Array]:
        state, totals = carry
        metrics = diagnosis.checked_metrics(self.system, params)
        self.metrics = {name: x.is_event for name, x in metrics.items()} | {"diverged": True}
        values = _floats([metric.finish(totals[name]) for name, metric in metrics.items()])
        diverged = jnp.asarray(self.system.diverged(params, state), bool)
        for flag in (*map(_blown_up, jax.tree.leaves(state)), *map(jnp.isnan, values)):
            diverged |= flag
        pairs = zip(metrics.values(), values, strict=True)
        return _floats([*(jnp.where(diverged, metric.worst, x) for metric, x in pairs), diverged])

    def _drawing_from(self, noise: list[Array]) -> Any:
        level = jax_core.get_opaque_trace_state()

        def next_channel(distribution: Distribution) -> Array:
            if jax_core.get_opaque_trace_state() != level:
                raise diagnosis.refusal(
                    self.system,
                    "inside a function given to JAX, such as a loop's body, one draw would serve "
                    "every pass. Draw before it, as in tick.normal(jnp.full(passes, std)).",
                )
            self.channels.append(distribution)
            if len(self.channels) > MOST_CHANNELS:
                advice = f"a step may draw at most {MOST_CHANNELS} random numbers."
                raise diagnosis.refusal(self.system, advice)
            return noise[len(self.channels) - 1]

        return next_channel


def _strong(form: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(form.shape, form.dtype)


def _weak_as_it_is(form: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(form.shape, form.dtype, weak_type=form.weak_type)


def _floats(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(float)), tree)


def _blown_up(leaf: Array) -> Array:
    def seen(found: Any, x: Array) -> tuple[Array, None]:
        return found | ~(jnp.abs(x.astype(float)) < _BLOWN_UP), None

    if leaf.size > _WRITTEN_OUT:
        return jax.lax.scan(seen, jnp.array(False), leaf.ravel())[0]
    return jnp.any(seen(False, leaf)[0]) if leaf.ndim else seen(False, leaf)[0]


def _equations(jaxpr: core.Jaxpr) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax_core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _outline(closed: Any) -> list[Any]:
    """The operations and constants of a jaxpr."""
    equations = list(_equations(closed.jaxpr))
    operands = (*(x for equation in equations for x in equation.invars), *closed.jaxpr.outvars)
    numbers = (*closed.consts, *(x.val for x in operands if isinstance(x, core.Literal)))
    plain = (x for x in numbers if not jnp.issubdtype(jnp.result_type(x), jax.dtypes.extended))
    return [*(x.primitive for x in equations), *(np.asarray(x).tobytes() for x in plain)]


def _refuse_truncation(system: System, jaxpr: core.Jaxpr) -> None:
    """JAX updates an int array with a float by converting there and back, and only warns."""
    equations = list(_equations(jaxpr))
    updated = {id(x.outvars[0]) for x in equations if x.primitive.name.startswith("scatter")}
    for equation in equations:
        if equation.primitive.name == "convert_element_type":
            (source,), (result,) = equation.invars, equation.outvars
            if id(source) in updated and (source.aval.dtype.kind, result.aval.dtype.kind) == (
                "f",
                "i",
            ):
                raise InputError(
                    f"{type(system).__name__} stores a float in an array of ints, which "
                    "drops its fraction.\nWhat to change: write 0.0 for 0 where it is made."
                )
