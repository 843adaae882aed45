"""`vary`: parameters that differ from rollout to rollout, behind the estimator's back."""

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from wmrbatch.engine import tracing
from wmrbatch.engine.problem import TIMING_KEYS, Columns, Problem
from wmrbatch.errors import InputError
from wmrbatch.settings.typed import to_number
from wmrbatch.studies.sampling.distributions import OPTIONS, Distribution, Normal, read_distribution
from wmrbatch.studies.sampling.parameter_keys import parameter_key

DESIGN_SIZE = 2**20  # a longer set is a series of independent designs, so memory stays flat
_RARE = 1e-6  # the share of draws in each tail that is not checked against the other parameters
_NOTICEABLE_CUT = 0.05


@dataclass(frozen=True)
class Spread:
    """A distribution for each varied key, and how they are sampled. It may be empty."""

    distributions: Mapping[str, Distribution] = field(default_factory=dict)
    seed: int = 0
    sampling: str = "random"
    warnings: tuple[str, ...] = ()
    # For some keys, their correlation with each of some independent causes.
    follows: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def draw(self, rollouts: range, within: range | None = None) -> Columns:
        """A value per rollout for each key.

        A random draw depends only on (seed, rollout, key). `lhs` and `sobol` spread evenly over a
        whole set of rollouts: `within`, or else these. Sets that do not overlap are independent.
        """
        causes = sorted({f"follows {x}" for links in self.follows.values() for x in links})
        keys = (*sorted(self.distributions), *causes)
        if self.sampling == "random" or not keys:
            shares = [_random_shares(self.seed, key, rollouts) for key in keys]
        else:
            shares = list(even_shares(self.sampling, self.seed, len(keys), rollouts, within))
        by_key = dict(zip(keys, shares, strict=True))
        for key, links in self.follows.items():  # a Gaussian copula
            weights = {f"follows {cause}": x for cause, x in links.items()}
            weights[key] = math.sqrt(max(1 - sum(x * x for x in links.values()), 0))
            score = sum(x * ndtri(np.maximum(by_key[k], 2.0**-54)) for k, x in weights.items())
            by_key[key] = np.minimum(ndtr(score), 1 - 2.0**-53)
        return self.at(by_key)

    def at(self, shares: Columns) -> Columns:
        """The values at these quantiles, in [0, 1), of each key's distribution."""
        return {
            key: distribution.quantile(np.maximum(shares[key], 2.0**-54))
            for key, distribution in self.distributions.items()
        }

    def medians(self) -> Columns:
        """The one draw in the middle of the spread."""
        return self.at(dict.fromkeys(self.distributions, np.array([0.5])))


def read_spread(problem: Problem, settings: Any) -> Spread:
    """Check `vary` against the problem. Pass the result's `warnings` on to the user."""
    distributions: dict[str, Distribution] = {}
    follows: dict[str, dict[str, float]] = {}
    notes: list[str] = []
    for written, raw in entries_by_key(settings.vary, problem).items():
        key = parameter_key(problem, written, "vary")
        if key in distributions:
            raise InputError(f"vary.{key} is given twice, by name and by index.")
        if problem.leaves[key].kind is not float or key in TIMING_KEYS:
            raise InputError(f"vary.{key}: this sets the structure of a run. {_instead(key)}")
        distributions[key] = read_distribution(raw, problem.leaves[key], f"vary.{key}")
        if isinstance(raw, Mapping) and raw.get("follows"):
            follows[key] = _read_follows(raw["follows"], f"vary.{key}.follows")
        _refuse_senseless_draws(problem, key, distributions[key])
        notes += _cut_warnings(problem, key, distributions[key])
    notes += _idle_warnings(problem, distributions, settings.precision)
    return Spread(distributions, settings.seed, settings.sampling, tuple(notes), follows)


def _read_follows(raw: Any, key: str) -> dict[str, float]:
    if not isinstance(raw, Mapping):
        raise InputError(
            f"{key} takes causes and correlations, as in {{battery: 0.9}}; got {raw!r}."
        )
    links = {name: to_number(x, f"{key}.{name}") for name, x in raw.items() if x is not None}
    if sum(x * x for x in links.values()) > 1 + 1e-6:
        raise InputError(f"{key}: the squares of these correlations add up to more than 1.")
    return links


