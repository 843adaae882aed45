"""`tune`: search for gains, and judge them on noise that the search never saw."""

from wmrbatch.studies.tune.command import configuration, run
from wmrbatch.studies.tune.settings import Settings

__all__ = ["Settings", "configuration", "run"]
