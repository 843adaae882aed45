"""The progress of an identification, which only a long log makes visible."""

import contextlib
import contextvars
from collections.abc import Iterator

from tqdm import tqdm

STAGES = ("reading", "clocks", "geometry", "noise", "motors", "intervals", "held-out data")
_BAR: contextvars.ContextVar[tqdm | None] = contextvars.ContextVar("bar", default=None)


@contextlib.contextmanager
def shown(wanted: bool) -> Iterator[None]:
    """Show a bar meanwhile, on a terminal."""
    layout = "{desc:>13} {percentage:3.0f}%|{bar}| {elapsed}"
    options = {"delay": 1, "leave": False, "miniters": 0, "disable": None if wanted else True}
    with tqdm(total=len(STAGES), desc=STAGES[0], bar_format=layout, **options) as bar:
        token = _BAR.set(bar)
        try:
            yield
        finally:
            _BAR.reset(token)


def begin(stage: str) -> None:
    """Move the bar on to one of `STAGES`."""
    if (bar := _BAR.get()) is not None:
        bar.set_description_str(stage, refresh=False)
        bar.update(max(STAGES.index(stage) - bar.n, 0))
