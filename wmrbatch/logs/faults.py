"""What keeps a log from being read, all in one message that ends in the settings to add."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wmrbatch.errors import InputError
from wmrbatch.logs.settings import LogSettings


class Fault(NamedTuple):
    """A cause, and the setting that removes it. A value in <> is one that only the user knows."""

    cause: str
    settings: Mapping[str, Any] = {}  # by dotted key; `log.columns.x` is one pair of log.columns


def refusal(name: str, faults: Sequence[Fault], given: LogSettings) -> InputError:
    """The error for the log of this name."""
    causes = list(dict.fromkeys(fault.cause for fault in faults))
    text = causes[0] if len(causes) == 1 else "".join(f"\n- {cause}" for cause in causes)
    wanted = {key: x for fault in faults for key, x in fault.settings.items()}
    if any(key.startswith("log.columns.") and x != "<header>" for key, x in wanted.items()):
        wanted = {
            key: x for key, x in wanted.items() if x != "<header>"
        }  # so that it can be pasted
    advice = f"{' ' if len(causes) == 1 else chr(10)}Add: {as_typed(wanted, given)}"
    return InputError(f"'{name}': {text}{advice * bool(wanted)}".replace(" \n", "\n"))


def as_typed(wanted: Mapping[str, Any], given: LogSettings) -> str:
    """Settings as a shell and Hydra take them. Pairs of `log.columns` join those already given."""
    prefix = "log.columns."
    words = [f"{key}={x}" for key, x in wanted.items() if not key.startswith(prefix)]
    if pairs := {k.removeprefix(prefix): x for k, x in wanted.items() if k.startswith(prefix)}:
        pairs = (given.columns if isinstance(given.columns, dict) else {}) | pairs
        listed = ",".join(f"{key}:{_quoted(x)}" for key, x in pairs.items())
        words.append(f"log.columns='{{{listed}}}'")
    return " ".join(words)


def _quoted(value: Any) -> str:
    text = "_" if value is None else str(value)
    return text if re.fullmatch(r"[\w/.:<>-]+", text, re.ASCII) else f'"{text}"'
