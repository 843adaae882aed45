"""How a job's results, warnings and errors reach the user."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from wmrbatch.cli.multirun import Mailbox
from wmrbatch.errors import RunWarning
from wmrbatch.runs.terminal import printable


@dataclass(frozen=True)
class Console:
    """`label` tells a job's lines from the other jobs'. A far job also posts them to `mailbox`."""

    label: str = ""
    mailbox: Mailbox | None = None

    def say(self, text: str, is_error: bool = False) -> None:
        """Print in one piece, so that jobs side by side do not cut into each other's lines."""
        print(
            f"{printable(text)}\n", end="", file=sys.stderr if is_error else sys.stdout, flush=True
        )
        if self.mailbox:
            self.mailbox.post(text, is_error)

    def fail(self, message: str, status: int) -> int:
        """Report an error, and hand back its exit status."""
        self.say(f"{self.label} error: {message}".lstrip(), is_error=True)
        return status

    @contextlib.contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Print each warning as one line."""

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            self.say(f"{self.label} warning: {message}".lstrip(), is_error=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", RunWarning)
            warnings.showwarning = show
            yield
