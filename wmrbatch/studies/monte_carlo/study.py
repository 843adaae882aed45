"""A Monte Carlo study: every point with every rollout, cut into parts that fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from wmrbatch.core.metrics import Metric
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.problem import Columns, Problem
from wmrbatch.runs.tables import make_table
from wmrbatch.studies.monte_carlo import rounding
from wmrbatch.studies.sampling.vary import Spread

# A part of rollouts.parquet is a few seconds of work: all that a killed run loses.
PART_ROLLOUTS = 2**18
PART_STEPS = 2**28


class Tile(NamedTuple):
    """Some points, each with the same rollouts."""

    points: range
    rollouts: range


@dataclass(frozen=True)
class MonteCarlo:
    """What to simulate. `points` has a value per point for some keys, as for the engine."""

    engine: Engine
    problem: Problem
    seed: int
    rollouts: range  # the numbers that select each rollout's noise and draws
    points: Columns = field(default_factory=dict)
    spread: Spread = field(default_factory=Spread)

    @property
    def point_count(self) -> int:
        """How many points there are."""
        return len(next(iter(self.points.values()), [None]))

    @cached_property
    def variants(self) -> list[Problem]:
        """A problem for each group of points that share their structure and reference."""
        return [variant for _, variant, _ in self.problem.split(self.points)]

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """The metrics that any point has. The first is the headline."""
        return {name: x for variant in self.variants for name, x in variant.metrics.items()}

    @cached_property
    def engine_names(self) -> list[str]:
        """The engines that its points run on."""
        drawn = tuple(self.spread.distributions)
        return sorted({self.engine.kernel(variant, drawn).name for variant in self.variants})

    @cached_property
    def rows(self) -> int:
        """How many steps the longest rollout has."""
        return max(len(variant.times) for variant in self.variants)

    @cached_property
    def units(self) -> dict[str, str]:
        """Of the parameters and the metrics."""
        parameters = {key: leaf.spec.unit for key, leaf in self.problem.leaves.items()}
        return parameters | {name: metric.unit for name, metric in self.metrics.items()}

    def values_at(self, points: Any) -> Columns:
        """The columns of `points` at these indices."""
        return {key: column[np.asarray(points)] for key, column in self.points.items()}

    def draws(self, rollouts: range) -> Columns:
        """The varied parameters of these rollouts, which are the same at every point."""
        return self.spread.draw(rollouts, self.rollouts)

    def nudged(self, point: int, rollouts: range) -> dict[str, np.ndarray]:
        """What `rounding.nudged` gives at a point."""
        problem = self.problem.replace({key: x[point].item() for key, x in self.points.items()})
        numbers, draws = as_array(rollouts), self.draws(rollouts)
        return rounding.nudged(self.engine, problem, self.seed, numbers, draws)

    def parts(self) -> list[Tile]:
        """The tile that each part of the rollouts' table holds."""
        size = max(1, min(PART_ROLLOUTS, PART_STEPS // self.rows))
        return list(tiles(self.point_count, self.rollouts, size))

    def simulate(
        self, tile: Tile, progress: Callable[[int], object] = lambda done: None
    ) -> pa.Table:
        """A row per rollout of the tile: what sets it apart, and its metrics."""
        numbers, values = as_array(tile.rollouts), self.values_at(tile.points)
        draws = self.draws(tile.rollouts)
        found = self.engine.metrics(self.problem, self.seed, numbers, values, draws, progress)
        shape = found["diverged"].shape
        for name, metric in self.metrics.items():
            if name not in found:  # only points of another structure have it
                dtype = bool if metric.is_event else f"float{self.engine.precision}"
                found[name] = np.full(shape, False if metric.is_event else np.nan, dtype)
        columns = {
            "point": as_array(tile.points)[:, None],
            "rollout": numbers,
            **{key: column[:, None] for key, column in values.items()},
            **draws,
            **{name: found[name] for name in (*self.metrics, "diverged")},
        }
        return make_table({k: np.broadcast_to(x, shape) for k, x in columns.items()}, self.units)


def tiles(points: int, rollouts: range, size: int) -> Iterator[Tile]:
    """All points × rollouts in order, at most `size` at a time: whole points, or a part of one."""
    together = max(1, size // len(rollouts))
    for first in range(0, points, together):
        for start in range(0, len(rollouts), size):
            yield Tile(range(points)[first : first + together], rollouts[start : start + size])


def part_number(index: int, count: int) -> int | None:
    """A table of one part is a plain file."""
    return index if count > 1 else None


def as_array(numbers: range) -> np.ndarray:
    """A range as int64."""
    return np.arange(numbers.start, numbers.stop, dtype=np.int64)
