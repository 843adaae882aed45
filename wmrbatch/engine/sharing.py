"""Make XLA's CPU back end compute a shared value once.

XLA gives each result of a step its own loop over the lanes, and repeats in it every cheap operation
that leads there: the wheeled step grows to more than twice its size. It never repeats a division.
So a value that several results need is divided by a one that XLA cannot see through. LLVM can, and
removes the division again. The numbers are unchanged either way.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

_WORTH_STORING = 24  # repeated operations that cost as much as a store and its loads
_NEVER_REPEATED = frozenset(
    ("div", "sqrt", "rsqrt", "exp", "log", "pow", "tanh", "scan", "while", "cond")
)
_FREE = frozenset(("broadcast_in_dim", "bitcast_convert_type", "reshape", "squeeze"))


def compute_once(jaxpr: core.Jaxpr, in_loop: bool = False) -> core.Jaxpr:
    """The same computation, with the shared values of every loop body stored."""
    equations = [_descend(equation) for equation in jaxpr.eqns]
    stored = _choose(jaxpr) if in_loop else set()
    result = []
    for equation in equations:
        if equation.outvars and (shared := equation.outvars[0]) in stored:
            raw = core.Var(shared.aval)
            result.append(equation.replace(outvars=[raw, *equation.outvars[1:]]))
            result.append(_fence_equation(shared.aval).replace(invars=[raw], outvars=[shared]))
        else:
            result.append(equation)
    return jaxpr.replace(eqns=result)


def _descend(equation: core.JaxprEqn) -> core.JaxprEqn:
    name = equation.primitive.name
    key = {"scan": "jaxpr", "while": "body_jaxpr", "jit": "jaxpr"}.get(name)
    if key is None or (name == "jit" and not _has_loop(equation)):
        return equation
    inner = equation.params[key]
    changed = inner.replace(jaxpr=compute_once(inner.jaxpr, in_loop=name != "jit"))
    return equation.replace(params={**equation.params, key: changed})


def _has_loop(equation: core.JaxprEqn) -> bool:
    return any(x.primitive.name in ("scan", "while") for x in _operations(equation))


def _operations(equation: core.JaxprEqn) -> list[core.JaxprEqn]:
    """The equation and all that are inside it."""
    inner = core.jaxprs_in_params(equation.params)
    return [equation, *(x for jaxpr in inner for each in jaxpr.eqns for x in _operations(each))]


def _choose(jaxpr: core.Jaxpr) -> set[core.Var]:
    """Walk back from the results, storing a value where repeating it would cost too much."""
    equations = jaxpr.eqns
    operations = [_operations(equation) for equation in equations]
    ends_fusion = [any(x.primitive.name in _NEVER_REPEATED for x in each) for each in operations]
    cost = [sum(_is_work(x) for x in each) for each in operations]
    results = {x for x in jaxpr.outvars if isinstance(x, core.Var)}

    # The equations that XLA would repeat to have each value.
    cones: dict[core.Var, frozenset[int]] = {}
    for index, equation in enumerate(equations):
        if not ends_fusion[index]:
            before = (cones.get(x, ()) for x in equation.invars if isinstance(x, core.Var))
            cones |= dict.fromkeys(equation.outvars, frozenset([index]).union(*before))

    stored = set()
    fusions: dict[core.Var, set[int]] = {}  # the fusions that use each value
    for index, equation in reversed(list(enumerate(equations))):
        users = set().union(*(fusions.get(x, ()) for x in equation.outvars))
        if results.intersection(equation.outvars):
            users.add(index)
        if ends_fusion[index]:
            users = {index}
        elif len(users) > 1 and _can_store(value := equation.outvars[0]):
            repeated = (len(users) - 1) * sum(cost[each] for each in cones[value])
            if repeated >= _WORTH_STORING:
                stored.add(value)
                users = {index}
        for variable in equation.invars:
            if isinstance(variable, core.Var):
                fusions.setdefault(variable, set()).update(users)
    return stored


def _is_work(equation: core.JaxprEqn) -> bool:
    per_lane = any(getattr(x.aval, "shape", ()) for x in equation.outvars)
    return per_lane and equation.primitive.name not in _FREE and len(_operations(equation)) == 1


def _can_store(value: Any) -> bool:
    return math.prod(value.aval.shape) > 1 and jnp.issubdtype(value.aval.dtype, jnp.floating)


@functools.cache
def _fence_equation(aval: Any) -> core.JaxprEqn:
    @jax.jit
    def stored(x: jax.Array) -> jax.Array:
        bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
        return x / ((bits | 1) & 1).astype(x.dtype)

    return jax.make_jaxpr(stored)(jax.ShapeDtypeStruct(aval.shape, aval.dtype)).eqns[0]
