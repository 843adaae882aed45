"""The tables of `rostopic echo -p`, a topic each, and of PlotJuggler, which holds them all."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from wmrbatch.logs import streams
from wmrbatch.logs.formats import ros
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.streams import Stream
from wmrbatch.logs.table import Table

_POSE = r"(pose/)*position|(transform/)?translation"


def interpreted(tables: Sequence[Table], settings: LogSettings) -> list[Table]:
    """The tables, with those of one ROS recording made one. `log.columns` may overrule that."""
    result: list[Table] = []
    recordings: list[tuple[list[Table], list[Stream]]] = []
    for table in tables:
        found = [] if _is_overruled(table, settings) else _streams(table, settings.topics)
        if not found:
            result.append(table)
        elif same := next((x for x in recordings if _belongs(table, found, *x)), None):
            same[0].append(table)
            same[1].extend(found)
        else:
            recordings.append(([table], found))
    for own, found in recordings:
        streams.refuse_unknown_topics(settings.topics, [x.topic for x in found])
        result.append(streams.merged(" + ".join(x.name for x in own), found, settings.topics))
        result[-1].warnings.extend(text for table in own for text in table.warnings)
    return result


def _is_overruled(table: Table, settings: LogSettings) -> bool:
    if isinstance(settings.columns, dict):
        return any(x in (table.header or ()) and x[:1] != "/" for x in settings.columns.values())
    return settings.columns is not None


def _belongs(table: Table, found: list[Stream], tables: list[Table], known: list[Stream]) -> bool:
    """Whether it is another topic, from the same folder and the same time."""
    (ours, *_), (theirs, *_) = found, known
    return (
        not _is_plotjuggler(table)
        and PurePath(table.name).parent == PurePath(tables[0].name).parent
        and all(table.header != other.header or ours.role != "wheels" for other in tables)
        and max(ours.arrival[0], theirs.arrival[0]) < min(ours.arrival[-1], theirs.arrival[-1])
    )


def _is_plotjuggler(table: Table) -> bool:
    return bool(table.header and table.header[0] == "__time")


def _streams(table: Table, topics: Sequence[str]) -> list[Stream]:
    header = table.header or [""]
    if _is_plotjuggler(table):
        return _Fields(table, header, 1.0).streams(topics)
    if header[0].lstrip("%") == "time" and all(x.startswith("field") for x in header[1:]):
        topic = f"/{PurePath(table.name).stem}"
        paths = [x.replace("field", topic, 1).replace(".", "/") for x in header]
        return _Fields(table, paths, 1e-9).streams([topic])
    return []


class _Fields:
    """A table's columns by their paths, such as /odom/pose/pose/position/x."""

    def __init__(self, table: Table, paths: Sequence[str], unit: float) -> None:
        self.table, self.unit = table, unit
        self.places = {path: place for place, path in enumerate(paths)}
        self.arrival = table.numbers(0) * unit

    def streams(self, topics: Sequence[str]) -> list[Stream]:
        """All that is recognised. Commands and plain numbers need a telling name."""

        def matters(topic: str, pattern: re.Pattern) -> bool:
            return bool(pattern.search(topic)) or streams.is_named(topic, topics)

        joints = self._joints()
        found = [x for topic, own in joints.items() for x in ros.joints(topic, own)]
        found += self._poses(topics)
        for path, topic, _ in self._matches(r"(.+?)(/twist)?/linear/x"):
            if matters(topic, ros.COMMAND) and not any(topic.startswith(x.topic) for x in found):
                rows = self._rows(topic, [path, path.replace("linear/x", "angular/z")])
                found.append(ros.twist(topic, rows))
        arrays = defaultdict(list)
        for path, topic in self._matches(r"(.+)/data[\[/.]?\d*\]?"):
            arrays[topic].append(path)
        names = [joint for own in joints.values() for joint in own]
        found += [
            ros.numbers(topic, self._rows(topic, paths), names)
            for topic, paths in arrays.items()
            if matters(topic, ros.ABOUT_MOTORS)
        ]
        return [x for x in found if len(x.arrival)]

    def _poses(self, topics: Sequence[str]) -> list[Stream]:
        found, frames = [], defaultdict(list)
        for path, topic, field, *_ in self._matches(rf"(.+?)/({_POSE})/x"):
            place = path.removesuffix("/x")
            turn = place.replace("position", "orientation").replace("translation", "rotation")
            paths = [f"{place}/{x}" for x in "xyz"] + [f"{turn}/{x}" for x in "xyzw"]
            parents, children = self._texts(f"{topic}/header/frame_id"), f"{topic}/child_frame_id"
            if re.search(r"/transforms\d+$", topic):
                pairs = np.char.add(np.char.add(parents, " "), self._texts(children))
                for pair in (x for x in np.unique(pairs) if x.strip()):
                    key = tuple(x.strip("/") for x in pair.split(" ", 1))
                    frames[key].append(self._rows(topic, paths, pairs == pair))
            elif field == "translation" and topic.startswith("/tf/") and topic.count("/") > 2:
                frames[tuple(topic[4:].rsplit("/", 1))].append(self._rows(topic, paths))
            elif not ros.NO_MEASUREMENT.search(topic) or streams.is_named(topic, topics):
                found.append(ros.pose(topic, str(parents[-1]), self._rows(topic, paths)))
        return found + ros.transforms({k: _in_order(x) for k, x in frames.items()})

    def _joints(self) -> dict[str, dict[str, np.ndarray]]:
        found: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        for path, topic, slot in self._matches(r"(.+)/name(\d+)"):
            names, paths = self._texts(path), [f"{topic}/{x}{slot}" for x in ros.JOINT_FIELDS]
            for name in filter(None, dict.fromkeys(names.tolist())):
                found[topic][name].append(self._rows(topic, paths, names == name))
        for _, topic, name in self._matches(r"(.*joint[^/]*)/(.+)/(?:position|velocity)"):
            paths = [f"{topic}/{name}/{x}" for x in ros.JOINT_FIELDS]
            found[topic][name] = [self._rows(topic, paths)]
        return {topic: {k: _in_order(x) for k, x in own.items()} for topic, own in found.items()}

    def _matches(self, pattern: str) -> list[tuple[str, ...]]:
        """Each path that matches, with the pattern's groups."""
        found = (re.fullmatch(pattern, path) for path in self.places)
        return [(match[0], *match.groups()) for match in found if match]

    def _numbers(self, path: str) -> np.ndarray:
        return (
            self.table.numbers(self.places[path]) if path in self.places else self.arrival * np.nan
        )

    def _texts(self, path: str) -> np.ndarray:
        if path not in self.places:
            return np.full(len(self.arrival), "")
        return self.table.cells[self.places[path]].to_numpy(str)

    def _rows(
        self, topic: str, paths: Sequence[str], where: np.ndarray | bool = True
    ) -> np.ndarray:
        """The arrival time, the stamp and these fields, in the rows that have any of them."""
        whole = f"{topic}/header/stamp"
        stamp = self._numbers(whole) * self.unit
        if f"{whole}/sec" in self.places:
            stamp = self._numbers(f"{whole}/sec") + 1e-9 * self._numbers(f"{whole}/nanosec")
        rows = np.column_stack([self.arrival, stamp, *map(self._numbers, paths)])
        return rows[where & np.isfinite(rows[:, 2:]).any(axis=1) & np.isfinite(self.arrival)]


def _in_order(parts: Sequence[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(parts)
    return rows[np.argsort(rows[:, 0], kind="stable")]
