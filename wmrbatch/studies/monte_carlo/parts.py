"""Stream the rollouts' table to the store in parts, and carry on where an earlier run stopped."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from wmrbatch.errors import InputError
from wmrbatch.runs.run import Run
from wmrbatch.runs.store import Store
from wmrbatch.runs.tables import to_numpy
from wmrbatch.studies.monte_carlo.study import Tile

Simulate = Callable[[Tile, Callable[[int], object]], pa.Table]
"""A tile's rows; it tells its second argument how many rollouts it has done."""

_SPOT_CHECK = 128  # rollouts


def part_number(index: int, count: int) -> int | None:
    """A table of one part is a plain file."""
    return index if count > 1 else None


def store_parts(run: Run, parts: Sequence[Tile], simulate: Simulate) -> None:
    """Write each part that is not there yet, while the next one is being simulated."""
    store = run.store
    numbered = {part_number(index, len(parts)): tile for index, tile in enumerate(parts)}
    stored = [number for number in numbered if store.has_table("rollouts", number)]
    if stored:
        _refuse_stale_part(store, stored[0], numbered[stored[0]], simulate)
    for number in stored:
        del numbered[number]

    left = sum(len(tile.points) * len(tile.rollouts) for tile in numbered.values())
    writing: Future[None] | None = None
    with run.progress(left, "rollouts") as advance, ThreadPoolExecutor(1) as writer:
        for number, tile in numbered.items():
            table = simulate(tile, advance)
            if writing:
                writing.result()
            writing = writer.submit(store.write_table, "rollouts", table, number)
        if writing:
            writing.result()


def _refuse_stale_part(store: Store, number: int | None, tile: Tile, simulate: Simulate) -> None:
    """The configuration is the same, but the code may not be: recompute some stored rows."""
    stored = store.read_part("rollouts", number)
    sample = Tile(tile.points[:1], tile.rollouts[:_SPOT_CHECK])
    fresh = simulate(sample, lambda done: None)
    if not (
        stored.num_rows == len(tile.points) * len(tile.rollouts)
        and stored.schema == fresh.schema
        and all(map(_agree, stored.slice(0, fresh.num_rows).columns, fresh.columns))
    ):
        raise InputError(
            f"out: the rollouts in '{store.folder}' are not what this command gives now: the "
            "system's code, or the order of the grid or vary keys, has changed. Choose another "
            "folder."
        )


def _agree(stored: pa.ChunkedArray, fresh: pa.ChunkedArray) -> bool:
    if not pa.types.is_floating(stored.type):
        return bool(np.mean(to_numpy(stored) == to_numpy(fresh)) >= 0.5)
    # Another processor may round differently, and a chaotic rollout magnifies that.
    close = np.isclose(to_numpy(stored), to_numpy(fresh), rtol=1e-4, atol=0, equal_nan=True)
    return bool(close.mean() >= 0.5)
