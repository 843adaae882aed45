"""The plane from above: paths, obstacles, robots and linkages."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from wmrbatch.core.views import Scene, Track
from wmrbatch.report.charts import style
from wmrbatch.report.document import Chart
from wmrbatch.report.motion import Ensemble, Motion, Rollout, has_blown_up, spread

_POINTS = 1500  # of a path
_STRAY = 3  # scene sizes: a path that strays farther leaves the map
# A robot one unit wide, facing +x: a body with a pointed nose, between its wheels.
BODY = ((0.62, 0.0), (0.25, 0.36), (-0.42, 0.36), (-0.42, -0.36), (0.25, -0.36))


def scene_charts(motion: Motion) -> list[Chart]:
    """The map, and a close-up if the motion is small in it."""
    if motion.scene is None:
        return []
    scene = motion.scene
    whole, paths = view_of(motion), _extent(_paths(scene, _shown(motion)))
    title = "Linkage and workspace" if scene.links else "Map"
    width, height = np.ptp(whole, axis=0)
    size = (2, 1 if width > 3.5 * height else 2)
    charts = [Chart(title, functools.partial(draw_scene, motion, whole), size, "scene")]
    if 0 < np.ptp(paths, axis=0).max() < 0.25 * np.ptp(whole, axis=0).max():
        bare = dataclasses.replace(motion.views, scene=dataclasses.replace(scene, workspace=()))
        close = dataclasses.replace(motion, views=bare)
        draw = functools.partial(draw_scene, close, _padded(paths, 0.0), bodies=False)
        charts.append(Chart("Path, close up", draw, kind="map"))
    return charts


def view_of(motion: Motion) -> np.ndarray:
    """The lower left and upper right corner of what the map shows."""
    scene, rollouts = motion.scene, _shown(motion)
    assert scene is not None
    frames = [rollout.frames() for rollout in rollouts]
    given = [np.reshape(x, (-1, 2)) for x in (scene.waypoints, scene.boxes, scene.workspace)]
    given += [np.reshape(scene.walls, (-1, 2))]
    given += [x.place((t.x, t.y)) for x in frames for t in scene.tracks if t.role == "reference"]
    moving = _paths(scene, frames)
    moving += [x.place(place) for x in frames for chain in scene.links for place in chain]
    fixed = _extent([*given, *(path[:1] for path in moving)])
    reach = _STRAY * np.ptp(fixed, axis=0).max() or np.inf
    near = [
        np.clip(path, fixed[0] - reach, fixed[1] + reach)
        for path in moving
        if not has_blown_up(path)
    ]
    view = _extent([fixed, *near])
    if scene.bounds:
        bounds = np.reshape(scene.bounds, (2, 2))
        if np.ptp(bounds, axis=0).max() < _STRAY * np.ptp(view, axis=0).max():
            view = _extent([view, bounds])
    return _padded(view, 0.7 * scene.body_size * any(track.theta for track in scene.tracks))


def robot_size(scene: Scene, view: np.ndarray) -> float:
    """The robot's width on the map: its own, unless that would be too small to see."""
    return max(scene.body_size, 0.03 * np.ptp(view, axis=0).max())


def wheels(scene: Scene) -> list[np.ndarray]:
    """The outlines of the wheels beside `BODY`."""
    axles, radius = ((0.0,), 0.24) if scene.wheels == 2 else ((0.2, -0.27), 0.17)
    return [corners((x - radius, y, x + radius, y + 0.14)) for x in axles for y in (0.4, -0.54)]


def posed(outline: Any, place: np.ndarray, theta: float, size: float) -> np.ndarray:
    """An outline in the robot's frame, as points in the world."""
    cos, sin = np.cos(theta), np.sin(theta)
    return size * np.asarray(outline) @ np.array([[cos, sin], [-sin, cos]]) + place


def draw_scene(motion: Motion, view: np.ndarray, axes: Axes, bodies: bool = True) -> None:
    """The whole motion at once."""
    scene, ensembles = motion.scene, motion.ensembles
    assert scene is not None
    colours = style.series_colours(len(ensembles))
    for ensemble, colour in zip(ensembles, colours, strict=True):
        shown = (
            ensemble
            if len(ensembles) <= style.MOST_SPREADS
            else Ensemble(ensemble.label, [ensemble.example])
        )
        _draw_ensemble(axes, scene, shown, colour, alone=len(ensembles) == 1)
    for track in (track for track in scene.tracks if track.role == "reference"):
        for path in (_path(track, ensemble.example) for ensemble in ensembles):
            if np.ptp(_extent([path]), axis=0).any():
                axes.plot(*path.T, label="reference", **style.REFERENCE)
    draw_surroundings(axes, scene, view)
    if bodies:
        _draw_ends(axes, scene, ensembles[motion.focus].example, robot_size(scene, view))


