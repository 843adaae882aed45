"""What a system asks the report to draw. Plain data, so that a run folder can hold it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Place: TypeAlias = tuple[str | float, str | float]
"""An (x, y) position, each the name of a signal or a constant."""


@dataclass(frozen=True)
class Panel:
    """Signals that share a unit, in one plot. The first is the one that gets percentile bands."""

    title: str
    signals: tuple[str, ...]
    against: str = "t"
    limits: tuple[float, ...] = ()  # drawn as horizontal lines
    topic: Literal["state", "error", "command", "plan"] = "state"
    until: float | None = None  # s, for a close-up of the beginning


@dataclass(frozen=True)
class Track:
    """A point that moves through the scene, by its signals. With a heading it is a robot."""

    role: Literal["true", "estimated", "reference"]
    x: str
    y: str
    theta: str | None = None


@dataclass(frozen=True)
class Scene:
    """The plane in which the system moves, in metres."""

    tracks: tuple[Track, ...]
    body_size: float = 0.1  # the width of a robot
    waypoints: tuple[tuple[float, float], ...] = ()
    boxes: tuple[tuple[float, float, float, float], ...] = ()  # x_min, y_min, x_max, y_max
    bounds: tuple[float, float, float, float] | None = None  # likewise
    links: tuple[tuple[Place, ...], ...] = ()  # chains of rigid rods
    workspace: tuple[tuple[float, float], ...] = ()  # the outline of what can be reached
    # Surfaces by their two ends; going from the first to the second, the solid is on the right.
    walls: tuple[tuple[tuple[float, float], tuple[float, float]], ...] = ()
    wheels: Literal[2, 4] = 2  # of a robot


@dataclass(frozen=True)
class Views:
    """A system's pictures. With no panels, the report plots every signal against time."""

    panels: tuple[Panel, ...] = ()
    scene: Scene | None = None
