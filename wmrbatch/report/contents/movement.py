"""The sections that show a system moving, and the rollouts that they are drawn from."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wmrbatch.core.views import Panel, Views
from wmrbatch.report.charts import style
from wmrbatch.report.charts.maps import scene_charts
from wmrbatch.report.charts.signals import narrowed, signal_chart
from wmrbatch.report.document import Chart, Section
from wmrbatch.report.motion import Band, Ensemble, Motion, Rollout, read_views
from wmrbatch.report.source import RunFolder

_INDEX = ("point", "rollout", "step", "kind", "percentile", "rollouts")
_CLOUD = 40  # rollouts on a map
_ROWS = 20_000  # of one rollout
_PANELS = 24
_ORDER = ("error", "command", "state", "plan")


def read_motion(settings: Sequence[tuple[RunFolder, int, str]]) -> Motion | None:
    """The ensembles of some (run, point, label). The last run's system says what to draw."""
    ensembles = [_ensemble(*setting, _CLOUD // len(settings)) for setting in settings]
    ensembles = [ensemble for ensemble in ensembles if ensemble.rollouts]
    if not ensembles:
        return None
    run = settings[-1][0]
    stored = run.units("highlights") | run.units("trajectories")
    units = {k: x for k, x in stored.items() if all(k in e.example.signals for e in ensembles)}
    views = read_views(run.info.get("views"), units)
    return Motion(views, units, [unwrapped(ensemble, views) for ensemble in ensembles])


def read_noise_free(run: RunFolder, table: str, labels: Sequence[str]) -> Motion:
    """The run without noise at each point of a table of highlights."""
    rows, ensembles = run.table(table), []
    for point, label in enumerate(labels):
        own = rows[(rows["point"] == point) & (rows["kind"] == "noise_free")]
        ensembles.append(Ensemble(label, noise_free=Rollout(label, _signals(own))))
    units = {k: x for k, x in run.units(table).items() if k in ensembles[0].example.signals}
    views = read_views(run.info.get("views"), units)
    return Motion(views, units, [unwrapped(ensemble, views) for ensemble in ensembles])


def comparison_charts(motion: Motion) -> list[Chart]:
    """A plot for each panel, errors first, with a line for each ensemble."""
    panels = sorted(motion.views.panels, key=lambda panel: _ORDER.index(panel.topic))
    return [signal_chart(motion, narrowed(panel)) for panel in panels]


def motion_sections(motion: Motion | None, note: str = "", title: str = "Motion") -> list[Section]:
    """The map and the signals, errors first; then the plan."""
    if motion is None:
        return []
    panels = motion.views.panels
    if len(panels) > _PANELS:
        note += f" The first {_PANELS} of {len(panels)} plots; trajectories.parquet has the rest."
    panels = tuple(sorted(panels[:_PANELS], key=lambda panel: _ORDER.index(panel.topic)))
    moving = [panel for panel in panels if panel.topic != "plan"]
    if len(motion.ensembles) > 1:  # colour tells the ensembles apart, so signals cannot share
        moving = [narrowed(panel) for panel in moving]
    charts = [*scene_charts(motion), *_close_ups(motion, moving)]
    charts += [signal_chart(motion, panel) for panel in moving]
    planned = [signal_chart(motion, panel) for panel in panels if panel.topic == "plan"]
    return [Section(title, charts, note.strip(), motion), Section("Plan", planned)]


def _close_ups(motion: Motion, panels: Sequence[Panel]) -> list[Chart]:
    """A step response that is over early, and what remains of it, each at its own scale."""
    timed = [panel for panel in panels if panel.against == "t"]
    if (end := motion.transient) is None:
        return []
    early, late = motion.between(0, end), motion.between(end, np.inf)
    firsts = {panel.topic: panel for panel in reversed(timed)}.values()
    charts = [signal_chart(early, x, f"first {end:g} s") for x in timed if x in firsts]
    charts.insert(1, signal_chart(late, timed[0], f"after {end:g} s"))
    return charts


def key_to(motion: Motion | None, run: RunFolder) -> str:
    """What the lines and bands of a motion's plots are."""
    if motion is None:
        return ""
    last = motion.ensembles[-1]
    shown = "the run without noise" if last.example is last.noise_free else last.example.label
    words = [f"Solid lines are {shown}."]
    has_spread = any(np.any(band.high > band.low) for band in last.bands.values())
    if has_spread and len(motion.ensembles) <= style.MOST_SPREADS:
        counts = run.table("bands", ["rollouts"])["rollouts"]
        count = f"{'up to ' if counts.nunique() > 1 else ''}{counts.max():,}"
        words.append(f"Bands hold 90% of {count} rollouts at each instant.")
    if len(motion.ensembles) == 1 and last.worst:
        words.append(f"The worst rollout is the worst by {next(iter(run.metrics))}.")
    if motion.scene and set(run.info["study"]["point_keys"]) - set(run.info.get("gains", ())):
        words.append("Limits and the map's fixed marks are those of the problem as given.")
    return " ".join(words)


def _ensemble(run: RunFolder, point: int, label: str, cloud: int) -> Ensemble:
    kept = _kept(run, point, cloud)
    singles = {
        kind: (rows["rollout"].iloc[0], _signals(rows))
        for kind, rows in _by(run.table("highlights", points=[point]), "kind")
    }
    noise_free = worst = None
    if "noise_free" in singles:
        noise_free = Rollout("noise-free", singles["noise_free"][1])
    if "worst" in singles and run.info.get("study", {}).get("rollouts", 1) > 1:
        worst = Rollout(f"worst, rollout {singles['worst'][0]}", singles["worst"][1])
    elif "worst" in singles and not kept:  # the only one
        kept = [Rollout(f"rollout {singles['worst'][0]}", singles["worst"][1])]
    levels = {p: _signals(x) for p, x in _by(run.table("bands", points=[point]), "percentile")}
    bands = {
        name: Band(levels[50]["t"], levels[5][name], median, levels[95][name])
        for name, median in levels.get(50, {}).items()
    }
    return Ensemble(label, kept, bands, noise_free, worst)


def _kept(run: RunFolder, point: int, most: int) -> list[Rollout]:
    """The point's first kept rollouts. Of a very long one, every so many steps."""
    last_step = max(run.table("highlights", ["point", "step"], [point])["step"], default=0)
    stride = (last_step or _steps(run)) // _ROWS + 1
    pieces: dict[int, list[pd.DataFrame]] = {}
    for batch in run.batches("trajectories", points=[point]):
        rows = batch.to_pandas()
        rows = rows[(rows["step"] % stride == 0) | (rows["step"] == last_step)]
        for number, piece in _by(rows, "rollout"):
            pieces.setdefault(number, []).append(piece)
        if len(pieces) > max(1, most // stride):
            break
    numbers = list(pieces)[: max(1, most // stride)]
    return [Rollout(f"rollout {n}", _signals(pd.concat(pieces[n]))) for n in numbers]


def _steps(run: RunFolder) -> int:
    return round(run.settings.get("sim_time", 0) / run.settings.get("time_step", 1))


def _by(rows: pd.DataFrame, column: str) -> list[tuple]:
    return list(rows.groupby(column, sort=False)) if len(rows) else []


def _signals(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """The signals' columns, with NaN for what has overflowed."""
    names = [name for name in rows if name not in _INDEX]
    values = rows[names].to_numpy(float).T
    return dict(zip(names, np.where(np.abs(values) < 1e30, values, np.nan), strict=True))


def unwrapped(ensemble: Ensemble, views: Views) -> Ensemble:
    """The headings without jumps of 2π, and all on the same turn."""
    headings = [track.theta for track in views.scene.tracks if track.theta] if views.scene else []
    if not headings:
        return ensemble
    start = ensemble.example.signals[headings[0]][0]

    def turns(angle: np.ndarray) -> np.ndarray:
        known = np.nan_to_num(angle)
        return np.unwrap(np.r_[np.nan_to_num(start), known])[1:] - known

    def smooth(rollout: Rollout) -> Rollout:
        signals: Mapping[str, np.ndarray] = rollout.signals
        return Rollout(
            rollout.label, {**signals, **{k: signals[k] + turns(signals[k]) for k in headings}}
        )

    def smooth_band(name: str, band: Band) -> Band:
        shift = turns(band.median) if name in headings else 0.0
        return Band(band.t, *(level + shift for level in band[1:]))

    return ensemble.changed(smooth, smooth_band)
