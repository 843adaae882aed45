"""WPILib's data log, with the entries of a `SysIdRoutine` or others that are named alike."""

import dataclasses
import re
from array import array
from pathlib import Path

import numpy as np

from wmrbatch.errors import InputError, import_extra
from wmrbatch.logs import streams
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import Table, check_size, refusing

_GETTERS = {"double": "getDouble", "float": "getFloat", "int64": "getInteger"}
_SPEED_UNITS = {"rpm|minute": "rpm", "rotation|turn|rps": "rps", "rad": "rad/s", "meter": "m/s"}
_NOT_THE_MOTORS = re.compile(r"batt|bus|supply|input|rail|brownout|setpoint|goal|target")


def read(path: Path, name: str, settings: LogSettings) -> list[Table]:
    """One table. The pauses between its tests part the runs."""
    library = import_extra("wpiutil.log", "frc", "a .wpilog file")
    named = settings.columns.values() if isinstance(settings.columns, dict) else ()
    rows: dict[str, array] = {}
    open_entries: dict[int, tuple[array, str]] = {}
    meanings, count = {}, 0
    with refusing(path, "a WPILib data log"):
        for record in library.DataLogReader(str(path)):
            if record.isStart():
                start = record.getStartData()
                open_entries.pop(start.entry, None)
                meaning = _meaning(start.name, start.metadata)
                if start.type in _GETTERS and (meaning or start.name in named):
                    meanings[start.name] = meaning
                    open_entries[start.entry] = (
                        rows.setdefault(start.name, array("d")),
                        _GETTERS[start.type],
                    )
            elif record.getEntry() in open_entries:
                own, getter = open_entries[record.getEntry()]
                own.extend((record.getTimestamp() * 1e-6, getattr(record, getter)()))
                check_size(name, count := count + 1, 0)
    found = [
        streams.Stream(entry, "other", t, None, {entry: (meanings[entry], values)})
        for entry, flat in rows.items()
        for t, values in [np.array(flat).reshape(-1, 2).T]
        if flat
    ]
    if not found:
        raise InputError(
            f"'{name}' has no entry for a motor's voltage or velocity. Name the entries, as in: "
            "log.columns='{command:<entry>,speed:<entry>}'"
        )
    return [dataclasses.replace(streams.merged(name, found, ()), has_tests=True)]


def _meaning(entry: str, metadata: str) -> str:
    """A routine's entries are called `voltage-<motor>-<log>`, and have a unit as metadata."""
    field = entry.rpartition("/")[2].partition("-")[0].lower()
    if _NOT_THE_MOTORS.search(field):
        return ""
    if "velocity" in field:
        stated = f"{field} {metadata}".lower()
        units = (unit for pattern, unit in _SPEED_UNITS.items() if re.search(pattern, stated))
        return next((f"speed [{unit}]" for unit in units), "speed")
    return "voltage" if "volt" in field else ""
