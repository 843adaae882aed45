"""Carry out a Monte Carlo study into a run's store: all that a report and `replay` need."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from wmrbatch.errors import InputError
from wmrbatch.runs.run import Run, describe_metrics
from wmrbatch.runs.store import Store
from wmrbatch.runs.tables import to_numpy
from wmrbatch.settings import typed
from wmrbatch.studies.monte_carlo import rounding
from wmrbatch.studies.monte_carlo.settings import MAX_ROLLOUTS
from wmrbatch.studies.monte_carlo.study import MonteCarlo, Tile, part_number
from wmrbatch.studies.monte_carlo.summary import Overview, store_summary
from wmrbatch.studies.monte_carlo.trajectories import Recorder

MAX_FEATURED = 12  # points with bands; a larger grid has them for its best, median and worst
_SPOT_CHECK = 128  # rollouts
_NOTICEABLE_DRIFT = 0.002  # m


def check_size(study: MonteCarlo, keep: int | None) -> None:
    """Refuse a study that is too large. Call this before the run is opened."""
    total = study.point_count * len(study.rollouts)
    if total > MAX_ROLLOUTS:
        size = total * 4e-9 * (len(study.metrics) + 2 * len(study.spread.distributions) + 1)
        raise InputError(
            f"rollouts={len(study.rollouts):,} at each of {study.point_count:,} points is "
            f"{total:.3g} rollouts, about {size:,.0f} GB; the limit is {MAX_ROLLOUTS:,}. Lower "
            f"rollouts to {MAX_ROLLOUTS // study.point_count:,} or less, or shorten the grid."
        )
    Recorder(study).kept(keep)
    study.engine_names  # noqa: B018  (refuses an engine that cannot run the step)


def store_study(run: Run, study: MonteCarlo, keep: int | None, resume: bool = True) -> Overview:
    """Write `rollouts`, `summary`, `trajectories`, `bands` and `highlights`.

    Stored parts are taken as this study's own, unless `resume` is false, which replaces them.
    """
    if not resume:
        run.store.remove("rollouts.parquet", "trajectories.parquet")
    note_study(run, study)
    with run.timing("simulation"):
        store_parts(run, study.parts(), lambda tile: study)
    return store_views(run, study, keep)


def note_engine(run: Run, study: MonteCarlo) -> None:
    """Note which engine runs the study, and say why if `auto` falls back on the slower one."""
    drawn = tuple(study.spread.distributions)
    run.note(engine=" and ".join(study.engine_names))
    for variant in study.variants:
        if obstacle := study.engine.obstacle(variant, drawn):
            run.warn(
                f"the step runs on XLA, which is slower than LLVM here, because it {obstacle}. "
                "engine=xla does the same without this warning."
            )


def note_study(run: Run, study: MonteCarlo) -> None:
    """Note what `replay` needs beside a row of `rollouts`."""
    note_engine(run, study)
    run.note(
        metrics=describe_metrics(study.metrics),  # a grid's points may have more than its problem
        study={
            "seed": study.seed,
            "precision": study.engine.precision,
            "points": study.point_count,
            "rollouts": len(study.rollouts),
            "point_keys": list(study.points),
            "draw_keys": list(study.spread.distributions),
            "parameters": typed.to_plain(study.problem.asked),
        },
    )


def store_views(
    run: Run, study: MonteCarlo, keep: int | None, part_count: int | None = None
) -> Overview:
    """Write every table but `rollouts`, which must be there."""
    with run.timing("summary"):
        overview = store_summary(run.store, study, part_count)
    featured = _featured(overview)
    with run.timing("trajectories"), ThreadPoolExecutor(1) as spare_core:
        recorder = Recorder(study)
        kept = recorder.kept(keep)
        bands = spare_core.map(recorder.bands, featured)
        recorder.store_kept(run, kept)
        singles = (recorder.highlights(p, int(overview.worst_rollout[p])) for p in featured)
        run.store.write_table("highlights", pa.concat_tables(singles))
        run.store.write_table("bands", pa.concat_tables(bands))
        if (drift := recorder.drift(featured[0])) > _NOTICEABLE_DRIFT:
            run.warn(
                f"rounding in float32 moves this long run by {1000 * drift:.0f} mm, measured "
                "without noise. Use precision=64."
            )
    run.note(kept=len(kept), featured_points=featured)
    return overview


def divergence_warnings(study: MonteCarlo, overview: Overview) -> list[str]:
    """A warning if any rollout diverged."""
    if not overview.diverged.any():
        return []
    where = f", at {np.count_nonzero(overview.diverged):,} of {study.point_count:,} points"
    return [
        f"{overview.diverged.sum():,} of {study.point_count * len(study.rollouts):,} rollouts "
        f"diverged{where if study.points else ''}. They score the worst possible value, so means "
        "over them are infinite; `wmrbatch replay` shows one."
    ]


def _featured(overview: Overview) -> list[int]:
    ranking = overview.ranking.tolist()
    if len(ranking) <= MAX_FEATURED:
        return sorted(ranking)
    return [ranking[0], ranking[len(ranking) // 2], ranking[-1]]


def store_parts(run: Run, parts: Sequence[Tile], study_of: Callable[[Tile], MonteCarlo]) -> None:
    """Write each part that is not there yet, while the next one is being simulated."""
    store = run.store
    numbered = {part_number(index, len(parts)): tile for index, tile in enumerate(parts)}
    stored = [number for number in numbered if store.has_table("rollouts", number)]
    if stored:
        _refuse_stale_part(store, stored[0], numbered[stored[0]], study_of(numbered[stored[0]]))
    for number in stored:
        del numbered[number]

    left = sum(len(tile.points) * len(tile.rollouts) for tile in numbered.values())
    writing: Future[None] | None = None
    with run.progress(left, "rollouts") as advance, ThreadPoolExecutor(1) as writer:
        for number, tile in numbered.items():
            table = study_of(tile).simulate(tile, advance)
            if writing:
                writing.result()
            writing = writer.submit(store.write_table, "rollouts", table, number)
        if writing:
            writing.result()


def _refuse_stale_part(store: Store, number: int | None, tile: Tile, study: MonteCarlo) -> None:
    """The configuration is the same, but the code may not be: recompute some stored rows."""
    stored = store.read_part("rollouts", number)
    sample = Tile(tile.points[:1], tile.rollouts[:_SPOT_CHECK])
    fresh = study.simulate(sample)
    if stored.num_rows == len(tile.points) * len(tile.rollouts) and stored.schema == fresh.schema:
        old, new = (
            {k: to_numpy(x[k][: len(fresh)]) for k in x.column_names} for x in (stored, fresh)
        )
        agree = rounding.agreement(old, new, lambda: study.nudged(tile.points[0], sample.rollouts))
        if all(x.mean() >= 0.5 for x in agree.values()):
            return
    raise InputError(
        f"out: the rollouts in '{store.folder}' are not what this command gives now: the system's "
        "code, or the order of the grid or vary keys, has changed. Choose another folder."
    )
