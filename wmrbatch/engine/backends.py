"""Where kernels run: on this machine's cores or devices."""

import functools
import os
import queue
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import jax

from wmrbatch.engine.call import Call, Kernel, Outcome


class Backend(Protocol):
    """Runs the calls of a batch side by side."""

    @property
    def workers(self) -> int:
        """How many calls run at once."""

    @property
    def platform(self) -> str:
        """The kind of device: 'cpu', 'cuda', 'rocm' or 'tpu'."""

    def map(self, kernel: Kernel, calls: Iterable[Call]) -> Iterator[Outcome]:
        """The outcome of each call, in order."""


class LocalBackend:
    """A thread per core, or per device where there are several or they are not CPUs.

    A kernel uses one core and releases the GIL, so threads scale.
    """

    def __init__(self, threads: int | None = None) -> None:
        devices = jax.local_devices()
        self.platform: str = jax.export.default_export_platform()
        one_cpu = self.platform == "cpu" and len(devices) == 1
        self.workers = threads or (cores() if one_cpu else len(devices))
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for worker in range(self.workers):
            self._idle.put(devices[worker % len(devices)])
        self._pool = ThreadPoolExecutor(self.workers, thread_name_prefix="wmrbatch")

    def map(self, kernel: Kernel, calls: Iterable[Call]) -> Iterator[Outcome]:
        """The outcome of each call, in order."""
        return self._pool.map(functools.partial(self._run, kernel), calls)

    def _run(self, kernel: Kernel, call: Call) -> Outcome:
        device = self._idle.get()
        try:
            return kernel.run(call, device)
        finally:
            self._idle.put(device)


@functools.cache
def local_backend(threads: int | None = None) -> LocalBackend:
    """The process's back end with this many threads."""
    return LocalBackend(threads)


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
