"""A robust least-squares problem, solved by SciPy."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import least_squares

from wmrbatch.logs.damage import spread

Values: TypeAlias = Mapping[str, Any]
"""A number for each unknown, by name."""

Model: TypeAlias = Callable[[Values, Sequence["Unknown"]], tuple[np.ndarray, dict[str, np.ndarray]]]
"""The residuals at some values, and their derivatives by at least these unknowns."""

OUTLIER = 5.0  # residuals beyond this many standard deviations lose their pull
_DIFFERENCE = 1e-7  # of an unknown's size


class Unknown(NamedTuple):
    """One number to fit."""

    name: str
    unit: str
    nominal: float  # the user's guess, which is kept if the logs do not determine it
    start: float
    low: float
    high: float
    advice: str  # which motion would determine it
    margin: float = 0.0  # an uncertainty that is acceptable even when the value is near zero
    absent: float | None = None  # for a term that the data must support: its value without it

    def size(self, value: float) -> float:
        """The uncertainty beyond which a value counts as undetermined."""
        return max(self.margin, 0.5 * abs(value))


@dataclass(frozen=True)
class Problem:
    """Residuals to minimise, and for each residual where it comes from.

    Of unknowns that the data cannot tell apart, the last is held at its nominal value.
    """

    unknowns: Sequence[Unknown]
    model: Model
    run: np.ndarray
    piece: np.ndarray  # numbered in time order; resampling keeps a piece whole; −1 is unused
    fold: np.ndarray  # the residuals that are left out together, to test the fit
    channel: np.ndarray  # residuals of one channel share a noise level
    resolution: Sequence[float]  # the least noise level of each channel
    groups: str = "segments"  # what to call groups of pieces


def by_jax(function: Callable[[Values, Any], Array], data: Any) -> Model:
    """The model of a JAX function. Give a plain one, so that it compiles once."""
    return lambda values, _: evaluate(function, values, data)


def by_differences(residuals: Callable[[Sequence[Values]], Sequence[np.ndarray]]) -> Model:
    """The model of a function that gives the residuals at each of several values."""

    def model(values: Values, free: Sequence[Unknown]) -> Any:
        steps = {x.name: _DIFFERENCE * x.size(values[x.name]) for x in free}
        here, *moved = residuals(
            [values, *({**values, k: values[k] + h} for k, h in steps.items())]
        )
        return here, {k: (x - here) / h for (k, h), x in zip(steps.items(), moved, strict=True)}

    return model


def evaluate(
    function: Callable[[Values, Any], Array], values: Values, data: Any
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The residuals, and their derivative by each unknown."""
    numbers = {name: np.float64(value) for name, value in values.items()}
    residuals, slopes = _with_slopes(function, numbers, data)
    return np.asarray(residuals), dict(zip(sorted(values), np.asarray(slopes), strict=True))


@functools.partial(jax.jit, static_argnums=0)
def _with_slopes(residuals: Callable, values: Values, data: Any) -> tuple[Array, Array]:
    names = sorted(values)
    point = jnp.stack([values[name] for name in names])

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(
            lambda x: residuals(dict(zip(names, x, strict=True)), data), (point,), (direction,)
        )

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(names)))


def standardised(
    problem: Problem, values: Values, free: Sequence[Unknown]
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals in use and their Jacobian, in units of the outlier threshold."""
    used = problem.piece >= 0
    residuals, slopes = problem.model(values, free)
    threshold = _thresholds(problem, residuals, used)
    jacobian = np.column_stack([slopes[unknown.name][used] for unknown in free])
    return residuals[used] / threshold, jacobian / threshold[:, None]


def misfit(residuals: np.ndarray) -> float:
    """One figure by which to compare models of the same data."""
    return float(np.abs(residuals).mean())


def solve(
    problem: Problem,
    start: Values,
    free: Sequence[Unknown],
    rows: np.ndarray | None = None,
    losses: Sequence[str] = ("soft_l1", "cauchy"),
) -> dict[str, float]:
    """Minimise over the `free` unknowns, on the residuals that `rows` marks.

    The convex loss finds the valley. The noise level is then measured again, and the Cauchy loss
    takes away what pull the outliers still have.
    """
    used = problem.piece >= 0 if rows is None else rows & (problem.piece >= 0)
    values = dict(start)
    for loss in losses if free and used.any() else ():
        values |= _descend(problem, values, free, used, loss)
    return values


def _thresholds(problem: Problem, residuals: np.ndarray, used: np.ndarray) -> np.ndarray:
    channel = problem.channel[used]
    noise = [
        max(spread(residuals[used][channel == index]), least)
        for index, least in enumerate(problem.resolution)
    ]
    return OUTLIER * np.array(noise)[channel]


def _descend(
    problem: Problem, values: Values, free: Sequence[Unknown], used: np.ndarray, loss: str
) -> dict[str, float]:
    names = [unknown.name for unknown in free]
    scale = np.array([unknown.size(unknown.start) for unknown in free])
    low, high = np.array([(unknown.low, unknown.high) for unknown in free]).T / scale

    @functools.lru_cache(maxsize=1)
    def at(*x: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        moved = dict(zip(names, x * scale, strict=True))
        return problem.model({**values, **moved}, free)

    first = np.clip(np.array([values[name] for name in names]) / scale, low, high)
    threshold = _thresholds(problem, at(*first)[0], used)
    result = least_squares(
        lambda x: at(*x)[0][used] / threshold,
        first,
        lambda x: np.array([at(*x)[1][name][used] / threshold for name in names]).T * scale,
        bounds=(low, high),
        loss=loss,
        max_nfev=40,
        ftol=1e-3 / used.sum(),  # far less than one standard error changes the cost by
        xtol=1e-6,
    )
    return dict(zip(names, (result.x * scale).tolist(), strict=True))
