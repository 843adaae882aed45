"""Between what people type and what Hydra's override grammar takes.

Hydra refuses a key that is not in the defaults, and paths with accents, commas or brackets. Here
every key may be added, because wmrbatch checks keys itself and can suggest the nearest one.
"""

import os
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from wmrbatch.errors import InputError

ASIDE = "aside"
"""The section for values that Hydra could not lay over the defaults, such as a name in a list."""

_SCENARIOS = ("tune.scenarios", "tune.moves", "tune.unseen")
_PATH_KEYS = ("problem", "out", "run", "log.files", *_SCENARIOS, "tune.storage")
_MOST_COMMAS = 16  # in a file's name
_OTHER_SHAPE = re.compile(r"tune\.(objective|space)\b.*|(?!grid\.|vary\.).+\.(x|y|z|theta|\d+)")
_ASSIGNMENT = re.compile(r"(\+{0,2}|~)([^=]*)(?:=(.*))?", re.DOTALL)


def for_hydra(argument: str, multirun: bool, groups: Sequence[str]) -> str:
    """One `key=value` as Hydra needs it. `groups` are the keys that choose a configuration file."""
    match = _ASSIGNMENT.fullmatch(argument)
    assert match is not None
    prefix, key, value = match.groups()
    if value is None and prefix != "~":
        hint = f" For a problem file, write problem={key}." if key.endswith("ml") else ""
        raise InputError(f"expected key=value; got '{argument}'.{hint}")
    names_file = key == "system" and bool(re.search(r"\.ya?ml\b", value or "", re.IGNORECASE))
    if re.match(r"hydra[./]", key) or (key.partition("@")[0] in groups and not names_file):
        return argument
    if not re.fullmatch(r"\w+(\.\w+)*", key, re.ASCII):
        raise InputError(f"'{key}' is not a key; keys look like robot.wheel_radius.")

    has_settings = key in _SCENARIOS and "{" in (value or "")
    if prefix == "~":
        value = "null"
    elif (key in _PATH_KEYS and not has_settings) or names_file:
        value = _quote_paths(value, multirun)
    else:
        value = _checked(key, value, multirun)
    if key == "system" or _OTHER_SHAPE.fullmatch(key):
        key = f"{ASIDE}.{key.replace('.', '-')}"
    return f"++{key}={value}"


def typed_key(override: Override) -> str:
    """The key as the user typed it."""
    section, _, rest = override.key_or_group.partition(".")
    return rest.replace("-", ".") if section == ASIDE else override.key_or_group


def parse(arguments: Sequence[str]) -> list[Override]:
    """Hydra's reading of these overrides."""
    return OverridesParser.create().parse_overrides(list(arguments))


def quoted(text: Any) -> str:
    """Text as one Hydra value."""
    return QuotedString(str(text), Quote.single).with_quotes()


def _checked(key: str, value: str, multirun: bool) -> str:
    if re.fullmatch(r"[-+.\w]+", value, re.ASCII):
        return value
    try:
        is_sweep = parse([f"key={value}"])[0].is_sweep_override()
    except HydraException as error:
        if not value.startswith(("[", "{", "'", '"')):
            return quoted(value)
        raise InputError(
            f"{key}: cannot read {value}. Close each bracket, and quote the argument if it holds "
            "spaces or text such as 'a (b)'."
        ) from error
    if is_sweep and not multirun:
        raise InputError(
            f"{key}={value} gives several values. For a job with each, add -m; for a list, write "
            f"[{value}]; for a fraction, write a decimal point."
        )
    return value


def _quote_paths(value: str, multirun: bool) -> str:
    if value == "null" or value.lstrip("[").startswith(("'", '"')):
        return value
    if os.path.exists(value):  # which, unlike Path's, is false for a name that is too long
        return quoted(value)
    if value.startswith("[") and value.endswith("]"):
        return re.sub(r"\[(.*?)\](?=,\[|$)", lambda items: f"[{_each_quoted(items[1])}]", value)
    return _each_quoted(value) if multirun else quoted(value)


def _each_quoted(text: str) -> str:
    """Split at commas, except those inside the name of a file that exists."""
    pieces, paths = text.split(",") if text.strip() else [], []
    while pieces:
        candidates = (n for n in range(_MOST_COMMAS, 0, -1) if os.path.exists(",".join(pieces[:n])))
        length = next(candidates, 1)
        paths.append(",".join(pieces[:length]).strip())
        pieces = pieces[length:]
    return ",".join(map(quoted, paths))
