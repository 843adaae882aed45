"""`planner.waypoints` as the name of a file, such as a recorded or a planned path."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from wmrbatch.errors import InputError

MOST_POINTS = 30_000  # of a longer file, every n-th is kept, so that config.yaml can hold them


def inline(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Put the points in place of the name, which starts from `folder` if it is there.

    Returns what the file implies for the keys that the user leaves out.
    """
    planner = settings.get("planner")
    if not isinstance(planner, dict) or "waypoints" not in planner:
        return {}
    if not isinstance(planner["waypoints"], str):
        planner.setdefault("trace", None)  # new waypoints replace those of an earlier file
        return {}
    path = Path(planner["waypoints"]).expanduser()
    points = _read(folder / path if (folder / path).exists() else path)
    step = math.ceil(len(points) / MOST_POINTS)
    first = points[0].tolist()
    offsets = (np.vstack([points[step:-1:step], points[-1]]) - first).round(4) + 0.0
    planner.update(waypoints=[first], trace=" ".join(map(str, offsets.ravel().tolist())))
    distances = np.hypot(*offsets.T)
    dx, dy = offsets[np.argmax(distances >= min(0.1, distances.max() / 20))]
    start, goal = [*first, round(math.atan2(dy, dx), 4)], (first + offsets[-1]).tolist()
    return {"start": start, "goal": goal, "planner": {"type": "route"}}


def _read(path: Path) -> np.ndarray:
    """The columns x and y, or the first two of a table without a header."""
    from wmrbatch.logs.columns import choice_faults, find_all, scale_of
    from wmrbatch.logs.files import read_tables
    from wmrbatch.logs.quantities import POSITION
    from wmrbatch.logs.settings import LogSettings

    if not path.is_file():
        raise InputError(f"planner.waypoints must be a list of points or a file; got '{path}'.")
    settings = LogSettings(files=path)
    try:
        table = read_tables(settings)[0]
        columns = find_all([table], POSITION, settings)[0] if table.header else {}
    except InputError as error:
        raise InputError(f"planner.waypoints: {str(error).removeprefix('log.files: ')}") from error
    if not table.header and table.cells.shape[1] in (2, 3):
        points = np.column_stack([table.numbers(0), table.numbers(1)])
    elif len(columns) == 2 and not any(choice_faults(table, x) for x in columns.values()):
        if odd := [x.unit for x in columns.values() if x.unit not in (None, "m", "cm", "mm")]:
            raise InputError(f"planner.waypoints: '{path}' is in {odd[0]}, and not m, cm or mm.")
        points = np.column_stack(
            [
                table.numbers(x.position) * scale_of("position", x.unit or "m", settings)
                for x in columns.values()
            ]
        )
    else:
        raise InputError(f"planner.waypoints: '{path}' needs one column named x, and one named y.")
    known = np.isfinite(points).sum(axis=1)
    if (known == 1).any():  # leaving it out could cut a corner
        where = table.at(np.flatnonzero(known == 1))
        raise InputError(f"planner.waypoints: '{path}', {where}: a point lacks its x or its y.")
    if len(points := points[known == 2]) < 2:
        raise InputError(f"planner.waypoints: '{path}' has fewer than two points.")
    return points