def draw_surroundings(axes: Axes, scene: Scene, view: np.ndarray) -> None:
    """All that does not move, and the axes."""
    if scene.workspace:
        look: Any = {
            "facecolor": "#EEF5FA",
            "edgecolor": style.SKY,
            "linewidth": 0.8,
            "zorder": 0.4,
        }
        axes.fill(*np.transpose(scene.workspace), label="workspace", **look)
    if scene.boxes:
        boxes = [corners(box) for box in scene.boxes]
        look = {"facecolor": "#C5CAD1", "edgecolor": style.GREY, "linewidth": 0.8}
        axes.add_collection(PolyCollection(boxes, label="obstacle", **look))
    if scene.bounds:
        is_seen = np.any((view - np.reshape(scene.bounds, (2, 2))) * [[-1], [1]] > 0)
        label = "bounds" if is_seen else None
        axes.fill(*corners(scene.bounds).T, fill=False, edgecolor=style.INK, label=label)
    for solid in wall_outlines(scene):
        axes.fill(*solid.T, color=style.GREY, alpha=0.3, linewidth=0, label="wall")
        axes.plot(*solid[:2].T, color=style.INK, linewidth=1)
    if scene.waypoints:
        label = "waypoints" if len(scene.waypoints) > 1 else "waypoint"
        look = {"color": style.INK, "markerfacecolor": "white", "markersize": 5, "zorder": 6}
        axes.plot(*np.transpose(scene.waypoints), "D", label=label, **look)
    if not scene.tracks:  # no path shows their order
        for number, point in enumerate(scene.waypoints[:50]):
            axes.annotate(str(number), point, (6, 4), textcoords="offset points")
    axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel="x [m]", ylabel="y [m]")


def corners(box: Iterable[float]) -> np.ndarray:
    """The corners of (x_min, y_min, x_max, y_max), in order around it."""
    x0, y0, x1, y1 = box
    return np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])


def wall_outlines(scene: Scene) -> list[np.ndarray]:
    """Each wall as a slab, whose first two corners are the ends of its surface."""
    outlines = []
    for first, second in np.reshape(scene.walls, (-1, 2, 2)):
        inwards = 0.06 * (second - first)[::-1] * (1, -1)
        outlines.append(np.array([first, second, second + inwards, first + inwards]))
    return outlines


def _draw_ensemble(axes: Axes, scene: Scene, ensemble: Ensemble, colour: str, alone: bool) -> None:
    example = ensemble.example
    for track in (track for track in scene.tracks if track.role == "true"):
        label = f"true, {example.label}" if alone else ensemble.label
        axes.plot(*_path(track, example).T, color=colour, linewidth=1.6, zorder=3, label=label)
        if cloud := [_path(track, x, _POINTS // 5) for x in ensemble.kept if x is not example]:
            look: Any = {"linewidth": 0.7, "alpha": 1.3 / np.sqrt(len(cloud) + 3), "zorder": 1.8}
            look["label"] = f"{len(cloud)} more" if alone else None
            axes.add_collection(LineCollection(cloud, color=colour, **look))
        for other, look in ((ensemble.noise_free, style.NOISE_FREE), (ensemble.worst, style.WORST)):
            if alone and other and other is not example:
                axes.plot(*_path(track, other).T, label=other.label, **look)
    for track in (track for track in scene.tracks if alone and track.role == "estimated"):
        axes.plot(*_path(track, example).T, color=style.GREEN, linewidth=1, label="estimated")


def _draw_ends(axes: Axes, scene: Scene, rollout: Rollout, size: float) -> None:
    """Faint pictures of the robot or the linkage in the first and the last row."""
    ends = rollout.frames(2)
    for chain in scene.links:
        for joints in np.stack([ends.place(place) for place in chain], axis=1):
            axes.plot(*joints.T, "o-", color="#B4BBC4", linewidth=2.5, markersize=5, zorder=1.5)
    for track in scene.tracks:
        if track.role == "true" and track.theta:
            for pose in np.transpose([ends.signals[x] for x in (track.x, track.y, track.theta)]):
                parts = [posed(part, pose[:2], pose[2], size) for part in (BODY, *wheels(scene))]
                look: Any = {"facecolor": "#F1F3F5", "edgecolor": "#9AA2AC", "linewidth": 0.7}
                axes.add_collection(PolyCollection(parts, zorder=1.5, **look), autolim=False)


def _shown(motion: Motion) -> list[Rollout]:
    return [rollout for ensemble in motion.ensembles for rollout in ensemble.rollouts]


def _path(track: Track, rollout: Rollout, most: int = _POINTS) -> np.ndarray:
    path = rollout.place((track.x, track.y))
    return path[spread(len(path), most)]


def _paths(scene: Scene, rollouts: Iterable[Rollout]) -> list[np.ndarray]:
    return [_path(track, rollout) for rollout in rollouts for track in scene.tracks]


def _extent(paths: Iterable[np.ndarray]) -> np.ndarray:
    points = np.concatenate([np.empty((0, 2)), *paths])
    points = points[np.isfinite(points).all(axis=1)]
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else np.zeros((2, 2))


def _padded(view: np.ndarray, least: float) -> np.ndarray:
    margin = max(0.05 * np.ptp(view, axis=0).max(), least) or 0.5
    return view + np.array([[-margin], [margin]])
