"""`tune.space`: the parameters that are searched, fixed or tied."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from wmrbatch.core.parameters import Field
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError, unknown
from wmrbatch.runs.terminal import format_value
from wmrbatch.settings import nested, typed
from wmrbatch.studies.sampling.parameter_keys import parameter_key
from wmrbatch.studies.tune.settings import Options, as_list

_RANGE_KEYS = {"low", "high", "log"}
_NEAR_BOUND = 0.005  # of the range


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`; whole ones if these are ints."""

    low: float
    high: float
    log: bool = False

    def at(self, share: float) -> float:
        """The value that lies this share of the way through the range."""
        low, high = self._ends
        value = low * (high / low) ** share if self.log else low + share * (high - low)
        return min(max(round(value) if self.whole else float(value), self.low), self.high)

    def share_of(self, value: float | None) -> float:
        """The inverse of `at`, for the nearest value in the range."""
        if value is None:
            return 0.5
        (low, high), value = self._ends, self.nearest(value)
        if self.log:
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low)

    def nearest(self, value: float | None) -> float:
        """The value itself if it is in the range."""
        return self.at(0.5) if value is None else min(max(value, self.low), self.high)

    def bound_at(self, value: float) -> str | None:
        """'low' or 'high' if the value sits on that end."""
        share = self.share_of(value)
        if value == self.low or share < _NEAR_BOUND:
            return "low"
        return "high" if value == self.high or share > 1 - _NEAR_BOUND else None

    @property
    def whole(self) -> bool:
        """Whether it holds whole numbers only."""
        return isinstance(self.low, int)

    @property
    def _ends(self) -> tuple[float, float]:
        return (self.low - 0.5, self.high + 0.5) if self.whole else (self.low, self.high)

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" + ", log" * self.log


@dataclass(frozen=True)
class Choice:
    """A few options, such as false and true."""

    options: tuple[Any, ...]

    def at(self, share: float) -> Any:
        """Each option takes an equal part of [0, 1]."""
        return self.options[min(int(share * len(self.options)), len(self.options) - 1)]

    def share_of(self, value: Any) -> float:
        """The middle of the option's part."""
        return (self.options.index(self.nearest(value)) + 0.5) / len(self.options)

    def nearest(self, value: Any) -> Any:
        """The value itself if it is an option."""
        return value if value in self.options else self.options[0]

    def __str__(self) -> str:
        return " or ".join(map(format_value, self.options))


@dataclass(frozen=True)
class Space:
    """A candidate has a value for each `searched` key; a point has one for each key of `start`."""

    searched: Mapping[str, Range | Choice]
    fixed: Mapping[str, Any]
    tied: Mapping[str, str]  # follower: leader
    start: Mapping[str, Any]  # the given value of all those, and of every other gain

    def point(self, candidate: Mapping[str, Any]) -> dict[str, Any]:
        """The candidate with the fixed, tied and untouched parameters."""
        point = {**self.start, **self.fixed, **candidate}
        return point | {follower: point[leader] for follower, leader in self.tied.items()}

    @property
    def first_candidate(self) -> dict[str, Any]:
        """The starting gains, or the nearest that the space allows."""
        return {key: axis.nearest(self.start[key]) for key, axis in self.searched.items()}

    def without(self, idle: Collection[str]) -> "Space":
        """The space without these keys, unless one is fixed or part of a tie."""
        gone = set(idle) - {*self.fixed, *self.tied, *self.tied.values()}
        searched = {key: axis for key, axis in self.searched.items() if key not in gone}
        start = {key: value for key, value in self.start.items() if key not in gone}
        return Space(searched, self.fixed, self.tied, start)

    def describe(self, key: str) -> str:
        """What the search may do with a parameter, in a few words."""
        if key in self.tied:
            return f"= {self.tied[key].rpartition('.')[2]}"
        return str(self.searched.get(key, "fixed"))


def read_space(options: Options, problem: Problem) -> Space:
    """Check `tune.space` and `tune.only` against the problem."""
    searched: dict[str, Range | Choice] = {}
    fixed: dict[str, Any] = {}
    tied: dict[str, str] = {}
    for key, raw in entries(options.space, problem).items():
        if leader := _leader(problem, key, raw):
            tied[key] = leader
        elif isinstance(axis := _axis(problem, key, raw), Range | Choice):
            searched[key] = axis
        else:
            fixed[key] = axis
    if only := [_among(str(name), list(searched)) for name in as_list(options.only)]:
        searched = {key: axis for key, axis in searched.items() if key in only}
    if not searched:
        example = next(iter(problem.gains), "<key>")
        raise InputError(f"tune.space has nothing to search. Try tune.space.{example}=[low,high].")

    keys = {*searched, *fixed, *tied, *tied.values(), *problem.gains}
    start = {key: leaf.value for key, leaf in problem.leaves.items() if key in keys}
    for key in (key for key, value in start.items() if value is None):
        raise InputError(f"tune.space.{key}: this has no value to start from. Set {key}=….")
    space = Space({key: searched[key] for key in start if key in searched}, fixed, tied, start)
    _check_ties(space, problem)
    _refuse_senseless_ends(space, problem)
    return space


