"""Trace one step of a system to learn what it needs."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from wmrbatch.core.parameters import replace
from wmrbatch.core.system import System
from wmrbatch.core.tick import Distribution, Tick
from wmrbatch.engine import diagnosis
from wmrbatch.errors import InputError

_MOST_CHANNELS = 256  # each adds a generator to the code that is compiled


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


def dissect(
    system: System, given: Any, draws: Mapping[str, Any], row: Mapping[str, Any], rows: int
) -> Anatomy:
    """Trace `init`, one `step` and the metrics. `row` is a row of the reference, with its `t`."""

    def trace(dtypes: tuple[Any, ...] | None) -> Anatomy:
        with diagnosis.explained(system):
            return _Trace(system, rows, dtypes).anatomy(given, draws, row)

    if diagnosis.is_built_in(system):
        return trace(None)
    # A field that starts as the int 0 widens when it meets a float, and may then widen another.
    dtypes, anatomy = None, trace(None)
    while anatomy.state_dtypes != dtypes:
        dtypes = anatomy.state_dtypes
        earlier, anatomy = anatomy, trace(dtypes)
    if anatomy != earlier and anatomy != trace(dtypes):
        raise InputError(
            f"{type(system).__name__} computes something else each time that it is called, as "
            f"np.random does.\nWhat to change: {diagnosis.KEEP_IN_STATE}"
        )
    return anatomy


class _Trace:
    """One tracing, and what it notes on the way. `dtypes` are those in which the state starts."""

    def __init__(self, system: System, rows: int, dtypes: tuple[Any, ...] | None = None) -> None:
        self.system, self.rows, self.dtypes = system, rows, dtypes
        self.channels: list[Distribution] = []
        self.names: list[str] = []
        self.labels: list[Any] = []  # what the result depends on that the traced code does not show

    def anatomy(self, given: Any, draws: Any, row: Any) -> Anatomy:
        traced = jax.jit(self._one_step, keep_unused=True).trace(given, draws, row, 0, 0.0)
        jaxpr = traced.jaxpr.jaxpr
        equations = list(_equations(jaxpr))
        self._refuse_truncation(equations)
        used = {id(variable) for equation in jaxpr.eqns for variable in equation.invars}
        used |= {id(variable) for variable in jaxpr.outvars}
        code = traced.lower().as_text()
        described = repr((code, self.channels, self.names, self.labels))
        return Anatomy(
            channels=tuple(self.channels),
            state_dtypes=tuple(leaf.dtype for leaf in jax.tree.leaves(traced.out_info[0])),
            signals=tuple(self.names),
            primitives=frozenset(x.primitive.name for x in equations) - {"optimization_barrier"},
            reads=tuple(id(leaf) in used for leaf in jaxpr.invars[: len(jax.tree.leaves(given))]),
            fingerprint=hashlib.sha256(described.encode()).hexdigest(),
            portable="custom_call" not in code,
        )

    def _one_step(self, given: Any, draws: Any, row: Any, index: Any, sample: Any) -> Any:
        system = self.system
        params = replace(system.complete(given), draws)
        noise = self._noise(sample)
        tick = Tick(index, self.rows, row["t"], params.time_step, row, params.noise_scale, noise)
        before = self._first_state(params)
        # The step gets containers of its own, since it may change a dict or a list in place.
        returned = system.step(params, jax.tree.map(lambda x: x, before), tick)
        after, signals = diagnosis.checked_step(system, before, returned)
        self.names += [name for name in signals if not name.startswith("_")]
        values = {}
        for name, metric in diagnosis.checked_metrics(system, params).items():
            total = metric.update(_opaque(metric.start), signals, tick)
            values[name] = metric.finish(_opaque(total))
            self.labels.append((name, metric.worst))
        # The loop carries each field in a type that holds both its first and its later values.
        state = jax.tree.map(lambda old, new: jnp.where(True, new, old), before, after)
        return state, dict(signals), values, system.diverged(params, _opaque(state))

    def _first_state(self, params: Any) -> Any:
        state = diagnosis.checked_state(self.system, self.system.init(params))
        leaves, structure = jax.tree.flatten(state)
        pairs = zip(leaves, self.dtypes or [None] * len(leaves), strict=True)
        return _opaque(jax.tree.unflatten(structure, [jnp.asarray(*pair) for pair in pairs]))

    def _noise(self, sample: Any) -> Any:
        level = core.get_opaque_trace_state()

        def next_channel(distribution: Distribution) -> jax.Array:
            if core.get_opaque_trace_state() != level:
                raise diagnosis.refusal(
                    self.system,
                    "inside a function given to JAX, such as a loop's body, one draw would serve "
                    "every pass. Draw before it, as in tick.normal(jnp.full(passes, std)).",
                )
            self.channels.append(distribution)
            if len(self.channels) > _MOST_CHANNELS:
                advice = f"a step may draw at most {_MOST_CHANNELS} random numbers."
                raise diagnosis.refusal(self.system, advice)
            return sample + len(self.channels)

        return next_channel

    def _refuse_truncation(self, equations: list[Any]) -> None:
        """JAX updates an int array with a float by converting there and back, and only warns."""
        updated = {id(x.outvars[0]) for x in equations if x.primitive.name.startswith("scatter")}
        for equation in equations:
            if equation.primitive.name == "convert_element_type":
                (source,), (result,) = equation.invars, equation.outvars
                kinds = source.aval.dtype.kind, result.aval.dtype.kind
                if id(source) in updated and kinds == ("f", "i"):
                    raise InputError(
                        f"{type(self.system).__name__} stores a float in an array of ints, which "
                        "drops its fraction.\nWhat to change: write 0.0 for 0 where it is made."
                    )


def _opaque(tree: Any) -> Any:
    """The same values as distinct unknowns, as they are in a loop, even where they are equal."""
    return jax.lax.optimization_barrier(jax.tree.map(jnp.asarray, tree))


def _equations(jaxpr: core.Jaxpr) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _equations(inner)
