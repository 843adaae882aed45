"""The exports of OptiTrack Motive and of Vicon Tracker: some rows of headers, and many bodies."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from wmrbatch.logs.streams import Stream, pose_stream
from wmrbatch.logs.table import Table

_METRES = {"meters": 1.0, "centimeters": 0.01, "millimeters": 0.001}


def bodies(table: Table, above: Sequence[list[str]]) -> list[Stream]:
    """The rigid bodies, if the table is such an export. `above` are the lines before its data."""
    header = [cell.split(" [")[0] for cell in table.header or ()]
    if header[:2] == ["Frame", "Sub Frame"] and "TX" in header:
        return _vicon(table, header, above)
    if header[:1] == ["Frame"] and any({"Rotation", "Position"} <= set(row) for row in above):
        return _motive(table, header, above)
    return []


def _motive(table: Table, header: list[str], above: Sequence[list[str]]) -> list[Stream]:
    facts = dict(itertools.pairwise(above[0]))
    fields = next(row for row in above if "Rotation" in row and "Position" in row)
    kinds = next((row for row in above if "Rigid Body" in row), ["Rigid Body"] * len(header))
    names = above[above.index(kinds) + 1] if kinds in above else ["body"] * len(header)
    places: dict[str, dict[tuple[str, str], int]] = defaultdict(dict)
    for place, (kind, name, *key) in enumerate(zip(kinds, names, fields, header, strict=False)):
        if kind == "Rigid Body":
            places[name].setdefault((key[0], key[1]), place)
    scale, order = (
        _METRES.get(facts.get("Length Units", "").lower(), 1.0),
        facts.get("Rotation Type"),
    )
    found = []
    for name, own in places.items():
        axes = "XYZW" if ("Rotation", "W") in own else order if order in _ORDERS else "XYZ"
        keys = [("Position", axis) for axis in "XYZ"] + [("Rotation", axis) for axis in axes]
        if own.keys() >= set(keys):
            t, values = _seen(table.numbers(1), table, [own[key] for key in keys])
            turn = values[:, 3:]
            if len(axes) == 3:
                turn = Rotation.from_euler(axes, turn, degrees=True).as_quat()
            found.append(pose_stream(name, t, None, np.hstack([scale * values[:, :3], turn])))
    return found


_ORDERS = ["".join(axes) for axes in itertools.permutations("XYZ")]


def _vicon(table: Table, header: list[str], above: Sequence[list[str]]) -> list[Stream]:
    """RX, RY and RZ are a rotation vector or, with RW, a quaternion."""
    rates = [row[0] for row in above if row[0].replace(".", "", 1).isdigit()]
    names = next((row for row in above if len(row) > 2 and not row[0] and row[2]), [])
    starts = [place for place, cell in enumerate(header) if cell == "RX"]
    found = []
    for number, start in enumerate(starts if rates else (), start=1):
        keys = ["TX", "TY", "TZ", "RX", "RY", "RZ"] + ["RW"] * (header[start + 3] == "RW")
        places = [header.index(key, start) for key in keys]
        t, values = _seen(table.numbers(0) / float(rates[0]), table, places)
        turn = values[:, 3:]
        if len(keys) == 6:
            turn = Rotation.from_rotvec(turn, degrees="deg" in table.label(start)).as_quat()
        name = names[start].rpartition(":")[2] if start < len(names) else f"body {number}"
        scale = 1.0 if table.label(places[0]).endswith("[m]") else 0.001
        found.append(pose_stream(name, t, None, np.hstack([scale * values[:, :3], turn])))
    return found


def _seen(t: np.ndarray, table: Table, places: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Without the frames in which the body was hidden."""
    values = np.column_stack([table.numbers(place) for place in places])
    is_seen = np.isfinite(values).all(axis=1) & np.isfinite(t)
    return t[is_seen], values[is_seen]
