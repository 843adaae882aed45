"""A loop with known answers, and ways to look inside a report."""

import base64
import re
from xml.etree import ElementTree

from wmrbatch import System, SystemParameters, metrics, number
from wmrbatch.report.charts import layout, style
from wmrbatch.report.command import stored_document


class Decay(System):
    """x ← (1 − gain · dt) x + noise, from `start`. It is unstable beyond gain = 2 / dt = 200."""

    class Params(SystemParameters):
        gain: float = number("1/s", role="gain", default=2.0)
        start: float = number("m", default=1.0)

    units = {"x": "m", "x_ref": "m", "x_error": "m", "push $a_1$ <b>": "$/s"}  # noqa: RUF012

    def init(self, p):
        return p.start

    def step(self, p, x, tick):
        signals = {"x": x, "x_ref": 0 * tick.t, "x_error": -x, "push $a_1$ <b>": p.gain * x}
        return x - tick.dt * p.gain * x + tick.normal(0.01), signals

    def metrics(self, p):
        return {"rms": metrics.rms("x", "m"), "push": metrics.rms("push $a_1$ <b>", "m/s")}


DECAY = {"system": Decay, "sim_time": 2.0, "time_step": 0.01, "rollouts": 64, "report": False}


def document(folder):
    return stored_document(folder, folder)


def drawn(page, title, section=None):
    """The axes of a document's chart."""
    items = [x for s in page.sections if section in (None, s.title) for x in s.items]
    chart = next(item for item in items if item.title == title)
    with style.styled():
        return layout.alone(chart)[1]


def artist(axes, label):
    """What the legend calls `label`."""
    handles, labels = axes.get_legend_handles_labels()
    return handles[labels.index(label)]


def rows(table):
    """A table's text, by each row's first cell and then by column."""
    return {
        row[0].text: dict(zip(table.header, (cell.text for cell in row), strict=True))
        for row in table.cells
    }


def answer(page, title):
    return rows(next(table for table in page.answer if table.title == title))


def picture_texts(path):
    """All the text in a page's SVG pictures. Parsing them shows that they are well formed."""
    pictures = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", path.read_text(encoding="utf-8"))
    roots = (ElementTree.fromstring(base64.b64decode(picture)) for picture in pictures)
    return [node.text for root in roots for node in root.findall(".//{*}text")]
