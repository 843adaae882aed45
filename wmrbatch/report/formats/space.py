"""One rollout in 3D, as a page that stands alone: the true, estimated and reference motion."""

import html
from pathlib import Path
from typing import Any

import numpy as np
import plotly.io

from wmrbatch.core.views import Scene, Track
from wmrbatch.report import wording
from wmrbatch.report.charts import maps, style
from wmrbatch.report.document import Document
from wmrbatch.report.motion import Rollout
from wmrbatch.runs.store import write_atomically

_FRAMES = 150
_HEIGHT = 0.06  # of the scene's size: obstacles, and the plane in which a linkage moves


def write(document: Document, folder: Path) -> list[Path]:
    """Write `animation.html`."""
    motion = document.motion
    assert motion is not None and motion.scene is not None
    scene, view = motion.scene, maps.view_of(motion)
    rollout = motion.until_rest().played
    frames, size = rollout.frames(_FRAMES), maps.robot_size(scene, view)
    height = _HEIGHT * np.ptp(view, axis=0).max()
    moving = [_moving(scene, frames, row, size, height) for row in range(len(frames.signals["t"]))]
    title = f"{document.title} · {rollout.label}"
    figure = {
        "data": moving[0] + _still(scene, rollout.frames(1500), view, height),
        "frames": [{"name": str(row), "data": traces} for row, traces in enumerate(moving)],
        "layout": {
            "title": {"text": html.escape(wording.printable(title), quote=False)},
            "margin": {"l": 10, "r": 10, "t": 50, "b": 10},
            "legend": {"orientation": "h", "y": 1},
            "uirevision": "keep the camera",
            "scene": _axes(view, 1.05 * max(1.5 * height, 0.5 * size)),
            **_controls(frames.signals["t"]),
        },
    }
    options = {"include_plotlyjs": True, "auto_play": False, "config": {"displaylogo": False}}
    page = plotly.io.to_html(figure, div_id="animation", validate=False, **options)
    write_atomically(folder / "animation.html", lambda to: to.write_text(page, encoding="utf-8"))
    return [folder / "animation.html"]


def _moving(scene: Scene, rollout: Rollout, row: int, size: float, height: float) -> list[Any]:
    traces = []
    for chain in scene.links:
        joints = np.array([rollout.place(place)[row] for place in chain])
        rods = _line(joints, height, style.BLUE, 14)
        traces.append(rods | {"mode": "lines+markers", "marker": {"size": 6, "color": style.INK}})
    for track in scene.tracks:
        place = rollout.place((track.x, track.y))[row]
        if track.theta:
            traces += _robot(scene, track, place, rollout.signals[track.theta][row], size)
        else:
            marker = {"size": 8, "color": style.ROLE_COLOURS[track.role]}
            dot = _line(place[None], height * bool(scene.links), style.INK, 1)
            traces.append(dot | {"mode": "markers", "marker": marker, "legendgroup": track.role})
    return traces


def _robot(scene: Scene, track: Track, place: np.ndarray, theta: float, size: float) -> list[Any]:
    """A solid robot for the truth, and a translucent one for each other version of it."""
    solids = [(_upright(np.array(maps.BODY), 0.12, 0.36), style.ROLE_COLOURS[track.role])]
    if track.role == "true":
        around = np.linspace(0, 2 * np.pi, 14, endpoint=False)
        for (x0, y0), _, (x1, y1), _ in maps.wheels(scene):
            radius = (x1 - x0) / 2
            rim = np.column_stack(
                [x0 + radius * (1 + np.cos(around)), radius * (1 + np.sin(around))]
            )
            solids.append((_upright(rim, y0, y1)[:, [0, 2, 1]], style.INK))
    return [
        _solid(np.column_stack([maps.posed(x[:, :2], place, theta, size), size * x[:, 2]]), colour)
        | {"opacity": 1 if track.role == "true" else 0.35, "legendgroup": track.role}
        for x, colour in solids
    ]


