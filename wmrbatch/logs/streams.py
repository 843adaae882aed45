"""Sensors that each keep their own times, as a bag's topics do, and the table that they make."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from wmrbatch.errors import InputError, unknown
from wmrbatch.logs.damage import running_median
from wmrbatch.logs.table import FEWEST_SAMPLES, Table, check_size

POSE_FIELDS = ("x", "y", "z", "qx", "qy", "qz", "qw")
_LONGEST_LATENCY = 1.0  # s; a stamp that is older on arrival is of another clock
_MOVES = 0.02  # m
# Of several topics with one role, those that match the first pattern that any does.
_PREFERRED = {"wheels": (r"(^|/)joint_states$",), "twist": (r"(^|/)cmd_vel$",), "pose": ()}


class Stream(NamedTuple):
    """Some numbers of one topic, a row for each message. Times are in seconds."""

    topic: str
    role: Literal["pose", "wheels", "twist", "other"]
    arrival: np.ndarray
    stamp: np.ndarray | None
    columns: Mapping[str, tuple[str, np.ndarray]]  # by label: a header that means it, and values
    is_odometry: bool = False  # a pose that the wheels themselves gave


def pose_stream(
    topic: str, arrival: np.ndarray, stamp: np.ndarray | None, values: np.ndarray
) -> Stream:
    """`values` has the `POSE_FIELDS`, in metres."""
    columns = {
        f"{topic}/{name}": (name + " [m]" * (len(name) == 1), x)
        for name, x in zip(POSE_FIELDS, values.T, strict=True)
    }
    return Stream(topic, "pose", arrival, stamp, columns)


def merged(name: str, streams: Sequence[Stream], topics: Sequence[str]) -> Table:
    """One table with a row for each message of the chosen streams, on the wheels' clock."""
    chosen = _chosen(name, streams, topics)
    count, labels = sum(len(x.arrival) for x in chosen), [k for x in chosen for k in x.columns]
    check_size(name, count, count * len(labels))
    times, latency = _on_one_clock(chosen)
    cells, row, column = np.full((count, len(labels)), np.nan), 0, 0
    for stream in chosen:
        for _, values in stream.columns.values():
            cells[row : row + len(values), column] = values
            column += 1
        row += len(stream.arrival)
    order = np.argsort(np.concatenate([x.arrival for x in chosen]), kind="stable")
    return Table(
        name,
        labels,
        pd.DataFrame(cells[order], index=range(1, count + 1)),
        meanings=[meaning for x in chosen for meaning, _ in x.columns.values()],
        stamps=np.concatenate(times)[order],
        place="message",
        latency=latency,
        odometry=next((x.topic for x in chosen if x.is_odometry), None),
    )


def _chosen(name: str, streams: Sequence[Stream], topics: Sequence[str]) -> list[Stream]:
    """For each role, the topic that the user names, or the only sensible one."""
    kept: set[str] = set()
    open_roles = {}
    for role, patterns in _PREFERRED.items():
        own = [x for x in streams if x.role == role]
        if not (named := [x for x in own if is_named(x.topic, topics)]):
            own = [x for x in own if role == "twist" or len(x.arrival) >= FEWEST_SAMPLES]
            own = [x for x in own if role != "pose" or _moves(x)] or own
            own = [x for x in own if not x.is_odometry] or own
            own = [x for x in own if not x.topic.startswith("/tf:")] or own
            for pattern in patterns:
                own = [x for x in own if re.search(pattern, x.topic)] or own
        names = list(dict.fromkeys(x.topic for x in named or own))
        kept.update(names[:1])
        if len(names) > 1:
            open_roles[role] = names
    if open_roles:
        choices = " ".join(f"The {k} could be {' or '.join(x)}." for k, x in open_roles.items())
        others = [
            x for x in topics if not any(is_named(y, [x]) for z in open_roles.values() for y in z)
        ]
        picked = [*others, *(x[0] for x in open_roles.values())]
        listed = ",".join(x if re.fullmatch(r"[\w/:.-]+", x) else f'"{x}"' for x in picked)
        raise InputError(f"'{name}': {choices} Choose, as in: log.topics='[{listed}]'")
    if not (chosen := [x for x in streams if (x.role == "other" or x.topic in kept) and x.columns]):
        raise InputError(f"'{name}' has no poses, wheels or commands of a kind that is read.")
    return chosen


def is_named(topic: str, topics: Sequence[str]) -> bool:
    """Whether `log.topics` has it, with or without its first slash."""
    return topic.lstrip("/") in [x.lstrip("/") for x in topics]


def refuse_unknown_topics(topics: Sequence[str], known: Sequence[str]) -> None:
    """Raises `InputError` for a name in `log.topics` that no stream has."""
    for topic in topics:
        if not is_named(topic, known):
            raise unknown("topic in log.topics", topic, dict.fromkeys(known))


def _moves(pose: Stream) -> bool:
    places = pd.DataFrame([values for _, values in pose.columns.values()][:2]).T
    return bool((places.max() - places.min()).max() > _MOVES)


def _on_one_clock(streams: Sequence[Stream]) -> tuple[list[np.ndarray], float | None]:
    """Each stream's times, and how much later than the wheels the poses arrive.

    A stream without stamps, or with those of another clock, goes by its arrival.
    """
    stamps = [x.stamp if x.stamp is not None and np.ptp(x.stamp) > 0 else None for x in streams]
    stamped = [(x, stamp) for x, stamp in zip(streams, stamps, strict=True) if stamp is not None]
    if not stamped:
        return [x.arrival for x in streams], None
    lead, lead_stamp = min(stamped, key=lambda pair: pair[0].role != "wheels")
    # Simulated time runs at a pace of its own, so the offset is followed through the run.
    offset = running_median(lead.arrival - lead_stamp, 51, "nearest")
    times, latency = [], None
    for stream, stamp in zip(streams, stamps, strict=True):
        arrival = stream.arrival - np.interp(stream.arrival, lead.arrival, offset)
        age = np.inf if stamp is None else float(np.median(arrival - stamp))
        times.append(stamp if stamp is not None and abs(age) < _LONGEST_LATENCY else arrival)
        if stream.role == "pose" and stream is not lead and 1e-4 < age < _LONGEST_LATENCY:
            latency = age
    return times, latency
