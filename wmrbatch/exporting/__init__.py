"""`export`: a run's gains as a problem file, JSON or a C header."""

from wmrbatch.exporting.command import run

__all__ = ["run"]
