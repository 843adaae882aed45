"""One rollout as an animated GIF: the moving robot and its pose, beside errors and commands."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from wmrbatch.core.views import Panel, Scene, Track
from wmrbatch.report.charts import layout, maps, signals, style
from wmrbatch.report.document import Chart, Document
from wmrbatch.report.motion import Ensemble, Motion, Rollout, spread
from wmrbatch.runs.store import write_atomically

_MAP, _PANEL, _ROWS, _MOST_PANELS = 5.6, (3.6, 2.1), 3, 6  # in
_DPI = 90
_FRAME_TIME, _MOST_FRAMES, _FEWEST_FRAMES = 0.05, 160, 40  # s; real time between 2 and 8 s

Mover: TypeAlias = Callable[[int], list[Artist]]
"""Moves some artists to a row of the rollout, and returns them."""


def write(document: Document, folder: Path) -> list[Path]:
    """Write `animation.gif`."""
    assert document.motion is not None
    motion = document.motion.until_rest()
    rollout = motion.played
    figure, movers = _stage(motion, rollout)
    canvas: Any = FigureCanvasAgg(figure)
    for artist in (artist for move in movers for artist in move(0)):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def frame(row: int) -> Image.Image:
        canvas.restore_region(background)
        for artist in (artist for move in movers for artist in move(row)):
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    times = rollout.signals["t"]
    count = np.clip(round(np.ptp(times) / _FRAME_TIME) + 1, _FEWEST_FRAMES, _MOST_FRAMES)
    rows = spread(len(times), count)
    # One palette for all frames: colours do not flicker, and only what changes is stored.
    palette = frame(rows[len(rows) // 2]).quantize(255, Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    palette.putpalette(
        np.where(colours.min(axis=1, keepdims=True) > 248, 255, colours).ravel().tolist()
    )
    first, *rest = (frame(row).quantize(palette=palette, dither=Image.Dither.NONE) for row in rows)
    pauses = [1000 * _FRAME_TIME] * len(rest) + [1000]
    options: Any = {"save_all": True, "append_images": rest, "duration": pauses, "loop": 0}
    write_atomically(folder / "animation.gif", lambda to: first.save(to, "GIF", **options))
    return [folder / "animation.gif"]


def _stage(motion: Motion, rollout: Rollout) -> tuple[Figure, list[Mover]]:
    """The figure with all that stands still, and what moves on it."""
    motion = dataclasses.replace(motion, ensembles=[Ensemble(kept=[rollout])])
    panels = _panels(motion)
    rows = _ROWS if motion.scene else 1 + (len(panels) > 3)
    left, columns = _MAP * bool(motion.scene), -(-len(panels) // rows)
    figure = Figure((left + columns * _PANEL[0], max(rows * _PANEL[1], 3)), dpi=_DPI)
    movers = [] if motion.scene is None else _map(figure, motion, motion.scene, rollout)
    for column in range(columns):
        stacked = panels[column::columns]
        height = figure.get_figheight() / len(stacked)
        for row, panel in enumerate(stacked):
            box = layout.Box(left + column * _PANEL[0], row * height, _PANEL[0], height)
            axes = layout.place(signals.signal_chart(motion, panel), figure, box)
            movers.append(_cursor(axes, rollout.signals["t"]))
    return figure, movers


def _panels(motion: Motion) -> list[Panel]:
    """Errors, then states, then commands. Of the states, speeds and angles get the spare room."""

    def need(panel: Panel) -> tuple[int, bool, bool]:
        unit = motion.units[panel.signals[0]]
        rank = ("command", "error", "state", "plan").index(panel.topic)
        return rank, not unit.endswith("/s"), unit != "rad"

    timed = [panel for panel in motion.views.panels if panel.against == "t"]
    chosen = sorted(timed, key=need)[:_MOST_PANELS]
    order = ("error", "state", "command", "plan")
    return sorted((x for x in timed if x in chosen), key=lambda panel: order.index(panel.topic))


def _cursor(axes: Axes, times: np.ndarray) -> Mover:
    """A line at the present, and a veil over what is yet to come."""
    veil = axes.axvspan(times[0], times[-1], color="white", alpha=0.75, linewidth=0)
    line = axes.axvline(times[0], color=style.INK, linewidth=0.8)

    def move(row: int) -> list[Artist]:
        veil.set_bounds(times[row], 0.005, times[-1] - times[row], 1)
        line.set_xdata([times[row]] * 2)
        return [veil, line]

    return move


def _map(figure: Figure, motion: Motion, scene: Scene, rollout: Rollout) -> list[Mover]:
    view, movers = maps.view_of(motion), []

    def draw(axes: Axes) -> None:
        for track in reversed(scene.tracks):
            movers.append(_track(axes, scene, track, rollout, maps.robot_size(scene, view)))
        movers.extend(_chain(axes, [rollout.place(x) for x in chain]) for chain in scene.links)
        maps.draw_surroundings(axes, scene, view)

    box = layout.Box(0, 0, _MAP, figure.get_figheight() - 0.7)
    layout.place(Chart(rollout.label, draw, kind="map"), figure, box)
    first = sorted(scene.tracks, key=lambda track: track.role != "true")[:1]
    return [*movers, *(_pose_text(figure, track, rollout) for track in first)]


def _track(axes: Axes, scene: Scene, track: Track, rollout: Rollout, size: float) -> Mover:
    """The path so far, and at its end the robot with its body frame, or a dot."""
    path, colour = rollout.place((track.x, track.y)), style.ROLE_COLOURS[track.role]
    if track.role == "reference":
        axes.plot(*path.T, label=track.role, **style.REFERENCE)
    named = None if track.role == "reference" else track.role
    (trail,) = axes.plot([], [], color=colour, label=named, visible=bool(named))
    (dot,) = axes.plot([], [], "o", color=colour, markersize=3 if track.theta else 7)
    outlines: list[Any] = [maps.BODY] if track.theta else []
    parts = [axes.fill(0, 0, fill=False, edgecolor=colour)[0] for _ in outlines]
    if track.theta and track.role == "true":
        parts[0].set(fill=True, facecolor=(colour, 0.45))
        outlines += [*maps.wheels(scene), *_BODY_FRAME]
        parts += [axes.fill(0, 0, color=style.INK, linewidth=0.6)[0] for _ in outlines[1:]]

    def move(row: int) -> list[Artist]:
        trail.set_data(*path[: row + 1].T)
        dot.set_data(*path[row : row + 1].T)
        for part, outline in zip(parts, outlines, strict=True):
            part.set_xy(
                maps.posed(outline, path[row], rollout.signals[track.theta or ""][row], size)
            )
        return [trail, *parts, dot]

    return move


_ARROW = np.array([(0, 0), (1.1, 0), (1.1, 0.09), (1.35, 0), (1.1, -0.09), (1.1, 0)])
_BODY_FRAME = (_ARROW, _ARROW[:, ::-1] * 0.8)


def _chain(axes: Axes, joints: list[np.ndarray]) -> Mover:
    look: Any = {"markerfacecolor": style.INK, "markeredgewidth": 0, "markersize": 6}
    (rods,) = axes.plot([], [], "o-", color=style.BLUE, linewidth=3.5, **look)

    def move(row: int) -> list[Artist]:
        rods.set_data(*np.transpose([joint[row] for joint in joints]))
        return [rods]

    return move


def _pose_text(figure: Figure, track: Track, rollout: Rollout) -> Mover:
    """The pose in figures, and with a heading, as a matrix of SE(2)."""
    corner = layout.fraction(figure, 0.7, figure.get_figheight() - 0.62)
    text = figure.text(*corner, "", family="monospace", size=9, va="top", linespacing=1.2)

    def move(row: int) -> list[Artist]:
        t, x, y = (rollout.signals[name][row] for name in ("t", track.x, track.y))
        lines = [f"x = {x:z7.3f} m  ", f"y = {y:z7.3f} m  "]
        if track.theta:
            theta = rollout.signals[track.theta][row]
            lines.append(f"θ = {theta:z7.3f} rad")
            cos, sin = np.cos(theta), np.sin(theta)
            matrix = [(cos, -sin, x), (sin, cos, y), (0, 0, 1)]
            for i, (name, ends) in enumerate((("   ", "⎡⎤"), ("T =", "⎢⎥"), ("   ", "⎣⎦"))):
                lines[i] += (
                    f"  {name} {ends[0]}{''.join(f'{v:z6.2f}' for v in matrix[i])} {ends[1]}"
                )
        lines[0] += f"  t = {t:.2f} s"
        text.set_text("\n".join(lines))
        return [text]

    return move
