"""A loop's linear models at its operating points, and how it comes to rest."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from wmrbatch.core.system import has_parts
from wmrbatch.engine.probe import Moment, Probe, StateSpace
from wmrbatch.engine.problem import Columns, Problem
from wmrbatch.errors import InputError

_MOST_STATES = 1500  # as simulated; the work grows with the cube of those that matter
_MOST_ROWS = 400  # of a cycle
_FEWEST_RESTING = 200  # rows


class NoMargins(InputError):
    """Why a loop's margins cannot be found."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"there are no margins to find: {reason}")
        self.reason = reason


class ClosedLoop(NamedTuple):
    """The sensitivity (I + L)⁻¹ at one operating point, for some variants of a problem.

    One of its steps is a cycle of `rows` control periods. It has each of the `loops` in the first
    row as inputs and outputs, then each in the second, and so on.
    """

    model: StateSpace
    loops: tuple[str, ...]
    rows: int
    dt: float
    duration: float  # of the run


class LinearModel(NamedTuple):
    """The open loop L(z), for negative feedback, as the arguments of `control.ss`."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    dt: float


def opened(loop: ClosedLoop, variant: int = 0) -> LinearModel:
    """L = S⁻¹ − I."""
    a, b, c, d = (x[variant] for x in loop.model)
    inverse = np.linalg.inv(d)
    matrices = a - b @ inverse @ c, b @ inverse, -inverse @ c, inverse - np.eye(len(d))
    return LinearModel(*matrices, loop.rows * loop.dt)


def linearise(problem: Problem, values: Columns) -> tuple[dict[str, ClosedLoop], np.ndarray]:
    """The loop at each operating point, and each variant's `_unrest`. No value is structural."""
    system, dt = problem.system, problem.params.time_step
    if not has_parts(system):
        raise NoMargins("the system has a step of its own, and not sense, control and actuate.")
    problem = problem.with_history_for(values)
    rows, timing = _cycle(problem)
    probe, last = Probe(problem), len(problem.times) - 1
    if probe.size > _MOST_STATES or rows > _MOST_ROWS:
        raise NoMargins(
            f"the loop has {probe.size:,} numbers of state and a cycle of {rows:,} steps; the "
            f"limits are {_MOST_STATES:,} and {_MOST_ROWS}."
        )
    count = len(next(iter(values.values()), [None]))

    def first(changes: Mapping[str, float]) -> Moment:
        same = {key: np.full(count, x) for key, x in (timing | dict(changes)).items()}
        return Moment(problem.to_local(values) | same)

    points = system.operating_points(system.complete(problem.local), problem.reference)
    moment, commands, found = first({}), [], {}
    for name, point in sorted(points.items(), key=lambda item: item[1]["t"]):
        row = max(round(min(point["t"] / dt, last)), 1)
        if changes := {key: x for key, x in point.items() if key != "t"}:
            found[name] = probe.linearise(probe.advance(first(changes), row)[0], rows)
            continue
        if row > moment.row:
            moment, outputs = probe.advance(moment, row)
            commands.append(outputs)
        found[name] = probe.linearise(moment, rows)

    resting = max(last // 4, _FEWEST_RESTING)
    commands.append(probe.advance(moment, last + 2 * resting)[1])
    reaching = [(x.b != 0).reshape(-1, len(system.outputs)).any(axis=0) for x in found.values()]
    acts = np.any(reaching, axis=0)
    names = tuple(name for name, used in zip(system.outputs, acts, strict=True) if used)
    loops = {
        name: ClosedLoop(_reduced(found[name], np.tile(acts, rows)), names, rows, dt, last * dt)
        for name in points
    }
    return loops, _unrest(np.concatenate(commands, axis=1)[acts], resting)


def _cycle(problem: Problem) -> tuple[int, dict[str, float]]:
    """The rows after which the slow tasks' timing repeats, and the nearest timing that does."""
    dt, rows, timing = problem.params.time_step, 1, {}
    for key, leaf in problem.leaves.items():
        if leaf.spec.role in ("rate", "period") and leaf.value:
            power = -1 if leaf.spec.role == "rate" else 1
            exact = max(leaf.value**power / dt, 1.0)
            steps = Fraction(exact).limit_denominator(max(1, int(20 / exact)))
            rows, timing[key] = math.lcm(rows, steps.numerator), (float(steps) * dt) ** power
    return rows, timing


def _reduced(model: StateSpace, acts: np.ndarray) -> StateSpace:
    """Without the outputs that do not act, and the states that they never move or nothing reads."""
    a, b, c, d = model.a, model.b[:, :, acts], model.c[:, acts], model.d[:, acts][:, :, acts]
    sound = np.isfinite(a).all(axis=(1, 2)) & np.isfinite(c).all(axis=(1, 2))
    moves, kept, is_read = (
        (a[sound] != 0).any(0),
        (b[sound] != 0).any((0, 2)),
        (c[sound] != 0).any((0, 1)),
    )
    while (more := kept | moves[:, kept].any(axis=1)).sum() > kept.sum():
        kept = more
    while (fewer := kept & (is_read | moves[kept].any(axis=0))).sum() < kept.sum():
        kept = fewer
    return StateSpace(a[:, kept][:, :, kept], b[:, kept], c[:, :, kept], d)


def _unrest(commands: np.ndarray, resting: int) -> np.ndarray:
    """The commands' RMS change from row to row at the end, as a share of the largest command."""
    with np.errstate(all="ignore"):
        change = np.sqrt((np.diff(commands[:, -resting:], axis=1) ** 2).mean(axis=1))
        share = change.max(axis=0, initial=0) / np.abs(commands).max(axis=(0, 1), initial=1e-9)
    return np.where(np.isnan(share), np.inf, share)
