"""Run any number of points × rollouts: deal them into calls, and put the results together."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from wmrbatch.engine.backends import Backend, local_backend
from wmrbatch.engine.call import Call, Kernel, Outcome, recorded_rows
from wmrbatch.engine.llvm.kernel import LlvmKernel
from wmrbatch.engine.llvm.lowering import lower
from wmrbatch.engine.problem import MAX_ROWS, Columns, Problem
from wmrbatch.engine.scalar.program import Unsupported
from wmrbatch.engine.tracing import Loop, loop_of
from wmrbatch.engine.xla import XlaKernel
from wmrbatch.errors import InputError

EngineName = Literal["auto", "llvm", "xla"]

_STEPS_PER_CALL = 2**22  # about 0.1 s: hides dispatch, and keeps Ctrl-C and progress prompt
_RECORDED_VALUES = 2**22  # the most that one call holds, unless a single block has more
_NOISE_COST = 0.7  # of drawing a block's noise, relative to stepping the block
_LOCK = threading.Lock()


class Recording(NamedTuple):
    """Whole rollouts of some points that share their times."""

    points: np.ndarray  # their indices
    steps: np.ndarray  # the rows that were recorded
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
    name: EngineName = "auto"

    def kernel(self, problem: Problem, drawn: Sequence[str] = ()) -> Kernel:
        """What runs a problem. `auto` takes LLVM on a CPU, unless there is an `obstacle`."""
        return self.kernel_of(loop_of(problem, self.precision, drawn), self.backend.platform)

    def kernel_of(self, loop: Loop, platform: str) -> Kernel:
        """What runs a loop on this kind of device."""
        if self.name == "llvm" or (self.name == "auto" and platform == "cpu"):
            if isinstance(found := _lowered(loop), LlvmKernel):
                return found
            if self.name == "llvm":
                raise InputError(f"engine=llvm cannot run this step: it {found}. Use engine=auto.")
        return loop.kernels.setdefault(platform, XlaKernel(loop, platform))

    def obstacle(self, problem: Problem, drawn: Sequence[str] = ()) -> Unsupported | None:
        """Why `auto` falls back on XLA, if it does."""
        self.kernel(problem, drawn)
        found = loop_of(problem, self.precision, drawn).kernels.get("llvm")
        return found if self.name == "auto" and isinstance(found, Unsupported) else None

    def metrics(
        self,
        problem: Problem,
        seed: int,
        rollouts: np.ndarray,
        points: Columns | None = None,
        draws: Columns | None = None,
        progress: Callable[[int], object] = lambda done: None,
    ) -> dict[str, np.ndarray]:
        """Each metric and `diverged`, as (points, rollouts) arrays."""
        results: dict[str, np.ndarray] = {}
        size = (len(next(iter((points or {}).values()), [None])), len(rollouts))
        for members, part, values in problem.split(points or {}):
            batch = self._batch(part, seed, rollouts, len(members), values, draws or {})
            for name, found in self._run(batch, progress).items():
                if name not in results:  # points of another structure may lack a metric
                    results[name] = np.full(size, found.dtype != bool and np.nan, found.dtype)
                results[name][members] = found
        return results

    def record(
        self,
        problem: Problem,
        seed: int,
        rollouts: np.ndarray,
        points: Columns | None = None,
        draws: Columns | None = None,
        most_steps: int = MAX_ROWS,
        dtype: str = "float64",
    ) -> Iterator[Recording]:
        """Every signal, in a `Recording` for each group of like points. A long run is thinned."""
        for members, part, values in problem.split(points or {}):
            batch = self._batch(part, seed, rollouts, len(members), values, draws or {})
            every = math.ceil((len(part.times) - 1) / most_steps)
            steps = recorded_rows(len(part.times), every)
            # Rows come first in memory, as the kernel writes them.
            shape = len(batch.loop.signals), len(steps), len(members) * len(rollouts)
            series = np.empty(shape, dtype)
            metrics = self._run(batch, series=series, record=every)
            shaped = (x.T.reshape(len(members), len(rollouts), -1) for x in series)
            signals = dict(zip(batch.loop.signals, shaped, strict=True))
            yield Recording(members, steps, part.times[steps], metrics, part.to_world(signals))

    def _batch(
        self,
        problem: Problem,
        seed: int,
        rollouts: np.ndarray,
        points: int,
        values: Columns,
        draws: Columns,
    ) -> "_Batch":
        problem = problem.with_history_for(values, draws)
        loop = loop_of(problem, self.precision, tuple(draws))
        varied = [
            _Varied(slot, column, drawn)
            for drawn, columns in ((False, values), (True, draws))
            for key, column in problem.to_local(columns).items()
            for slot in loop.slots_of(key, drawn)
        ]
        return _Batch(
            problem, loop, self.kernel(problem, tuple(draws)), seed, rollouts, points, varied
        )

    def _run(
        self,
        batch: "_Batch",
        progress: Callable[[int], object] = lambda done: None,
        series: np.ndarray | None = None,
        record: int = 0,
    ) -> dict[str, np.ndarray]:
        """The metrics. Given `series`, (signals, rows, points × rollouts), that is filled too."""
        loop = batch.loop
        found = np.empty(
            (len(loop.metrics), batch.points, len(batch.rollouts)), f"float{self.precision}"
        )
        layout, filled = batch.lay_out(self.backend.workers, record), 0
        outcomes: Iterator[Outcome] = self.backend.map(batch.kernel, batch.calls(layout, record))
        for lanes, (metrics, signals) in zip(layout, outcomes, strict=True):
            found[:, lanes.point[lanes.used], lanes.rollout[lanes.used]] = metrics[:, lanes.used]
            count = int(lanes.used.sum())
            if series is not None and signals is not None:  # in order, with any padding last
                series[..., filled : filled + count] = signals[..., :count]
            filled += count
            progress(count)
        pairs = zip(loop.metrics.items(), found, strict=True)
        return {name: x != 0 if is_event else x for (name, is_event), x in pairs}


def _lowered(loop: Loop) -> LlvmKernel | Unsupported:
    with _LOCK:
        if "llvm" not in loop.kernels:
            try:
                loop.kernels["llvm"] = LlvmKernel(lower(loop))
            except Unsupported as obstacle:
                loop.kernels["llvm"] = obstacle
        return loop.kernels["llvm"]


class _Varied(NamedTuple):
    slot: int
    values: np.ndarray
    drawn: bool  # it has a value for each rollout, and not for each point


class _Lanes(NamedTuple):
    """Which point and rollout each lane of a call computes. Unused lanes repeat used ones."""

    point: np.ndarray
    rollout: np.ndarray
    used: np.ndarray


class _Batch(NamedTuple):
    problem: Problem
    loop: Loop
    kernel: Kernel
    seed: int
    rollouts: np.ndarray
    points: int
    varied: Sequence[_Varied]

    def lay_out(self, workers: int, record: int) -> list[_Lanes]:
        """The lanes of each call. A group of rollouts meets all points before the next begins."""
        count, rows = len(self.rollouts), len(self.problem.times)
        width = self.kernel.width(self.points * count, record and rows)
        group = count if record or self.kernel.name == "xla" else self._best_group(width)
        per_group = math.ceil(self.points * group / width) * width
        groups, lane = np.divmod(np.arange(math.ceil(count / group) * per_group), per_group)
        point, rollout = lane // group, groups * group + lane % group
        used = (point < self.points) & (rollout < count)
        every = np.minimum(point, self.points - 1), np.minimum(rollout, count - 1), used

        steps = _RECORDED_VALUES // max(1, len(self.loop.signals)) if record else _STEPS_PER_CALL
        blocks, most = len(lane) // width, max(1, steps // (width * rows))
        rounds = math.ceil(blocks / (most * workers))
        size = width * math.ceil(blocks / (rounds * workers))  # equal work for each worker
        size = width if self.kernel.name == "xla" else size  # which compiles for each size
        return [_Lanes(*(x[k : k + size] for x in every)) for k in range(0, len(lane), size)]

    def _best_group(self, width: int) -> int:
        """How many rollouts a block should hold, to spend least on padding and on noise."""

        def cost(group: int) -> float:
            blocks_per_group = math.ceil(self.points * group / width)
            return math.ceil(len(self.rollouts) / group) * (blocks_per_group + _NOISE_COST)

        return min((width >> k for k in range(width.bit_length())), key=cost)

    def calls(self, layout: Sequence[_Lanes], record: int) -> Iterator[Call]:
        """A call for each part of the layout."""
        slots, reference = self.loop.slots(self.problem), self.loop.reference(self.problem)
        path = self.problem.path.astype(slots.dtype)
        places = np.array([x.slot for x in self.varied], np.int32)
        for point, rollout, used in layout:
            lanes = np.empty((len(places), len(point)), slots.dtype)
            for row, (_, values, drawn) in zip(lanes, self.varied, strict=True):
                row[:] = values[rollout if drawn else point]
            numbers = self.rollouts[rollout].astype(np.uint32)
            yield Call(
                slots, places, lanes, numbers, reference, path, self.seed, record, int(used.sum())
            )