def even_shares(
    sampling: str, seed: int, dimensions: int, rollouts: range, within: range | None = None
) -> np.ndarray:
    """These rollouts' points of a design on the unit cube, as (dimensions, rollouts)."""
    within = within or rollouts
    skipped = (rollouts.start - within.start) // DESIGN_SIZE * DESIGN_SIZE
    pieces = [np.empty((0, dimensions))]
    for start in range(within.start + skipped, rollouts.stop, DESIGN_SIZE):
        design = _design(sampling, seed, dimensions, start, min(DESIGN_SIZE, within.stop - start))
        pieces.append(design[max(rollouts.start - start, 0) : rollouts.stop - start])
    return np.concatenate(pieces).T


@functools.lru_cache(maxsize=1)
def _design(sampling: str, seed: int, dimensions: int, start: int, size: int) -> np.ndarray:
    from scipy.stats import qmc

    rng = np.random.default_rng([seed, start])
    if sampling == "random":
        return rng.random((size, dimensions))
    sampler = {"lhs": qmc.LatinHypercube, "sobol": qmc.Sobol}[sampling](dimensions, rng=rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any size is still unbiased
        return sampler.random(size)


def _random_shares(seed: int, key: str, rollouts: range) -> np.ndarray:
    stream = np.random.PCG64([seed, *key.encode()]).advance(rollouts.start)
    return np.random.Generator(stream).random(len(rollouts))


def entries_by_key(vary: Mapping[str, Any], problem: Problem, prefix: str = "") -> dict[str, Any]:
    """Each parameter's settings by its dotted key. A null takes a file's entry out again."""
    found: dict[str, Any] = {}
    for name, raw in vary.items():
        key = prefix + name
        is_section = isinstance(raw, Mapping) and (
            any(isinstance(x, Mapping | list) for x in raw.values())
            or (any(k.startswith(f"{key}.") for k in problem.leaves) and not raw.keys() & OPTIONS)
        )
        if is_section and key not in problem.leaves:
            found |= entries_by_key(raw, problem, f"{key}.")
        elif raw is not None:
            found[key] = raw
    return found


def _instead(key: str) -> str:
    return f"Use +grid.{key}=[a,b] or -m {key}=a,b."


def _refuse_senseless_draws(problem: Problem, key: str, distribution: Distribution) -> None:
    """The system judges both ends of the spread as it would a value on the command line."""
    for share, limit in ((_RARE, "low"), (1 - _RARE, "high")):
        value = float(distribution.quantile(share))
        try:
            problem.with_fixed_beliefs().replace({key: value}).reference  # noqa: B018
        except InputError as error:
            raise InputError(
                f"vary.{key} can draw {value:g}, and then: {error} "
                f"Narrow the spread with vary.{key}.{limit}."
            ) from error


def _cut_warnings(problem: Problem, key: str, distribution: Distribution) -> list[str]:
    if not isinstance(distribution, Normal):
        return []
    spec = problem.leaves[key].spec
    least = max(spec.above, spec.at_least)
    below = distribution.share_below(least) * (distribution.low <= np.nextafter(least, np.inf))
    above = (1 - distribution.share_below(spec.at_most)) * (distribution.high >= spec.at_most)
    if below + above < _NOTICEABLE_CUT:
        return []
    return [
        f"vary.{key}: {below + above:.0%} of this normal distribution is cut off, because the "
        f"value must be {spec.describe_range()}. The draws have another mean and std."
    ]


def _idle_warnings(
    problem: Problem, distributions: Mapping[str, Distribution], precision: int
) -> list[str]:
    """Refuse keys that only shape the reference, and name those that nothing reads."""
    if not distributions:
        return []
    medians = {key: float(x.quantile(0.5)) for key, x in distributions.items()}
    read = tracing.keys_read(problem.with_fixed_beliefs().replace(medians), precision)
    idle = [key for key in distributions if key not in read]
    for key in idle:
        if problem.leaves[key].spec.role != "plant" and problem.is_structural(key):
            raise InputError(
                f"vary.{key}: this only shapes the reference, which all rollouts share. "
                + _instead(key)
            )
    return [f"vary.{key} has no effect: this problem does not read it." for key in idle]
