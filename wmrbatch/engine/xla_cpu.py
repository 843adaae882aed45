"""What makes XLA's CPU back end fast on a long loop of small operations.

By default it launches each fusion of each step separately. A loop that it counts as small it emits
as one function instead, which is several times faster here, and it marks such loops with an
attribute. We set that attribute ourselves: unlike XLA's flag for the size limit, this changes
nothing process-wide and works when JAX is already running. An XLA that ignores it is only slower.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from wmrbatch.engine import sharing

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


OPTIONS = (
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_copy_insertion_use_region_analysis", True),  # fewer copies of the loop's state
    ("xla_cpu_experimental_ynn_fusion_type", ""),  # no library calls: they cannot be inlined
)


def tuned(jaxpr: core.Jaxpr, primitives: frozenset[str]) -> Callable[..., list[Any]]:
    """The jaxpr as a function that is fast on a CPU. Its loop body uses these primitives.

    It returns one more result than the jaxpr, to be ignored.
    """
    function = core.jaxpr_as_fun(core.ClosedJaxpr(sharing.compute_once(jaxpr), ()))

    @jax.jit
    def body(*arguments: Any) -> list[Any]:
        # XLA aborts if optimisation leaves an argument of such a function unread, so read each.
        witness = sum(jnp.ravel(x)[0].astype(jnp.float32) for x in arguments if x.size)
        return [*function(*arguments), witness]

    def as_one_function(*arguments: Any) -> list[Any]:
        return set_xla_metadata(body(*arguments), xla_cpu_small_call="true", inlineable="false")

    return as_one_function if primitives <= _INLINABLE else body
