"""`sensitivity`: the share of each metric's variance that each varied parameter explains.

Saltelli's design has two independent samples of all factors, A and B, and for each factor a copy
of A with that factor taken from B. They are stored as points 0, 1, 2, …. The noise is the last
factor: A has the rollout numbers below n, and B the next n.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from wmrbatch.engine.problem import Columns
from wmrbatch.errors import InputError
from wmrbatch.runs.result import Result
from wmrbatch.runs.run import Run, open_run
from wmrbatch.runs.tables import make_table, to_numpy
from wmrbatch.runs.terminal import format_table, paragraph
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings
from wmrbatch.studies.monte_carlo.storing import check_size, note_study, store_parts, store_views
from wmrbatch.studies.monte_carlo.study import MonteCarlo, Tile
from wmrbatch.studies.sampling.sobol_indices import Indices, sobol_indices
from wmrbatch.studies.sampling.vary import Spread, even_shares, read_spread

Settings = RunSettings
NOISE = "noise"
MAX_EVALUATIONS = 2**27  # a metric's values are all in memory at once
_FEWEST_ROLLOUTS = 16


@dataclass(frozen=True)
class _Matrix(Spread):
    """The draws of one matrix of the design."""

    from_b: tuple[str, ...] = ()

    def draw(self, rollouts: range, within: range | None = None) -> Columns:
        within, keys = within or rollouts, sorted(self.distributions)
        rows = range(rollouts.start - within.start, rollouts.stop - within.start)
        shares = even_shares(self.sampling, self.seed, 2 * len(keys), rows, range(len(within)))
        return self.at({k: shares[i + len(keys) * (k in self.from_b)] for i, k in enumerate(keys)})


def run(request: Request) -> Result:
    """Simulate the design, and store the indices beside all that `simulate` stores for A."""
    config = resolve(request, Settings)
    problem, settings = config.problem, config.settings
    spread = read_spread(problem, settings)
    factors = (*spread.distributions, NOISE)
    count = _sample_size(settings.rollouts, len(spread.distributions))

    def matrix(*from_b: str) -> MonteCarlo:
        first = count * (NOISE in from_b)
        draws = _Matrix(spread.distributions, spread.seed, spread.sampling, from_b=from_b)
        return dataclasses.replace(plain, rollouts=range(first, first + count), spread=draws)

    plain = MonteCarlo(settings.make_engine(), problem, settings.seed, range(count))
    design = [matrix(), matrix(*factors), *map(matrix, factors)]
    check_size(design[0], settings.keep)

    with open_run(request, config.out, config.to_plain()) as current:
        current.warn(*config.warnings, *spread.warnings)
        if spread.follows:
            current.warn("Sobol indices need independent draws, so vary.*.follows is ignored.")
        if count != settings.rollouts:
            current.warn(f"rollouts={settings.rollouts} is raised to {count}, a power of two.")
        current.describe(problem, config.sources)
        note_study(current, design[0])
        with current.timing("simulation"):
            part_count = _store_design(current, design)
        store_views(current, design[0], settings.keep, part_count)
        with current.timing("indices"):
            indices = _indices(current, design)
        current.store.write_table("sensitivity", _table(indices, factors))
        current.write_summary(_text(indices, factors, count))
    return Result(current.store)


def _sample_size(rollouts: int, keys: int) -> int:
    if not keys:
        raise InputError(
            "vary: sensitivity needs the uncertain parameters, such as "
            "+vary.robot.slip_r.low=0 +vary.robot.slip_r.high=0.4."
        )
    count = max(1 << (rollouts - 1).bit_length(), _FEWEST_ROLLOUTS)
    if count * (keys + 3) > MAX_EVALUATIONS:
        most = 1 << (MAX_EVALUATIONS // (keys + 3)).bit_length() - 1
        raise InputError(
            f"rollouts={rollouts:,} with {keys} varied keys takes {count * (keys + 3):,} "
            f"simulations; the limit is {MAX_EVALUATIONS:,}. Lower rollouts to {most:,} or less."
        )
    return count


def _store_design(run: Run, design: list[MonteCarlo]) -> int:
    """Store each matrix as a point, and return the number of parts."""
    parts = [
        Tile(range(point, point + 1), part.rollouts)
        for point, study in enumerate(design)
        for part in study.parts()
    ]
    store_parts(run, parts, lambda tile: design[tile.points.start])
    return len(parts)


def _indices(run: Run, design: list[MonteCarlo]) -> dict[str, Indices]:
    def read(name: str) -> np.ndarray:
        return to_numpy(run.store.read_table("rollouts", [name])[name]).reshape(len(design), -1)

    diverged = read("diverged")
    if diverged.any():
        run.warn(
            f"{diverged.sum():,} of {diverged.size:,} rollouts diverged, which leaves most metrics "
            "without a finite variance. The indices of `diverged` show what causes it."
        )
    return {x: sobol_indices(read(x), design[0].seed) for x in (*design[0].metrics, "diverged")}


def _table(indices: dict[str, Indices], factors: tuple[str, ...]) -> pa.Table:
    columns = {
        "metric": np.repeat(list(indices), len(factors)),
        "parameter": np.tile(factors, len(indices)),
    }
    values = np.array(list(indices.values()))  # (metrics, kind, value or end, factors)
    for kind, name in enumerate(Indices._fields):
        for end, suffix in enumerate(("", "_low", "_high")):
            columns[name + suffix] = values[:, kind, end]
    return make_table(columns)


def _text(indices: dict[str, Indices], factors: tuple[str, ...], count: int) -> str:
    size = f"{len(factors) + 2} × {count:,} rollouts"
    known = {name: x for name, x in indices.items() if np.isfinite(x.total.value).all()}
    if not known:
        return f"No metric has a finite variance above zero in {size}.\n"

    def cell(found: Indices, kind: int, factor: int) -> str:
        value, _, high = (x[factor] for x in found[kind])
        return f"{round(value, 2) + 0:.2f} ± {max(high - value, 0.01):.2f}"

    (headline, first), *others = known.items()
    order = np.argsort(-first.total.value, kind="stable")
    rows = [(factors[i], cell(first, 0, i), cell(first, 1, i)) for i in order]
    leaders = [(name, x, int(x.total.value.argmax())) for name, x in others]
    paragraphs = [
        paragraph(f"Share of the variance of {headline}, from {size}, with 95% intervals"),
        format_table(("parameter", "alone", "with interactions"), rows),
    ]
    if leaders:
        rows = [(name, factors[i], cell(x, 1, i)) for name, x, i in leaders]
        paragraphs.append(format_table(("metric", "matters most", "with interactions"), rows, 2))
    return "\n\n".join(paragraphs) + "\n"
