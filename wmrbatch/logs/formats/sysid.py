"""The JSON that WPILib's SysId wrote until 2023: four tests, each a list of rows."""

import json

import pandas as pd

from wmrbatch.errors import InputError
from wmrbatch.logs.table import Table

_TESTS = ("slow-forward", "slow-backward", "fast-forward", "fast-backward")
# Rows are in rotations, whatever `units` says: SysId multiplies them by `unitsPerRotation` itself.
_COLUMNS = {
    4: {"timestamp": "t [s]", "voltage": "voltage", "position": "", "velocity": "speed [rps]"},
    9: {"timestamp": "t [s]", "left_voltage": "voltage", "right_voltage": ""}
    | {"left_position": "", "right_position": "", "left_velocity": "speed [rps]"}
    | {"right_velocity": "[rps]", "angle": "", "angular_rate": ""},
}


def read(text: str, name: str) -> list[Table]:
    """A table for each test. Of a drivetrain, the left side is read unless the user says not."""
    try:
        content = json.loads(text)
        frames = {k: pd.DataFrame(content[k], dtype=float) for k in _TESTS if content.get(k)}
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"log.files: cannot read '{name}' as SysId's JSON: {error}.") from error
    if not frames or any(frame.shape[1] not in _COLUMNS for frame in frames.values()):
        raise InputError(
            f"log.files: '{name}' is JSON, but not SysId's, which has rows of 4 or 9 numbers "
            f"under {', '.join(_TESTS)}."
        )
    warnings = []
    if str(content.get("units")).lower() in ("radians", "degrees"):
        warnings.append(
            f"'{name}' names {content['units']}, but SysId stores rotations a second, and so they "
            "were read. If another program wrote rad/s, set log.units.speed=rad/s."
        )
    return [
        Table(
            f"{name}, {test}",
            list(columns := _COLUMNS[frame.shape[1]]),
            frame.set_axis(range(1, len(frame) + 1)),
            warnings=warnings,
            meanings=list(columns.values()),
            place="row",
        )
        for test, frame in frames.items()
    ]
