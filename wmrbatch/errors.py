"""What the user is told when input is wrong or a result needs care."""

import contextlib
import difflib
import importlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType


class InputError(ValueError):
    """A setting or file that cannot be used. The message names the cause."""


class RunWarning(UserWarning):
    """The run goes on, but its result needs care."""


@contextlib.contextmanager
def presenting(what: str, warn: Callable[[str], object] | None = None) -> Iterator[None]:
    """A fault of ours in showing finished work must not lose that work, nor fail the command."""
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as fault:
        text = f"{what} could not be written ({fault!r}). The results are kept."
        warn(text) if warn else warnings.warn(text, RunWarning, stacklevel=3)


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `name` most resembles, if any does."""
    matches = difflib.get_close_matches(name, list(choices), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def near_miss(name: str, choices: Iterable[str]) -> str | None:
    """The choice that `name` is only a slip of the fingers away from, if there is one."""
    name, choices = name.lower(), list(choices)
    if match := nearest(name, choices, cutoff=0.8):
        return match
    for choice in choices:  # short names never score that high: catch a swap or one wrong letter
        wrong = sum(a != b for a, b in zip(name, choice, strict=False))
        if len(name) == len(choice) > 1 and (wrong == 1 or sorted(name) == sorted(choice)):
            return choice
    return None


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
