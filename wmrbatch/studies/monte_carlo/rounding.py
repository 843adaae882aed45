"""Tell a stored result that was only rounded otherwise from one that another model gave.

Processors and compilers round differently, and a loop with friction or whole encoder counts
magnifies that. How much shows when each parameter is moved in its last digits.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wmrbatch.engine.batch import Engine
from wmrbatch.engine.problem import Columns, Problem
from wmrbatch.engine.tracing import keys_read

_SAME = 1e-4  # relative
_NUDGES = 32
_BEYOND_NUDGES = 4.0


def nudged(
    engine: Engine, problem: Problem, seed: int, rollouts: np.ndarray, draws: Columns
) -> dict[str, np.ndarray]:
    """Each metric as (nudges, rollouts), with the parameters off by a few roundings."""
    leaves, shape = problem.leaves, (_NUDGES, len(rollouts))
    values = {key: leaves[key].value for key in keys_read(problem, engine.precision) & set(leaves)}
    size, rng = 2 * np.finfo(f"float{engine.precision}").eps, np.random.default_rng(0)
    moved = {
        key: (x * (1 + size * (leaves[key].spec.axis is None) * rng.normal(size=shape))).ravel()
        for key, x in sorted({**values, **draws}.items())
    }
    found = engine.metrics(problem, seed, np.tile(rollouts, _NUDGES), draws=moved)
    return {name: x.reshape(shape) for name, x in found.items()}


def agreement(
    stored: Mapping[str, Any], fresh: Mapping[str, Any], nudges: Callable[[], Mapping[str, Any]]
) -> dict[str, np.ndarray]:
    """For each fresh metric, where the stored one agrees. `nudges` is called only if need be."""
    old = {name: np.asarray(stored.get(name, np.nan), float) for name in fresh}
    new = {name: np.asarray(x, float) for name, x in fresh.items()}
    close = {name: np.isclose(old[name], x, _SAME, 0, equal_nan=True) for name, x in new.items()}
    if not all(x.all() for x in close.values()):
        with np.errstate(invalid="ignore"):  # of a diverged rollout
            for name, x in ((name, x) for name, x in nudges().items() if name in new):
                reach = np.nan_to_num(np.abs(x - new[name]), posinf=np.inf).max(axis=0)
                close[name] = close[name] | (
                    np.abs(old[name] - new[name]) <= _BEYOND_NUDGES * reach
                )
    return close
