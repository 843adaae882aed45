"""The dotted keys that `grid` and `vary` name."""

from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError, nearest

# Columns of the tables that hold gridded and varied parameters.
_RESERVED = ("point", "rollout", "diverged", "metric", "unit", "mean", "std", "min", "max")
_RUN_KEYS = ("system", "problem", "rollouts", "seed", "precision", "sampling")


def parameter_key(problem: Problem, key: str, section: str) -> str:
    """The parameter's own key: `start.0` is `start.x`. `section` is the setting that named it."""
    known = list(problem.leaves)
    parent, _, last = key.rpartition(".")
    siblings = [real for real in known if real.rpartition(".")[0] == parent]
    if key not in known and parent and last.isdecimal() and int(last) < len(siblings):
        key = siblings[int(last)]
    if key not in known:
        raise InputError(f"{section}.{key}: {_advice(key, known)}")
    if key in problem.metrics or key in _RESERVED:
        raise InputError(f"{section}.{key}: the tables have another column of that name.")
    return key


def _advice(key: str, known: list[str]) -> str:
    if key in _RUN_KEYS:
        return f"this is a setting of the whole run. Sweep it with -m {key}=a,b."
    if inside := [real for real in known if real.startswith(f"{key}.")]:
        return f"name one of its numbers, such as '{inside[0]}'."
    same_ending = [real for real in known if real.endswith(f".{key.rpartition('.')[2]}")]
    if match := nearest(key, same_ending, cutoff=0) or nearest(key, known):
        return f"unknown key '{key}'. Did you mean '{match}'?"
    return f"unknown key '{key}'. `--cfg job` lists the system's keys."
