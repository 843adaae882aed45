"""Run any number of points × rollouts: cut them into blocks, and put the results together."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wmrbatch.engine import kernel
from wmrbatch.engine.backends import Backend, local_backend
from wmrbatch.engine.problem import Columns, Problem
from wmrbatch.engine.rollout import Lanes, Loop, Outcome

CPU_WIDTH = 128  # lanes: a block's state stays in the first-level cache
DEVICE_WIDTH = 65_536  # lanes: enough to fill a GPU
_RECORDING_WIDTH = 32  # lanes: few rollouts are recorded, and they should use every core
_NARROW_WIDTH = 16  # lanes: one vector, for a few rollouts of a long run
_LONG_RUN = 50_000  # rows; from here on, padding a block costs more than another compile
_BLOCKS_PER_CALL = 64
_STEPS_PER_CALL = 2**22  # about 0.1 s: hides dispatch, and keeps Ctrl-C and progress prompt
_TABLE_VALUES = 2**24  # the most noise values, or recorded signals, that one call holds
_NOISE_COST = 0.5  # of drawing a block's noise, relative to stepping the block


class Recording(NamedTuple):
    """Whole rollouts of some points that share their times."""

    points: np.ndarray  # their indices
    times: np.ndarray
    metrics: dict[str, np.ndarray]  # (points, rollouts)
    signals: dict[str, np.ndarray]  # (points, rollouts, rows)


@dataclass(frozen=True)
class Engine:
    """Simulates every point with every rollout; all points meet the same noise.

    `rollouts` are the numbers that select the noise. `points` has a value per point for some
    dotted keys, which act as on the command line. `draws` has a value per rollout, which the
    estimator and the reference know nothing about.
    """

    precision: int = 32
    backend: Backend = field(default_factory=local_backend)
    width: int | None = None  # lanes per block; results do not depend on it

    def metrics(
        self,
        problem: Problem,
        seed: int,
        rollouts: np.ndarray,
        points: Columns | None = None,
        draws: Columns | None = None,
        only: Sequence[str] | None = None,
        progress: Callable[[int], object] = lambda done: None,
        as_recorded: bool = False,
    ) -> dict[str, np.ndarray]:
        """Each metric, or `only` those, and `diverged`, as (points, rollouts) arrays.

        `as_recorded` uses the slower kernel of `record`, which saves compiling a second one.
        """
        results: dict[str, np.ndarray] = {}
        size = (_count(points or {}), len(rollouts))
        for members, part, values in problem.split(points or {}):
            loop = kernel.loop_of(part, self.precision, tuple(draws or ()), only, as_recorded)
            batch = _Batch(part, seed, rollouts, len(members), values, draws or {})
            for slots, outcome in self._run(loop, batch):
                for name in (*loop.metrics, "diverged"):
                    column = outcome.metrics[name]
                    if name not in results:  # points of another structure may lack a metric
                        missing = False if column.dtype == bool else np.nan
                        results[name] = np.full(size, missing, column.dtype)
                    results[name][members[slots.point], slots.rollout] = column[slots.used]
                progress(len(slots.point))
        return results

    def record(
        self,
        problem: Problem,
        seed: int,
        rollouts: np.ndarray,
        points: Columns | None = None,
        draws: Columns | None = None,
    ) -> Iterator[Recording]:
        """Every signal at every row, in a `Recording` for each group of like points."""
        for members, part, values in problem.split(points or {}):
            loop = kernel.loop_of(part, self.precision, tuple(draws or ()), record=True)
            batch = _Batch(part, seed, rollouts, len(members), values, draws or {})
            size = (len(members), len(rollouts))
            metrics: dict[str, np.ndarray] = {}
            # Rows come first in memory, as the kernel writes them.
            series = {name: np.empty((loop.rows, math.prod(size))) for name in loop.anatomy.signals}
            filled = 0
            for slots, outcome in self._run(loop, batch):
                for name in (*loop.metrics, "diverged"):
                    column = outcome.metrics[name]
                    metrics.setdefault(name, np.empty(size, column.dtype))
                    metrics[name][slots.point, slots.rollout] = column[slots.used]
                count = len(slots.point)  # one block a call, in order, with any padding last
                for name, (block,) in outcome.signals.items():
                    series[name][:, filled : filled + count] = block[:, :count]
                filled += count
            signals = {name: x.T.reshape(*size, loop.rows) for name, x in series.items()}
            yield Recording(members, part.times, metrics, part.to_world(signals))

    def _run(self, loop: Loop, batch: "_Batch") -> Iterator[tuple["_Slots", Outcome]]:
        shape, group = self._layout(loop, batch)
        layout = list(_lay_out(batch, shape, group, self._blocks_per_call(loop, batch, shape)))
        to_local = batch.problem.to_local
        batch = batch._replace(values=to_local(batch.values), draws=to_local(batch.draws))
        shared = kernel.shared_inputs(batch.problem, batch.seed, self.precision)
        built = kernel.kernel_of(loop, shape, shared, self.precision, self.backend.platform)
        calls = (
            built.arguments(shared, batch.lanes(slots, shape, self.precision), len(slots.used))
            for slots in layout
        )
        for slots, results in zip(layout, self.backend.map(built.program, calls), strict=True):
            yield slots, built.outcome(results, len(slots.used))

    def _layout(self, loop: Loop, batch: "_Batch") -> tuple[kernel.Shape, int | None]:
        """The kernel's shape and, where points share noise, the rollouts in each block."""
        on_cpu = self.backend.platform == "cpu"
        lanes = batch.points * len(batch.rollouts)
        share = 2 ** math.ceil(math.log2(max(lanes / self.backend.workers, CPU_WIDTH)))
        width = self.width or (CPU_WIDTH if on_cpu else min(DEVICE_WIDTH, share))
        if not self.width and lanes < CPU_WIDTH and loop.rows > _LONG_RUN:
            width = _NARROW_WIDTH
        blocks = _BLOCKS_PER_CALL if on_cpu else 1
        if loop.record:
            blocks, width = 1, self.width or min(width, _RECORDING_WIDTH if on_cpu else width)
            while width > 1 and width * loop.rows * len(loop.anatomy.signals) > 2 * _TABLE_VALUES:
                width //= 2
        table = width * loop.rows * len(loop.anatomy.channels)
        common = bool(batch.values) and blocks > 1 and 0 < table <= _TABLE_VALUES
        shape = kernel.Shape(blocks, width, tuple(batch.values), tuple(batch.draws), common)
        return shape, _best_group(batch, width) if common else None

    def _blocks_per_call(self, loop: Loop, batch: "_Batch", shape: kernel.Shape) -> int:
        blocks = math.ceil(batch.points * len(batch.rollouts) / shape.width)
        most = max(1, min(shape.blocks, _STEPS_PER_CALL // (shape.width * loop.rows)))
        rounds = math.ceil(blocks / (most * self.backend.workers))
        return math.ceil(blocks / (rounds * self.backend.workers))  # equal work for each worker


class _Slots(NamedTuple):
    """Which (point, rollout) each lane of a call computes. Unused lanes are padding."""

    all_points: np.ndarray  # (blocks, width)
    all_rollouts: np.ndarray
    used: np.ndarray

    @property
    def point(self) -> np.ndarray:
        return self.all_points[self.used]

    @property
    def rollout(self) -> np.ndarray:
        return self.all_rollouts[self.used]


class _Batch(NamedTuple):
    problem: Problem
    seed: int
    rollouts: np.ndarray
    points: int
    values: Columns
    draws: Columns

    def lanes(self, slots: _Slots, shape: kernel.Shape, precision: int) -> Lanes:
        def spread(column: np.ndarray, index: np.ndarray, dtype: str) -> np.ndarray:
            lanes = np.zeros((shape.blocks, shape.width), dtype)
            lanes[: len(index)] = column[np.minimum(index, len(column) - 1)]
            return lanes

        def parameters(columns: Columns, index: np.ndarray) -> Columns:
            return {key: spread(x, index, f"float{precision}") for key, x in columns.items()}

        return Lanes(
            spread(self.rollouts, slots.all_rollouts, "uint32"),
            parameters(self.values, slots.all_points),
            parameters(self.draws, slots.all_rollouts),
        )


def _count(points: Columns) -> int:
    return len(next(iter(points.values()), [None]))


def _best_group(batch: _Batch, width: int) -> int:
    """How many rollouts a block should hold, to spend least on padding and on noise tables."""

    def cost(group: int) -> float:
        blocks_per_group = math.ceil(batch.points * group / width)
        return math.ceil(len(batch.rollouts) / group) * (blocks_per_group + _NOISE_COST)

    return min((group for group in range(width, 0, -1) if width % group == 0), key=cost)


def _lay_out(batch: _Batch, shape: kernel.Shape, group: int | None, most: int) -> Iterator[_Slots]:
    """Deal out the lanes, `most` blocks to a call. A call stays within one group of rollouts."""
    count = len(batch.rollouts)
    group = group or count
    lanes = math.ceil(batch.points * group / shape.width) * shape.width
    for first_rollout in range(0, count, group):
        for first in range(0, lanes, most * shape.width):
            lane = np.arange(first, min(first + most * shape.width, lanes))
            point, rollout = np.divmod(lane.reshape(-1, shape.width), group)
            rollout += first_rollout
            yield _Slots(point, rollout, (point < batch.points) & (rollout < count))
