"""Where kernels run: on this machine's cores or devices."""

import functools
import os
import queue
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from wmrbatch.engine import kernel
from wmrbatch.engine.rollout import Lanes, Loop, Outcome, Shared

_COMPILING: dict[Any, threading.Lock] = {}


class Call(NamedTuple):
    """One call of a kernel: its lanes, padded to the kernel's shape, and the blocks in use."""

    lanes: Lanes
    blocks: int


@dataclass(frozen=True)
class Work:
    """What the calls of one batch have in common."""

    loop: Loop
    shape: kernel.Shape
    shared: Shared
    precision: int

    def run(self, call: Call, device: Any) -> Outcome:
        """Run one call to its end, and return NumPy arrays of the blocks in use."""
        with _COMPILING.setdefault((self.loop, self.shape, device), threading.Lock()):
            function = kernel.compiled(self.loop, self.shape, self.shared, self.precision, device)
        with jax.enable_x64(self.precision == 64):
            outcome = function(self.shared, call.lanes, np.int32(call.blocks))
            return jax.tree.map(lambda x: np.asarray(x)[: call.blocks], outcome)


class Backend(Protocol):
    """Runs the calls of a batch side by side."""

    @property
    def workers(self) -> int:
        """How many calls run at once."""

    @property
    def platform(self) -> str:
        """The kind of device: 'cpu', 'gpu' or 'tpu'."""

    def map(self, work: Work, calls: Iterable[Call]) -> Iterator[Outcome]:
        """The outcome of each call, in order."""


class LocalBackend:
    """A thread per core, or per device where there are several or they are not CPUs.

    A kernel uses one core and releases the GIL, so threads scale.
    """

    def __init__(self, threads: int | None = None) -> None:
        devices = jax.local_devices()
        self.platform: str = devices[0].platform
        one_cpu = self.platform == "cpu" and len(devices) == 1
        self.workers = threads or (_cores() if one_cpu else len(devices))
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for worker in range(self.workers):
            self._idle.put(devices[worker % len(devices)])
        self._pool = ThreadPoolExecutor(self.workers, thread_name_prefix="wmrbatch")

    def map(self, work: Work, calls: Iterable[Call]) -> Iterator[Outcome]:
        """The outcome of each call, in order."""
        return self._pool.map(functools.partial(self._run, work), calls)

    def _run(self, work: Work, call: Call) -> Outcome:
        device = self._idle.get()
        try:
            return work.run(call, device)
        finally:
            self._idle.put(device)


@functools.cache
def local_backend(threads: int | None = None) -> LocalBackend:
    """The process's back end with this many threads."""
    return LocalBackend(threads)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
