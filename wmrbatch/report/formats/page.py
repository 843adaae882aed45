"""The report as one HTML file, which needs no other."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes

from wmrbatch.report import wording
from wmrbatch.report.charts import layout, maps, style
from wmrbatch.report.document import Chart, Document, Listing, Table
from wmrbatch.report.motion import Motion, Rollout
from wmrbatch.runs.store import write_atomically

_PICTURE_BYTES = 6_000_000  # all pictures together; base64 adds a third
_DPI = 144


def write(document: Document, folder: Path) -> list[Path]:
    """Write `report.html`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wmrbatch.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests.update(
        table=lambda item: isinstance(item, Table), listing=lambda item: isinstance(item, Listing)
    )
    page = environment.get_template("page.html").render(
        document=document, picture=_Pictures(len(document.charts)), playback=_playback
    )
    path = folder / "report.html"
    write_atomically(path, lambda to: to.write_text(wording.printable(page), encoding="utf-8"))
    return [path]


class _Pictures:
    """Draws each chart as SVG, or as pixels if that would take more than its share of the page."""

    def __init__(self, count: int) -> None:
        self._charts_left, self._bytes_left = count, _PICTURE_BYTES

    def __call__(self, chart: Chart) -> dict[str, Any]:
        figure, axes = layout.alone(chart)
        share = self._bytes_left / self._charts_left
        for suffix, dpi in (("svg", _DPI), ("png", _DPI), ("png", _DPI / 2)):
            image = io.BytesIO()
            figure.savefig(image, format=suffix, dpi=dpi, metadata=_NO_METADATA[suffix])
            if image.tell() <= share:
                break
        self._charts_left -= 1
        self._bytes_left -= image.tell()
        kind = "svg+xml" if suffix == "svg" else suffix
        width, height = (figure.get_size_inches() * 96).round().astype(int)
        return {
            "source": f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}",
            **{"width": width, "height": height},
            **_overlay(axes),
        }


_NO_METADATA: dict[str, Any] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "png": {"Software": None},
}


def _overlay(axes: Axes) -> dict[str, Any]:
    """Where the plot lies in its picture, in percent, and the data range that it spans."""
    box = axes.get_position()
    edges = {"left": box.x0, "top": 1 - box.y1, "width": box.width, "height": box.height}
    return {
        "place": ";".join(f"{edge}:{100 * share:.3f}%" for edge, share in edges.items()),
        "limits": [float(x) for x in (*axes.get_xlim(), *axes.get_ylim())],
    }


def _playback(motion: Motion) -> dict[str, Any]:
    """What player.js needs."""
    scene = motion.scene
    assert scene is not None
    compared = len(motion.ensembles) > 1
    colours = style.series_colours(len(motion.ensembles))
    return {
        "size": maps.robot_size(scene, maps.view_of(motion)),
        "body": maps.BODY,
        "wheels": [wheel.tolist() for wheel in maps.wheels(scene)],
        "together": compared,
        "focus": motion.focus,
        "rollouts": [
            _actor(motion, rollout.frames(), colours[index] if compared else style.BLUE)
            for index, rollout in enumerate(motion.playable)
        ],
    }


def _actor(motion: Motion, rollout: Rollout, colour: str) -> dict[str, Any]:
    def plain(values: np.ndarray) -> list[Any]:
        return np.where(np.isfinite(values), values.round(6), None).tolist()  # type: ignore[call-overload]

    scene = motion.scene
    assert scene is not None
    tracks = [
        {
            "role": track.role,
            "colour": colour if track.role == "true" else style.ROLE_COLOURS[track.role],
            "places": plain(rollout.place((track.x, track.y))),
            "theta": track.theta and plain(rollout.signals[track.theta]),
        }
        for track in scene.tracks
    ]
    links = [[plain(rollout.place(place)) for place in chain] for chain in scene.links]
    return {
        **{"label": rollout.label, "colour": colour, "t": plain(rollout.signals["t"])},
        **{"tracks": tracks, "links": links},
    }
