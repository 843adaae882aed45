"""Run kernels on a Ray cluster. Workers compile the program, so they need no user code."""

import collections
import os
from collections.abc import Iterable, Iterator
from typing import Any
from unittest import mock

from wmrbatch.engine.backends import cores
from wmrbatch.engine.call import Call, Kernel, Outcome
from wmrbatch.engine.xla import XlaKernel
from wmrbatch.errors import InputError, import_extra

_RETRIES = 10  # of a call whose worker died; a call is pure, so repeating it is safe
_QUEUED_PER_WORKER = 4
_LOCAL_AND_SILENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system, Ray's switch for loopback only
}


class RayBackend:
    """A Ray task per call, each on one CPU."""

    platform = "cpu"

    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._task = ray.remote(num_cpus=1, max_retries=_RETRIES)(_run)

    @property
    def workers(self) -> int:
        """The cluster's CPUs."""
        return max(1, int(self._ray.cluster_resources().get("CPU", 1)))

    def map(self, kernel: Kernel, calls: Iterable[Call]) -> Iterator[Outcome]:
        """The outcome of each call, in order."""
        stored, most = None, _QUEUED_PER_WORKER * self.workers
        running: collections.deque[Any] = collections.deque()
        for call in calls:
            if stored is None:  # XLA's calls all have one form
                sent = kernel.portable(call) if isinstance(kernel, XlaKernel) else kernel
                stored = self._ray.put(sent)
            running.append(self._task.remote(stored, call))
            if len(running) > most:
                yield self._ray.get(running.popleft())
        while running:
            yield self._ray.get(running.popleft())


def _run(kernel: Kernel, call: Call) -> Outcome:
    return kernel.run(call, None)


def ray_backend() -> RayBackend:
    """The cluster that this process has joined, or that `RAY_ADDRESS` names, or a new local one."""
    joins = os.environ.get("RAY_ADDRESS", "").strip() not in ("", "local")
    with mock.patch.dict(os.environ, {} if joins else _LOCAL_AND_SILENT):  # read on import
        ray = import_extra("ray", "ray", "backend=ray")
        if not ray.is_initialized():
            _join(ray) if joins else _start_locally(ray)
    return RayBackend(ray)


def _join(ray: Any) -> None:
    try:
        ray.init(logging_level="error")
    except ConnectionError as error:
        address = os.environ["RAY_ADDRESS"]
        raise InputError(f"backend=ray: no cluster answers at RAY_ADDRESS={address}.") from error


def _start_locally(ray: Any) -> None:
    from ray._private import node, ray_constants

    # Ray's API server asks the cloud metadata addresses which provider this is, even with the
    # dashboard and usage reporting off. Tasks do not need it, so it is not started.
    with (
        mock.patch.object(node.Node, "start_api_server"),
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
    ):
        ray.init("local", num_cpus=cores(), include_dashboard=False, logging_level="error")