def entries(space: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """What `tune.space` says of each parameter, by its dotted key."""
    flat = nested.flatten(space, lambda x: bool(x) and x.keys() <= _RANGE_KEYS)
    sections = {key[:end] for key in problem.leaves for end, x in enumerate(key) if x == "."}
    # A null takes out a default or a file's entry, or a whole section of them.
    found = {
        parameter_key(problem, key, "tune.space"): raw
        for key, raw in flat.items()
        if raw is not None or key not in sections
    }
    return {key: raw for key, raw in found.items() if raw is not None}


def _leader(problem: Problem, key: str, raw: Any) -> str | None:
    """The parameter that a name ties this one to."""
    if not (isinstance(raw, str) and raw[:1].isalpha()) or problem.leaves[key].kind is not float:
        return None
    sibling = f"{key.rpartition('.')[0]}.{raw}"
    if sibling in problem.leaves:
        return sibling
    if raw not in problem.leaves:
        raise InputError(
            f"tune.space.{key} must be [low,high], a number, null or the name of a parameter to "
            f"follow; got '{raw}'."
        )
    return raw


def _axis(problem: Problem, key: str, raw: Any) -> Any:
    """A `Range`, a `Choice`, or the one value that is left."""
    leaf, name = problem.leaves[key], f"tune.space.{key}"

    def checked(value: Any) -> Any:
        return typed.convert(Field(leaf.kind, False, True, leaf.spec), value, name)

    if not isinstance(raw, list | Mapping):
        return checked(raw)
    if leaf.kind not in (float, int) and isinstance(raw, list) and raw:
        options = tuple(dict.fromkeys(map(checked, raw)))
        return Choice(options) if len(options) > 1 else options[0]
    if isinstance(raw, list) and len(raw) >= 2 and raw[2:] in ([], ["log"], ["linear"]):
        raw = {"low": raw[0], "high": raw[1], "log": raw[2:] == ["log"]}
    if not (isinstance(raw, Mapping) and {"low", "high"} <= raw.keys()):
        raise InputError(f"{name} must be [low,high] or [low,high,log]; got {raw}.")
    low, high = checked(raw["low"]), checked(raw["high"])
    log = typed.convert(Field(bool, False, True, leaf.spec), raw.get("log", False), f"{name}.log")
    if low > high:
        raise InputError(f"{name}: the low end, {low:g}, is above the high end, {high:g}.")
    if log and low <= 0:
        raise InputError(f"{name}: a log range must start above 0; got {low:g}.")
    return Range(low, high, log) if low < high else low


def _among(name: str, keys: list[str]) -> str:
    matches = [key for key in keys if f".{key}".endswith(f".{name}")]
    if not matches:
        raise InputError(f"tune.only: {unknown('searched parameter', name, keys)}")
    if len(matches) > 1:
        raise InputError(f"tune.only: '{name}' could be {' or '.join(matches)}.")
    return matches[0]


def _check_ties(space: Space, problem: Problem) -> None:
    for follower, leader in space.tied.items():
        name, leaf = f"tune.space.{follower}", problem.leaves[follower]
        if leader in space.tied:
            raise InputError(f"{name} follows {leader}, which is tied itself. Give one a range.")
        for share in (0.0, 1.0):
            ends = space.point({key: axis.at(share) for key, axis in space.searched.items()})
            typed.to_number(ends[follower], name, float, leaf.spec)


def _refuse_senseless_ends(space: Space, problem: Problem) -> None:
    """The system judges both ends of each range as it would a value on the command line."""
    first = space.first_candidate
    ends = [{key: axis.at(share)} for key, axis in space.searched.items() for share in (0.0, 1.0)]
    for end in ends:
        try:
            problem.replace(space.point(first | end)).reference  # noqa: B018
        except InputError as error:
            ((key, value),) = end.items()
            raise InputError(f"tune.space.{key}: at {format_value(value)}: {error}") from error
