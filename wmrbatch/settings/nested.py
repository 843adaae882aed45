"""Settings as nested dictionaries, and as flat ones with dotted keys."""

import os
from collections.abc import Callable, Mapping
from typing import Any


def nest(settings: Mapping[Any, Any]) -> dict[str, Any]:
    """Plain nested data: dotted keys become levels, and tuples, arrays and paths plain values."""
    result: dict[str, Any] = {}
    for key, value in settings.items():
        branch = _plain(value)
        for name in reversed(str(key).split(".")):
            branch = {name: branch}
        result = merge(result, branch)
    return result


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return nest(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # a NumPy, JAX or pandas array or number
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def merge(base: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Both, level by level; `later` wins."""
    result = dict(base)
    for key, value in later.items():
        both_nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merge(result[key], value) if both_nested else value
    return result


def is_within(key: str, section: str) -> bool:
    """Whether a dotted key is this one, or lies below it."""
    return f"{key}.".startswith(f"{section}.")


def flatten(
    settings: Mapping[str, Any], is_leaf: Callable[[Mapping[str, Any]], bool] = lambda _: False
) -> dict[str, Any]:
    """Each value by its dotted key. A mapping for which `is_leaf` holds stays whole."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and not is_leaf(value):
            flat |= {f"{key}.{inner}": x for inner, x in flatten(value, is_leaf).items()}
        else:
            flat[key] = value
    return flat
