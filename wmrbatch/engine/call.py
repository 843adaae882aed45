"""What a kernel is given and gives back, in either engine."""

from typing import Any, NamedTuple, Protocol

import numpy as np


class Call(NamedTuple):
    """Some rollouts of a `Loop`, a lane each."""

    slots: np.ndarray  # the value of each
    varied: np.ndarray  # int32: the slots in which lanes differ. A later entry wins
    lanes: np.ndarray  # (varied, lanes): their values
    rollouts: np.ndarray  # uint32: the number that selects each lane's noise
    reference: np.ndarray  # (rows, columns)
    path: np.ndarray  # the table of `tick.path`
    seed: int
    record: bool


class Outcome(NamedTuple):
    """Floats of the loop's precision."""

    metrics: np.ndarray  # (metrics, lanes)
    signals: np.ndarray | None  # (signals, rows, lanes), if they were recorded


class Kernel(Protocol):
    """A loop that is ready to compile. It can be pickled, to run on another machine."""

    name: str  # of its engine

    def width(self, lanes: int, record: bool) -> int:
        """How many lanes it steps together, in a batch of this size. A call has a multiple."""

    def run(self, call: Call, device: Any) -> Outcome:
        """Compile it if need be, run it, and wait for the results."""
