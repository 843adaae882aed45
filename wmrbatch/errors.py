"""What the user is told when input is wrong or a result needs care."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A setting or file that cannot be used. The message names the cause."""


class RunWarning(UserWarning):
    """The run goes on, but its result needs care."""


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `name` most resembles, if any does."""
    matches = difflib.get_close_matches(name, list(choices), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(what: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is none of `choices`, with the nearest one."""
    choices = list(choices)
    message = f"unknown {what} '{name}'."
    if match := nearest(name, choices):
        message += f" Did you mean '{match}'?"
    if choices and (match is None or len(choices) <= 8):
        message += f" Choices: {', '.join(choices)}."
    return InputError(message)


def import_extra(module: str, extra: str, needed_for: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_for} needs the '{extra}' extra. "
            f'In the wmrbatch checkout, run: pip install ".[{extra}]"'
        ) from error
