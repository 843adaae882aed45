"""Turn plain settings into typed parameters, checking each value, and back."""

import dataclasses
import math
import re
import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal

from wmrbatch.core.parameters import Field, Parameters, Spec, Vector, fields, leaves, plain_type
from wmrbatch.errors import InputError, unknown
from wmrbatch.settings import nested
from wmrbatch.settings.yaml_file import scalar

MAX_ITEMS = 1000  # of waypoints, obstacles and the like
_UNSET = object()
_LARGEST = 1e30  # well inside float32
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False, 1: True, 0: False}

OnUnknown = Callable[[str, list[str]], None]
"""Told of a dotted key that has no field, and of the keys beside it that have."""


class SettingError(InputError):
    """A bad setting, which knows its key so that a file's line can be added."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key

    def __reduce__(self) -> tuple[Any, ...]:
        return SettingError, (self.key, str(self))


def refuse_unknown(key: str, siblings: list[str]) -> None:
    """The strict `OnUnknown`."""
    raise SettingError(key, str(unknown("key", key, siblings)))


def build(
    cls: Any, raw: Any, base: Any = None, key: str = "", on_unknown: OnUnknown = refuse_unknown
) -> Any:
    """A `cls` with the values in `raw`; the rest come from `base`, or the fields' defaults."""
    return require_all(overlay(cls, raw, base, key, on_unknown), key)


def require_all(value: Any, key: str = "") -> Any:
    """The value, once no field in it is left for a later layer to give."""
    if not isinstance(value, Parameters | Vector):
        return value
    missing = [f"{key}.{k}".strip(".") for k, leaf in leaves(value).items() if leaf.value is _UNSET]
    if missing:
        raise SettingError(key, f"no value is given for {', '.join(missing)}.")
    return value


def overlay(cls: Any, raw: Any, base: Any, key: str, on_unknown: OnUnknown) -> Any:
    """`build`, for one layer of several: required fields may stay unset.

    A field typed `dict` is merged with the base's, level by level. One typed `Any` is replaced.
    """
    known = fields(cls)
    prefix = f"{key}." if key else ""
    if issubclass(cls, Vector):
        raw, base = _by_name(cls, raw, base, key)
    if not isinstance(raw, Mapping):
        raise SettingError(key, f"{key} must hold the keys {', '.join(known)}; got {raw!r}.")

    values = {}
    for name, given in raw.items():
        if name in known:
            before = getattr(base, name, None)
            before = None if before is _UNSET else before
            values[name] = convert(known[name], given, prefix + name, before, on_unknown)
        else:
            on_unknown(prefix + name, [prefix + sibling for sibling in known])
    if base is not None:
        return dataclasses.replace(base, **values)
    for name, field in known.items():
        if field.required and name not in values:
            is_section = _is_a(field.kind, Parameters)
            values[name] = overlay(field.kind, {}, None, "", on_unknown) if is_section else _UNSET
    return cls(**values)


def convert(
    field: Field, raw: Any, key: str, base: Any = None, on_unknown: OnUnknown = refuse_unknown
) -> Any:
    """One setting as its field's type."""
    kind, origin = field.kind, typing.get_origin(field.kind)
    if kind is Any:
        return raw
    if raw is None and field.optional:
        return None
    if origin is tuple:
        return _items(field, raw, key, base or (), on_unknown)
    if origin is dict:
        if not isinstance(raw, Mapping | None):
            raise SettingError(key, f"{key} must hold keys, as in {key}.<key>=…; got {raw!r}.")
        return {} if raw is None else nested.merge(base or {}, raw)
    if raw is None and not _is_a(kind, Parameters):
        raise SettingError(key, f"{key} has no value.")
    if _is_a(kind, (Parameters, Vector)):
        return overlay(kind, {} if raw is None else raw, base, key, on_unknown)
    if isinstance(raw, str) and "${" in raw:
        raise SettingError(key, f"{key}: '${{…}}' is not expanded here; write the value itself.")
    if origin is Literal:
        return _choice(typing.get_args(kind), raw, key)
    if kind is bool:
        return _switch(raw, key)
    if kind is str and not isinstance(raw, list | dict):
        return str(raw)
    if kind in (int, float):
        return to_number(raw, key, kind, field.spec)
    raise SettingError(key, f"{key} cannot be {raw!r}.")


