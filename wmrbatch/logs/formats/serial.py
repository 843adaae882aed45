"""What a serial monitor adds to a board's output, and lines of `label:value`."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from wmrbatch.logs.formats.delimited import Layout, Line, Row
from wmrbatch.logs.table import FEWEST_SAMPLES

_STAMP = re.compile(
    r"\s*(\[)?(?:\d{4}-\d\d-\d\d[T ])?(\d\d):(\d\d):(\d\d(?:[.:]\d+)?)(?(1)\]| -?>) ?"
)
_ESCAPE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_PAIR = re.compile(
    r"([^\W\d][\w ./\[\]()%°-]{0,40}?)\s*[:=]\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?|nan)(?![\d:.])"
    r"(?: ?(ms|us|s|rpm|RPM|rad/s|m/s|V)(?![\w:=]))?"
)
_SAMPLE = 200  # lines
_BATCHING = 0.25  # s, by which a monitor's stamp may be late


def without_stamps(lines: Sequence[Line]) -> tuple[list[Line], dict[int, float]]:
    """The lines as the board sent them, and the time of day at which each was shown."""
    if not any(_STAMP.match(text) or _ESCAPE.search(text) for _, text in lines[-_SAMPLE:]):
        return list(lines), {}
    bare, stamps = [], {}
    for number, text in lines:
        if match := _STAMP.match(text := _ESCAPE.sub("", text)):
            hours, minutes, seconds = (float(x.replace(":", ".")) for x in match.groups()[1:])
            stamps[number], text = 3600 * hours + 60 * minutes + seconds, text[match.end() :]
        bare.append(Line(number, text))
    return bare, stamps


def evened(stamps: np.ndarray) -> np.ndarray:
    """A monitor shows lines in batches. Where they were sent at a steady rate, restore that."""
    stamps = stamps.copy()
    known = np.flatnonzero(np.isfinite(stamps))
    for rows in np.split(known, np.flatnonzero(np.abs(np.diff(stamps[known])) > 2 * _BATCHING) + 1):
        if len(rows) >= FEWEST_SAMPLES:
            line = np.polynomial.Polynomial.fit(rows, stamps[rows], 1)(rows)
            if np.abs(line - stamps[rows]).max() < _BATCHING:
                stamps[rows] = line
    return stamps


def labelled(lines: Sequence[Line]) -> Layout | None:
    """The table, if most lines are pairs such as `pwm:100, rpm:52`. Rare labels are chatter."""
    sample = lines[-_SAMPLE:]
    if sum(bool(_PAIR.search(text)) for _, text in sample) <= len(sample) / 2:
        return None
    parsed = [
        (number, [(f"{k.strip()} [{unit}]" if unit else k.strip(), x) for k, x, unit in pairs])
        for number, text in lines
        if (pairs := _PAIR.findall(text))
    ]
    counts = Counter(label for _, pairs in parsed for label, _ in pairs)
    least = min(max(FEWEST_SAMPLES, max(counts.values()) / 50), max(counts.values()))
    header = [label for label, count in counts.items() if count >= least]
    shapes = Counter(tuple(label for label, _ in pairs) for _, pairs in parsed)
    one_a_line = len(shapes.most_common(1)[0][0]) == 1
    rows: list[tuple[int, dict[str, str]]] = []
    torn = []
    for number, pairs in parsed:
        known = {label: x for label, x in pairs if label in header}
        if known and shapes[tuple(label for label, _ in pairs)] < least:
            torn.append(number)
            rows.append((number, {}))
        elif one_a_line and rows and not known.keys() & rows[-1][1].keys():
            rows[-1][1].update(known)
        elif known:
            rows.append((number, known))
    cells = [Row(number, [row.get(label, "") for label in header]) for number, row in rows]
    return Layout(header, cells, [], torn, [], is_capture=True)
