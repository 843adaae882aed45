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
    record: int  # the signals of every so many rows, and of the last; 0 for none
    used: int | None = None  # how many lanes matter, if the others are padding


def recorded_rows(rows: int, every: int) -> np.ndarray:
    """Those that `Call.record` asks for."""
    return np.append(np.arange(0, rows - 1, every, dtype=np.int64), rows - 1)


class Outcome(NamedTuple):
    """Floats of the loop's precision."""

    metrics: np.ndarray  # (metrics, lanes)
    signals: np.ndarray | None  # (signals, rows, at least the used lanes), if recorded


class Kernel(Protocol):
    """A loop that is ready to compile. It can be pickled, to run on another machine."""

    name: str  # of its engine

    def width(self, lanes: int, recorded: int) -> int:
        """How many lanes it steps together, in a batch of these lanes and `recorded` rows."""

    def run(self, call: Call, device: Any) -> Outcome:
        """Compile it if need be, run it, and wait for the results."""