def to_number(raw: Any, key: str, kind: type = float, spec: Spec | None = None) -> Any:
    """A finite int or float within its range. Quoted numbers count as numbers."""
    value = scalar(raw.strip().replace("_", "")) if isinstance(raw, str) else raw
    if isinstance(value, bool) or not isinstance(value, int | float):
        comma = isinstance(raw, str) and re.fullmatch(r"[-+]?\d*,\d+\S*", raw.strip())
        hint = " Write a decimal point, not a decimal comma." if comma else ""
        raise SettingError(key, f"{key} must be a number; got {raw!r}.{hint}")
    if not abs(value) < _LARGEST:
        raise SettingError(key, f"{key} must be a finite number below {_LARGEST:g}; got {raw}.")
    if kind is int and value != math.floor(value):
        raise SettingError(key, f"{key} must be a whole number; got {raw}.")
    if spec and not spec.allows(value):
        raise SettingError(key, f"{key} must be {spec.describe_range()}; got {raw}.")
    return kind(value)


def to_plain(value: Any) -> Any:
    """Typed parameters as the plain data that `build` takes."""
    if isinstance(value, Parameters):
        return {name: to_plain(getattr(value, name)) for name in fields(type(value))}
    if isinstance(value, Vector):
        return [item for item in value if item is not None]
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value


def _is_a(kind: Any, bases: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, bases)


def _by_name(cls: type, raw: Any, base: Any, key: str) -> tuple[Any, Any]:
    """A list replaces a vector whole; names or indices change some of its numbers."""
    names = list(fields(cls))
    if isinstance(raw, Mapping):
        by_index = {str(index): name for index, name in enumerate(names)}
        return {by_index.get(name, name): value for name, value in raw.items()}, base
    least = sum(field.required for field in fields(cls).values())
    if not isinstance(raw, list) or not least <= len(raw) <= len(names):
        forms = " or ".join(f"[{', '.join(names[:n])}]" for n in range(least, len(names) + 1))
        raise SettingError(key, f"{key} must be {forms}; got {raw!r}.")
    return dict(zip(names, raw, strict=False)), None


def _items(field: Field, raw: Any, key: str, base: tuple[Any, ...], on_unknown: OnUnknown) -> Any:
    item = Field(*plain_type(typing.get_args(field.kind)[0]), True, field.spec)
    if isinstance(raw, Mapping) and raw and set(raw) <= set(map(str, range(len(base)))):
        return tuple(
            convert(item, raw[str(i)], f"{key}.{i}", old, on_unknown) if str(i) in raw else old
            for i, old in enumerate(base)
        )
    if not isinstance(raw, list | None):
        raise SettingError(key, f"{key} must be a list; got {raw!r}.")
    if len(raw or ()) > MAX_ITEMS:
        raise SettingError(key, f"{key} has {len(raw or ()):,} items; the limit is {MAX_ITEMS:,}.")
    keyed = {f"{key}.{index}": x for index, x in enumerate(raw or ())}
    return tuple(require_all(convert(item, x, k, None, on_unknown), k) for k, x in keyed.items())


def _choice(choices: tuple[Any, ...], raw: Any, key: str) -> Any:
    by_text = {str(choice).lower(): choice for choice in choices}
    text = str(raw).strip().lower()
    if text not in by_text:
        raise SettingError(key, f"{key} cannot be '{raw}'. Choices: {', '.join(by_text)}.")
    return by_text[text]


def _switch(raw: Any, key: str) -> bool:
    value = scalar(raw.strip().lower()) if isinstance(raw, str) else raw
    if not isinstance(value, int | str) or value not in _SWITCHES:
        raise SettingError(key, f"{key} must be true or false; got {raw!r}.")
    return _SWITCHES[value]
