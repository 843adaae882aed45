"""Judge the winner against the starting gains, and decide which to hand over."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from wmrbatch.runs.run import Run
from wmrbatch.runs.tables import to_numpy
from wmrbatch.studies.monte_carlo.storing import store_study
from wmrbatch.studies.tune.comparison import Comparison, compare
from wmrbatch.studies.tune.goals import Limit, Samples
from wmrbatch.studies.tune.scoring import excesses
from wmrbatch.studies.tune.stress import StressTable, stress_test
from wmrbatch.studies.tune.task import Point, Task, stack

START, TUNED = 0, 1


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
    samples: Samples
    stress: StressTable

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Every objective and metric, before and after."""
        return compare(self.task, self.samples)

    @property
    def objectives(self) -> list[Comparison]:
        """The objectives over all scenarios."""
        return self.comparisons[: len(self.task.goals.objectives)]

    @cached_property
    def limits(self) -> list[LimitCheck]:
        """Each limit, before and after."""
        return [
            LimitCheck(x, x.value(self.samples).tolist(), (x.excess(self.samples) <= 0).tolist())
            for x in self.task.goals.limits
        ]

    @cached_property
    def missed(self) -> tuple[list[str], ...]:
        """The limits and stability conditions that each point breaks."""
        found = excesses(self.task, self.points, self.samples)
        return tuple([text for text, x in found.items() if x[point] > 0] for point in range(2))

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
        """The stress cases that the chosen gains fail."""
        return self.stress.failures(self.chosen)


def judge(run: Run, task: Task, winner: Point) -> Verdict:
    """Simulate both points on fresh noise and under stress. The first scenario is stored."""
    points = (task.space.start, winner)
    store_study(run, task.monte_carlo(points), task.settings.keep, resume=False)
    names = [*task.metrics, "diverged"]
    stored = run.store.read_table("rollouts", names)
    first = {name: to_numpy(stored[name]).reshape(2, -1) for name in names}
    others = [task.simulate_in(x, points, task.noise.validation) for x in task.problems[1:]]
    with run.timing("stress"):
        stress = stress_test(task, points)
    return Verdict(task, points, stack([first, *others]), stress)
