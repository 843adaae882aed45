"""What makes XLA's CPU back end fast on a long loop of small operations.

By default it launches each fusion of each step separately. A loop that it counts as small it emits
as one function instead, about twice as fast here, and it marks such loops with an attribute. We set
that attribute ourselves: unlike XLA's flag for the size limit, this changes nothing process-wide
and works when JAX is already running. A version of XLA that ignores it is only slower.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jax.interpreters import partial_eval

# Operations that XLA's CPU back end can emit inside one function. A step that uses any other
# (LAPACK, sorting, scatters, callbacks) runs as separate kernels: slower, and just as correct.
_INLINABLE = frozenset(
    """
    abs acos add add_any and asin atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos cosh custom_jvp_call div
    dynamic_slice eq erf exp exp2 expm1 floor gather ge gt integer_pow iota is_finite jit le log
    log1p logistic lt max min mul ne neg not or pow reduce_and reduce_max reduce_min reduce_or
    reduce_sum rem reshape rev round rsqrt scan select_n sign sin sinh slice split sqrt square
    squeeze stack stop_gradient sub tan tanh transpose unstack while xor
    """.split()  # noqa: SIM905
)


def compile_for_cpu(
    function: Callable[..., Any], inputs: Sequence[Any], primitives: frozenset[str]
) -> Callable[..., Any]:
    """Compile a function of these abstract inputs, whose loop body uses these primitives."""
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if not primitives <= _INLINABLE:
        return jax.jit(function).lower(*inputs).compile(options)

    options["xla_cpu_experimental_ynn_fusion_type"] = ""  # library calls cannot be inlined
    traced, result = jax.make_jaxpr(function, return_shape=True)(*inputs)
    whole = traced.jaxpr
    whole = whole.replace(
        constvars=[],
        invars=[*whole.constvars, *whole.invars],
        debug_info=whole.debug_info.with_unknown_names(),
    )
    jaxpr, used = partial_eval.dce_jaxpr(whole, [True] * len(whole.outvars))

    @jax.jit
    def body(*arguments: Any) -> Any:
        # XLA aborts if optimisation leaves an argument of such a function unread, so read each.
        witness = sum(jnp.ravel(x)[0].astype(jnp.float32) for x in arguments if x.size)
        return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, ()))(*arguments), witness

    def rollouts(*arguments: Any) -> Any:
        flat = [*traced.consts, *jax.tree.leaves(arguments)]
        outputs, witness = set_xla_metadata(
            body(*(x for x, needed in zip(flat, used, strict=True) if needed)),
            xla_cpu_small_call="true",
            inlineable="false",
        )
        return jax.tree.structure(result).unflatten(outputs), witness

    executable = jax.jit(rollouts).lower(*inputs).compile(options)
    return lambda *arguments: executable(*arguments)[0]