def _still(scene: Scene, rollout: Rollout, view: np.ndarray, height: float) -> list[Any]:
    level = height if scene.links else 0.02 * height
    traces = []
    for track in scene.tracks:
        path = _line(rollout.place((track.x, track.y)), level, style.ROLE_COLOURS[track.role], 4)
        traces.append(path | {"name": track.role, "legendgroup": track.role, "showlegend": True})
    for chain in scene.links:
        fixed = [place for place in chain if not any(isinstance(v, str) for v in place)]
        for x, y in np.array(fixed, float):
            post = maps.corners((x - height / 4, y - height / 4, x + height / 4, y + height / 4))
            traces.append(_solid(_upright(post, 0, 0.9 * height), style.GREY))
    outlines = [maps.corners(box) for box in scene.boxes] + maps.wall_outlines(scene)
    traces += [_solid(_upright(x, 0, 1.4 * height), "#AEB5BE") | {"opacity": 0.5} for x in outlines]
    for edge in (scene.workspace, maps.corners(scene.bounds) if scene.bounds else ()):
        if len(edge):
            traces.append(_line(np.array([*edge, edge[0]]), 0.02 * height, style.SKY, 3))
    if scene.waypoints:
        marker = {"size": 4, "symbol": "diamond", "color": style.INK}
        points = _line(np.array(scene.waypoints), level, style.INK, 1) | {"marker": marker}
        traces.append(points | {"mode": "markers", "name": "waypoints", "showlegend": True})
    return traces


def _upright(outline: np.ndarray, bottom: float, top: float) -> np.ndarray:
    """The corners of a prism: the outline at the bottom, then at the top."""
    return np.vstack([np.insert(outline, 2, z, axis=1) for z in (bottom, top)])


def _solid(prism: np.ndarray, colour: str) -> dict[str, Any]:
    """A convex prism as triangles."""
    n = len(prism) // 2
    faces = [(end, end + i, end + i + 1) for end in (0, n) for i in range(1, n - 1)]
    faces += [(i, (i + 1) % n, n + i) for i in range(n)]
    faces += [((i + 1) % n, n + (i + 1) % n, n + i) for i in range(n)]
    return {
        **{"type": "mesh3d", "color": colour, "flatshading": True, "hoverinfo": "skip"},
        **dict(zip("xyz", prism.T.round(6).tolist(), strict=True)),
        **dict(zip("ijk", np.transpose(faces).tolist(), strict=True)),
    }


def _line(points: np.ndarray, z: float, colour: str, width: float) -> dict[str, Any]:
    x, y = points.T.round(6).tolist()
    return {
        **{"type": "scatter3d", "mode": "lines", "x": x, "y": y, "z": [z] * len(x)},
        **{"line": {"color": colour, "width": width}, "showlegend": False, "hoverinfo": "x+y"},
    }


def _axes(view: np.ndarray, top: float) -> dict[str, Any]:
    """Fixed ranges, at one scale in all three directions."""
    ranges = {"x": view[:, 0].tolist(), "y": view[:, 1].tolist(), "z": [-0.01 * top, top]}
    longest = np.ptp(view, axis=0).max()
    return {
        **{
            f"{name}axis": {"title": {"text": f"{name} [m]"}, "range": x, "zeroline": False}
            for name, x in ranges.items()
        },
        "zaxis": {
            **dict.fromkeys(("showticklabels", "showgrid", "zeroline"), False),
            **{"title": {"text": ""}, "range": ranges["z"]},
            **{"showbackground": True, "backgroundcolor": "#F3F5F7"},
        },
        "aspectmode": "manual",
        "aspectratio": {name: 1.7 * (x[1] - x[0]) / longest for name, x in ranges.items()},
        "camera": {"eye": {"x": 0.5, "y": -1.6, "z": 1.2}, "center": {"x": 0, "y": 0, "z": -0.2}},
    }


def _controls(times: np.ndarray) -> dict[str, Any]:
    def going(frames: Any, milliseconds: float) -> dict[str, Any]:
        how = {"frame": {"duration": milliseconds}, "transition": {"duration": 0}}
        return {
            "method": "animate",
            "args": [frames, how | {"mode": "immediate", "fromcurrent": True}],
        }

    play = going(None, 1000 * np.ptp(times) / len(times))
    buttons = [{"label": "Play", **play}, {"label": "Pause", **going([None], 0)}]
    steps = [{"label": f"{t:.2f}", **going([str(row)], 0)} for row, t in enumerate(times)]
    beside = {"y": 0, "yanchor": "top", "xanchor": "left"}
    return {
        "updatemenus": [
            {"type": "buttons", "direction": "left", "buttons": buttons, "x": 0, "pad": {"t": 40}}
            | beside
        ],
        "sliders": [
            {"steps": steps, "x": 0.15, "len": 0.85, "minorticklen": 0, "pad": {"t": 10}}
            | {"currentvalue": {"prefix": "t = ", "suffix": " s"}}
            | beside
        ],
    }
