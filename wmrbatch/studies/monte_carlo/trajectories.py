"""Signals over time: the kept rollouts, and the bands and single runs that a report draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from wmrbatch.core.system import signal_units
from wmrbatch.engine import tracing
from wmrbatch.engine.batch import Recording
from wmrbatch.engine.problem import MAX_ROWS
from wmrbatch.errors import InputError
from wmrbatch.runs.run import Run
from wmrbatch.runs.tables import make_table
from wmrbatch.studies.monte_carlo.study import MonteCarlo, Tile, as_array, part_number, tiles
from wmrbatch.studies.sampling import statistics

MAX_KEPT_VALUES = 10**9
DEFAULT_KEEP = 8
PERCENTILES = (5, 25, 50, 75, 95)
BAND_ROLLOUTS = 256
_DEFAULT_VALUES = 2**23  # the most that is kept unasked
_VALUES_AT_ONCE = 2**24
_BAND_VALUES = 2**27  # the most that is recorded for one point's bands
_DRAWN_STEPS = 4000  # more than a plot can show
_SHORT, _HARMLESS = 1000, 0.01  # steps; m, if every step's rounding went the same way


@dataclass(frozen=True)
class Recorder:
    """Records some of a study's rollouts again, this time with all their signals."""

    study: MonteCarlo
    _quiet: dict[int, Recording] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that any point has."""
        study = self.study
        keys, precision = tuple(study.spread.distributions), study.engine.precision
        loops = (tracing.loop_of(variant, precision, keys) for variant in study.variants)
        return tuple(dict.fromkeys(name for loop in loops for name in loop.signals))

    @cached_property
    def _units(self) -> dict[str, str]:
        return signal_units(self.study.problem.system, self.study.problem.params)

    @property
    def _values_per_rollout(self) -> int:
        return self.study.rows * (len(self.signals) + 4)

    @property
    def _at_once(self) -> int:
        """A power of two, so that it fills whole blocks."""
        return 2 ** (max(1, _VALUES_AT_ONCE // self._values_per_rollout).bit_length() - 1)

    def kept(self, keep: int | None) -> range:
        """The rollouts that `keep` stands for. Refuses more than a folder should hold."""
        study = self.study
        each = study.point_count * self._values_per_rollout
        kept = study.rollouts[
            : min(DEFAULT_KEEP, _DEFAULT_VALUES // each) if keep is None else keep
        ]
        if len(kept) * each > MAX_KEPT_VALUES:
            raise InputError(
                f"keep={keep} would store {len(kept) * study.point_count:,} trajectories of "
                f"{study.rows:,} steps, about {len(kept) * each * 8e-9:,.0f} GB; the limit is "
                f"{MAX_KEPT_VALUES * 8e-9:.0f} GB. Lower keep to {MAX_KEPT_VALUES // each:,} or "
                "less; `wmrbatch replay` recomputes any rollout later."
            )
        return kept

    def store_kept(self, run: Run, kept: range) -> None:
        """Write `trajectories`. With nothing kept, it has its columns and no rows."""
        if not kept:
            nothing = dict.fromkeys(("point", "rollout", "step"), np.empty(0, np.int64))
            run.store.write_table("trajectories", self._table(nothing | {"t": np.empty(0)}, {}))
            return
        parts = list(tiles(self.study.point_count, kept, self._at_once))
        with run.progress(self.study.point_count * len(kept), "trajectories") as advance:
            for index, tile in enumerate(parts):
                if not run.store.has_table("trajectories", part_number(index, len(parts))):
                    table = self.trajectories(tile)
                    run.store.write_table("trajectories", table, part_number(index, len(parts)))
                advance(len(tile.points) * len(tile.rollouts))

    def trajectories(self, tile: Tile) -> pa.Table:
        """A row per rollout and step of the tile."""
        by_point = {
            int(point): self.steps(tile.points[point], tile.rollouts, recording, place)
            for recording in self._record(tile)
            for place, point in enumerate(recording.points)
        }
        return pa.concat_tables(by_point[point] for point in sorted(by_point))

    def steps(self, point: int, rollouts: range, recording: Recording, place: int = 0) -> pa.Table:
        """A row per rollout and step of the recording's point at `place`."""
        index = {
            "point": np.int64(point),
            "rollout": as_array(rollouts)[:, None],
            "step": recording.steps,
            "t": recording.times,
        }
        return self._table(index, {name: x[place] for name, x in recording.signals.items()})

    def bands(self, point: int) -> pa.Table:
        """Percentiles of each signal at each step, over the first rollouts that did not diverge."""
        count = max(1, min(BAND_ROLLOUTS, _BAND_VALUES // self._values_per_rollout))
        pieces: dict[str, list[np.ndarray]] = {}
        flags = []
        for _, rollouts in tiles(1, self.study.rollouts[:count], self._at_once):
            tile = Tile(range(point, point + 1), rollouts)
            (recording,) = self._record(tile, _DRAWN_STEPS, f"float{self.study.engine.precision}")
            flags.append(recording.metrics["diverged"][0])
            for name, signal in recording.signals.items():
                pieces.setdefault(name, []).append(signal[0].T)
        diverged = np.concatenate(flags)
        used = diverged if diverged.all() else ~diverged
        units = self._units

        def band(name: str) -> np.ndarray:
            values = np.hstack(pieces.pop(name))
            values = values if used.all() else values.compress(used, axis=1)
            return _percentiles(values, units.get(name) == "rad")

        bands = {name: band(name) for name in list(pieces)}
        index = {
            "point": np.int64(point),
            "percentile": np.array(PERCENTILES, np.int64)[:, None],
            "rollouts": np.int64(used.sum()),
            "step": recording.steps,
            "t": recording.times,
        }
        return self._table(index, bands)

    def highlights(self, point: int, worst: int) -> pa.Table:
        """The point's run without noise, and its worst rollout."""
        (bad,) = self._record(Tile(range(point, point + 1), range(worst, worst + 1)), _DRAWN_STEPS)
        quiet = self.single(point, "noise_free", -1, self.noise_free(point))
        return pa.concat_tables([quiet, self.single(point, "worst", worst, bad)])

    def noise_free(self, point: int) -> Recording:
        """The point's run without noise, in the middle of the spread."""
        if point not in self._quiet:
            self._quiet[point] = self._without_noise(point)
        return self._quiet[point]

    def _without_noise(self, point: int) -> Recording:
        study = self.study
        # Noise is turned off through the data, so this needs no compiled code of its own.
        values, draws = dict(study.values_at([point])), dict(study.spread.medians())
        for columns in (values, draws):
            if "noise_scale" in columns:
                columns["noise_scale"] = np.zeros(1)
        quiet = study.problem.replace({"noise_scale": 0.0})
        first = np.zeros(1, int)
        return next(study.engine.record(quiet, study.seed, first, values, draws, _DRAWN_STEPS))

    def drift(self, point: int) -> float:
        """How far, in m, float32 takes the noise-free run from float64, where it can be far."""
        study = self.study
        if study.engine.precision == 64 or not {"x", "y"} <= set(self.signals):
            return 0.0

        def path(recorder: Recorder) -> np.ndarray:
            signals = recorder.noise_free(point).signals
            return (signals["x"] + 1j * signals["y"]).ravel()

        if study.rows < _SHORT or not np.isfinite(own := path(self)).all():
            return 0.0
        if study.rows * abs(own - own[0]).max() * 2.0**-24 < _HARMLESS:
            return 0.0
        exact = Recorder(replace(study, engine=replace(study.engine, precision=64)))
        return float(abs(path(exact) - own).max())

    def single(self, point: int, kind: str, rollout: int, recording: Recording) -> pa.Table:
        """The rows of `highlights` for a recording of one rollout."""
        index = {
            "point": np.int64(point),
            "kind": np.array(kind),
            "rollout": np.int64(rollout),
            "step": recording.steps,
            "t": recording.times,
        }
        return self._table(index, {name: x[0, 0] for name, x in recording.signals.items()})

    def _record(
        self, tile: Tile, most_steps: int = MAX_ROWS, dtype: str = "float64"
    ) -> Iterator[Recording]:
        study = self.study
        values, draws = study.values_at(tile.points), study.draws(tile.rollouts)
        return study.engine.record(
            study.problem, study.seed, as_array(tile.rollouts), values, draws, most_steps, dtype
        )

    def _table(self, index: Mapping[str, Any], signals: Mapping[str, np.ndarray]) -> pa.Table:
        present = {name: signals.get(name, np.nan) for name in self.signals if name not in index}
        names: Sequence[str] = [*index, *present]
        columns = np.broadcast_arrays(*index.values(), *present.values())
        units = {**self._units, "t": "s"}
        return make_table(dict(zip(names, columns, strict=True)), units)


def _percentiles(ordered: np.ndarray, is_angle: bool) -> np.ndarray:
    """From (steps, rollouts), which are sorted in place, to (percentiles, steps)."""
    with np.errstate(invalid="ignore"):
        ordered.sort()
        if is_angle and np.abs(ordered[:, [0, -1]]).max() < np.pi + 1e-5:
            # Headings on both sides of ±π are neighbours: count turns from their circular mean.
            apart = ordered[:, -1] - ordered[:, 0] > np.pi
            angles = ordered[apart]
            centre = np.arctan2(np.sin(angles).sum(1), np.cos(angles).sum(1))[:, None]
            ordered[apart] = np.sort(angles - 2 * np.pi * np.round((angles - centre) / (2 * np.pi)))
        return np.stack([statistics.quantile_of_sorted(ordered, p / 100) for p in PERCENTILES])
