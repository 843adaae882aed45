"""Judge the winner against the starting gains, and decide which to hand over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from wmrbatch.runs.run import Run
from wmrbatch.runs.tables import to_numpy
from wmrbatch.studies.monte_carlo.storing import store_study
from wmrbatch.studies.tune.comparison import ALL, Comparison, compare
from wmrbatch.studies.tune.goals import Limit, Samples
from wmrbatch.studies.tune.safety import STABLE, Safety, assess
from wmrbatch.studies.tune.scoring import ROBUST, excesses
from wmrbatch.studies.tune.selection import Selection
from wmrbatch.studies.tune.stress import StressTable, stress_test
from wmrbatch.studies.tune.task import Point, Task, stack

START, TUNED = 0, 1
_MOST_STAND_INS = 3


class LimitCheck(NamedTuple):
    """A limit's value with the starting and the tuned gains."""

    limit: Limit
    values: Sequence[float]
    met: Sequence[bool]


@dataclass(frozen=True)
class Verdict:
    """The evidence on two points: the starting gains, and the search's winner."""

    task: Task
    points: tuple[Point, Point]
    samples: Samples  # of the scenarios, and then the moves
    unseen: Mapping[str, Samples]
    stress: StressTable
    safety: Safety

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Every objective and metric in the user's scenarios: together, then in each."""
        names = [x.name for x in self.task.scenarios]
        each = {name: self._part(k, k + 1) for k, name in enumerate(names) if len(names) > 1}
        return compare(self.task, {ALL: self._part(0, len(names)), **each})

    @cached_property
    def moves(self) -> list[Comparison]:
        """The same over all that the search met, then in each further move and each unseen one."""
        places = enumerate(self.task.moves, len(self.task.scenarios))
        each = {move.name: self._part(k, k + 1) for k, move in places}
        return compare(self.task, {ALL: self.samples, **each, **self.unseen})

    @property
    def objectives(self) -> list[Comparison]:
        """The objectives over all that the search met."""
        return self.moves[: len(self.task.goals.objectives)]

    def _part(self, first: int, end: int) -> Samples:
        return {name: x[:, first:end] for name, x in self.samples.items()}

    @cached_property
    def limits(self) -> list[LimitCheck]:
        """Each limit, before and after."""
        return [
            LimitCheck(x, x.value(self.samples).tolist(), (x.excess(self.samples) <= 0).tolist())
            for x in self.task.goals.limits
        ]

    @cached_property
    def missed(self) -> list[dict[str, float]]:
        """For each point, what it must meet and does not, and by how much."""
        found = excesses(self.task, self.points, self.samples)
        missed = [
            {k: float(x[point]) for k, x in found.items() if x[point] > 0} for point in (0, 1)
        ]
        if not self.task.settings.tune.robust:
            return missed
        return [
            own | self._unsafe(point) | ({ROBUST: 0.0} if self.stress.failures(point) else {})
            for point, own in enumerate(missed)
        ]

    def _unsafe(self, point: int) -> dict[str, float]:
        found = {k: float(x[point]) for k, x in self.safety.excesses.items() if x[point] > 0}
        return {STABLE: found[STABLE]} if STABLE in found else found

    def margins(self, point: int) -> dict[str, Any] | None:
        """The worst of any loop, if they were found."""
        analyses = self.safety.analyses
        return analyses[point].worst() if analyses and analyses[point].readings else None

    @property
    def not_run(self) -> dict[str, str]:
        """The checks that could not run, and why."""
        if self.margins(self.chosen):
            return {}
        if self.safety.analyses:
            return {"margins": "the loop is open or saturated at every operating point."}
        found = {"margins and oscillation at rest": self.safety.not_run}
        kinds = {row.case.kind for row in self.stress.rows}
        for role, check in {"gain": "larger gains", "delay": "more delay"}.items():
            if role not in kinds:
                found[check] = f"no parameter has the role of a {role}."
            elif "jitter" not in self.task.metrics:
                found[f"oscillation with {check}"] = "there is no metric named jitter."
        return found

    @property
    def outcome(self) -> Literal["improved", "unchanged", "infeasible"]:
        """Meeting the limits comes first; then only a clearly lower cost beats the start."""
        if self.missed[TUNED]:
            return "infeasible" if self.missed[START] else "unchanged"
        better = any(objective.verdict == "better" for objective in self.objectives)
        return "improved" if better or self.missed[START] else "unchanged"

    @property
    def chosen(self) -> int:
        """The point that is handed over, or shown as the nearest."""
        return START if self.outcome == "unchanged" else TUNED

    @property
    def fragile_because(self) -> list[str]:
        """The safety conditions and stress cases that the chosen gains fail."""
        lacking = (f"they miss '{text}'" for text in self._unsafe(self.chosen))
        return [*lacking, *self.stress.failures(self.chosen)]


def decide(run: Run, task: Task, selection: Selection) -> tuple[Verdict, Selection]:
    """Judge the winner. If it misses a condition on fresh noise, a safer one takes its place."""
    verdict, tried = _judge(run, task, selection), selection
    for _ in range(_MOST_STAND_INS):
        if not verdict.missed[TUNED] or not (safer := tried.without(verdict.missed[TUNED])):
            break
        verdict, tried = _judge(run, task, safer), safer
    return verdict, tried


def _judge(run: Run, task: Task, selection: Selection) -> Verdict:
    """Simulate both points on fresh noise and under stress. The first scenario is stored."""
    points = task.space.start, task.space.point(selection.winner.params)
    fresh = task.noise.validation
    store_study(run, task.monte_carlo(points), task.settings.keep, resume=False)
    names = [*task.metrics, "diverged"]
    stored = run.store.read_table("rollouts", names)
    first = {name: to_numpy(stored[name]).reshape(2, -1) for name in names}
    others = [task.simulate_in(x, points, fresh) for x in task.problems[1:]]
    unseen = {name: stack([task.simulate_in(x, points, fresh)]) for name, x in task.unseen}
    with run.timing("margins"):
        safety = assess(task, points, fine=True)
    with run.timing("stress"):
        stress = stress_test(task, points, has_margins=bool(safety.analyses))
    return Verdict(task, points, stack([first, *others]), unseen, stress, safety)
