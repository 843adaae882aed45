"""`grid`: the full product of lists of parameter values. The last key changes fastest."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wmrbatch.core.parameters import Field, Parameters, fields, number
from wmrbatch.engine.problem import Columns, Problem
from wmrbatch.errors import InputError
from wmrbatch.runs.terminal import format_value
from wmrbatch.settings import nested, typed
from wmrbatch.studies.sampling.parameter_keys import parameter_key

MAX_POINTS = 1_000_000
MAX_VARIANTS = 10_000  # points that need their own reference or code
_MOST_CORNERS = 64
_MOST_WARNINGS = 3


class Span(Parameters):
    """An axis of evenly spaced values, both ends included."""

    low: float
    high: float
    count: int = number(at_least=2, at_most=MAX_POINTS)
    log: bool = False  # equal ratios instead of equal steps

    def values(self, key: str) -> list[float]:
        """To twelve digits, so that 0.3 in a table is the 0.3 that the user types."""
        if self.log and min(self.low, self.high) <= 0:
            raise InputError(f"grid.{key}: with log=true, low and high must be above 0.")
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.count)
        return [float(f"{value:.12g}") for value in spaced]


@dataclass(frozen=True)
class Grid:
    """A value per point for each gridded key. With no keys it is the problem's one point."""

    points: Columns
    warnings: tuple[str, ...]


def read_grid(problem: Problem, grid: Mapping[str, Any]) -> Grid:
    """Check `grid` against the problem, and lay out its points."""
    axes: dict[str, list[Any]] = {}
    for written, raw in nested.flatten(grid, _is_span).items():
        if raw is None:  # takes a file's entry out again
            continue
        key = parameter_key(problem, written, "grid")
        if key in axes:
            raise InputError(f"grid.{key} is given twice, by name and by index.")
        axes[key] = _axis(problem, key, raw)
    _refuse_above(MAX_POINTS, axes, "points")
    structural = {key: values for key, values in axes.items() if problem.is_structural(key)}
    _refuse_above(MAX_VARIANTS, structural, "points that each need their own reference or code")
    mesh = np.meshgrid(*map(np.array, axes.values()), indexing="ij")
    points = {key: column.ravel() for key, column in zip(axes, mesh, strict=True)}
    return Grid(points, tuple(_inspect(problem, axes, structural)))


def describe_point(values: Mapping[str, Any]) -> str:
    """As on the command line: `controller.kx=3 noise_scale=2`."""
    return " ".join(f"{key}={format_value(value)}" for key, value in values.items())


def _is_span(section: Mapping[str, Any]) -> bool:
    given = [name for name, x in section.items() if not isinstance(x, Mapping | list)]
    return any(name in fields(Span) for name in given)


def _axis(problem: Problem, key: str, raw: Any) -> list[Any]:
    if isinstance(raw, Mapping):
        raw = typed.build(Span, raw, key=f"grid.{key}").values(key)
    if not isinstance(raw, list) or not raw:
        raise InputError(
            f"grid.{key} must be a list of values, such as [1,3,10], or have low, high and count; "
            f"got {raw!r}."
        )
    leaf = problem.leaves[key]
    field = Field(leaf.kind, optional=False, required=True, spec=leaf.spec)
    return [typed.convert(field, value, f"grid.{key}") for value in raw]


def _refuse_above(limit: int, axes: Mapping[str, list[Any]], what: str) -> None:
    sizes = {key: len(values) for key, values in axes.items()}
    if math.prod(sizes.values()) > limit:
        raise InputError(
            f"grid has {' × '.join(map(str, sizes.values()))} = {math.prod(sizes.values()):,} "
            f"{what}; the limit is {limit:,}. Shorten grid.{max(sizes, key=sizes.__getitem__)}."
        )


def _inspect(
    problem: Problem, axes: Mapping[str, list[Any]], structural: Mapping[str, list[Any]]
) -> list[str]:
    """Let the system judge each structural variant, at the corners of the other axes."""
    ends = {k: structural.get(k) or sorted({min(x), max(x)}) for k, x in axes.items()}
    most = max(_MOST_CORNERS, 2 * math.prod(map(len, structural.values())))
    ends = {key: ends[key] for key in (*(k for k in axes if k not in structural), *structural)}
    places: dict[str, list[str]] = {}
    corners = list(itertools.islice(itertools.product(*ends.values()), most))
    for values in corners:
        point = dict(zip(ends, values, strict=True))
        try:
            for warning in problem.replace(point).warnings():
                places.setdefault(warning, []).append(describe_point(point))
        except InputError as error:
            raise InputError(f"grid: at {describe_point(point)}: {error}") from error
    everywhere = [text for text, where in places.items() if len(where) == len(corners)]
    local = [f"at {where[0]}: {text}" for text, where in places.items() if text not in everywhere]
    if len(local) > _MOST_WARNINGS:
        local[_MOST_WARNINGS:] = [
            "other grid points have warnings too; a run of one point shows them."
        ]
    return everywhere + local
