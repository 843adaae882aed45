"""Signals over time, in the amounts that a picture can hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.core.views import Panel, Place, Scene, Track, Views

_FRAMES = 600  # of a playback
_EARLY = 0.12  # of the run
# What a part of a signal's name says about it, as in x_est or wheel_cmd_r.
ROLES = {
    **{"est": "estimated", "meas": "measured", "cmd": "commanded"},
    **{"ref": "reference", "ideal": "ideal"},
}


@dataclass(frozen=True)
class Rollout:
    """One run of the loop. `signals` includes `t`; what has blown up is NaN."""

    label: str
    signals: Mapping[str, np.ndarray]

    def frames(self, most: int = _FRAMES) -> "Rollout":
        """Evenly spaced rows, with the first and the last."""
        rows = spread(len(self.signals["t"]), most)
        return Rollout(self.label, {name: x[rows] for name, x in self.signals.items()})

    def place(self, place: Place) -> np.ndarray:
        """A position in each row, as an array of shape (rows, 2)."""
        rows = np.ones(len(self.signals["t"]))
        return np.column_stack([self.signals[x] if isinstance(x, str) else x * rows for x in place])


class Band(NamedTuple):
    """A signal's 5th, 50th and 95th percentile across rollouts, at each time."""

    t: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Ensemble:
    """The rollouts of one setting: a grid point, a job, or a set of gains."""

    label: str = ""
    kept: Sequence[Rollout] = ()
    bands: Mapping[str, Band] = field(default_factory=dict)
    noise_free: Rollout | None = None
    worst: Rollout | None = None

    @property
    def rollouts(self) -> list[Rollout]:
        """Every whole rollout."""
        return [x for x in (*self.kept, self.noise_free, self.worst) if x is not None]

    @property
    def example(self) -> Rollout:
        """The rollout that stands for all: the first that did not blow up, if one did not."""
        whole = (r for r in self.rollouts if all(np.isfinite(x[-1]) for x in r.signals.values()))
        return next(whole, self.rollouts[0])

    def changed(
        self, rollout: Callable[[Rollout], Rollout], band: Callable[[str, Band], Band]
    ) -> "Ensemble":
        """With one function applied to each rollout, and the other to each signal's band."""
        return Ensemble(
            self.label,
            [rollout(x) for x in self.kept],
            {name: band(name, x) for name, x in self.bands.items()},
            self.noise_free and rollout(self.noise_free),
            self.worst and rollout(self.worst),
        )


@dataclass(frozen=True)
class Motion:
    """One ensemble, or several to compare, with what their system asks to have drawn."""

    views: Views
    units: Mapping[str, str]  # of every signal
    ensembles: Sequence[Ensemble]
    focus: int = 0  # the ensemble that is played unless the reader chooses another

    @property
    def scene(self) -> Scene | None:
        """The plane of the motion, if the system has one."""
        return self.views.scene

    @property
    def playable(self) -> list[Rollout]:
        """The rollouts to choose from in a playback; `focus` is the default."""
        if len(self.ensembles) > 1:
            return [Rollout(x.label, x.example.signals) for x in self.ensembles]
        only = self.ensembles[0]
        chosen = (only.example, only.worst, only.noise_free)
        return list({x.label: x for x in chosen if x is not None}.values())

    @property
    def played(self) -> Rollout:
        """The rollout of an animation."""
        return self.playable[self.focus]

    @property
    def transient(self) -> float | None:
        """A round time that holds the whole step response, if that is a small part of the run."""
        timed = [x for x in self.views.panels if x.against == "t" and x.topic != "plan"]
        if not timed:
            return None
        signal = min(timed, key=lambda panel: panel.topic != "error").signals[0]
        settled = 0.0
        for t, y in ((x.example.signals["t"], x.example.signals[signal]) for x in self.ensembles):
            settled = max(settled, t[~(np.abs(y - y[-1]) <= 0.05 * np.ptp(y))].max(initial=0.0))
        return float(f"{2 * settled:.1g}") if 0 < settled < _EARLY * t[-1] else None

    def until_rest(self) -> "Motion":
        """The motion without a long end in which nothing moves, as after a step."""
        if (end := self.transient) is None:
            return self
        later = self.between(end, np.inf).played
        for place in ((x.x, x.y) for x in (self.scene.tracks if self.scene else ())):
            if (
                np.ptp(later.place(place), 0).max()
                > 0.05 * np.ptp(self.played.place(place), 0).max()
            ):
                return self
        return self.between(0, end)

    def between(self, start: float, end: float) -> "Motion":
        """The same motion for a part of the time."""

        def rows(t: np.ndarray) -> slice:
            return slice(min(np.searchsorted(t, start), len(t) - 1), np.searchsorted(t, end) + 1)

        def cut(rollout: Rollout) -> Rollout:
            kept = rows(rollout.signals["t"])
            return Rollout(rollout.label, {name: x[kept] for name, x in rollout.signals.items()})

        def cut_band(_: str, band: Band) -> Band:
            return Band(*(x[rows(band.t)] for x in band))

        return replace(self, ensembles=[x.changed(cut, cut_band) for x in self.ensembles])


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of the indices below `count`, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def has_blown_up(values: np.ndarray) -> bool:
    """Whether values have overflowed, or grown from an ordinary size to an absurd one."""
    size = np.abs(values)
    early = size[: 1 + len(size) // 10].max(initial=0.0)
    return not size.max(initial=0.0) <= max(1e9, 1e3 * early)


def role_of(signal: str) -> tuple[str, str]:
    """What a signal is a version of, and which: wheel_cmd_r is ('wheel_r', 'commanded')."""
    parts = signal.split("_")
    roles = [ROLES[part] for part in parts if part in ROLES]
    return "_".join(part for part in parts if part not in ROLES), (*roles, "true")[0]


def read_views(plain: Mapping[str, Any] | None, units: Mapping[str, str]) -> Views:
    """The views in `run.json`, less what names a signal that is not in `units`."""
    panels = [
        Panel(x["title"], signals, x["against"], tuple(x["limits"]), x["topic"], x.get("until"))
        for x in (plain or {}).get("panels", ())
        if (signals := tuple(s for s in x["signals"] if s in units)) and x["against"] in units
    ]
    return Views(
        tuple(panels) or _own_panels(units), _read_scene((plain or {}).get("scene"), units)
    )


def _read_scene(plain: Mapping[str, Any] | None, units: Mapping[str, str]) -> Scene | None:
    if plain is None:
        return None
    tracks = tuple(
        Track(x["role"], x["x"], x["y"], x["theta"] if x["theta"] in units else None)
        for x in plain["tracks"]
        if x["x"] in units and x["y"] in units
    )
    links = tuple(
        chain
        for chain in plain["links"]
        if all(x in units or not isinstance(x, str) for place in chain for x in place)
    )
    return Scene(**{**plain, "tracks": tracks, "links": links})


def _own_panels(units: Mapping[str, str]) -> tuple[Panel, ...]:
    """A panel for each signal, shared with its other versions, such as its reference."""
    groups: dict[tuple[str, str], list[str]] = {}
    for signal, unit in units.items():
        if signal != "t":
            groups.setdefault((role_of(signal)[0] or signal, unit), []).append(signal)
    panels = []
    for (base, _), signals in groups.items():
        signals.sort(key=lambda signal: (role_of(signal)[1] != "true", signal.endswith("ref")))
        title = base if len(signals) > 1 else signals[0]
        panels.append(Panel(title, tuple(signals), topic="error" if "error" in base else "state"))
    return tuple(panels)
