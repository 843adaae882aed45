"""`export`: a run's controller as C or Python, and its gains as YAML, JSON or a header."""

from wmrbatch.exporting.command import run

__all__ = ["run"]
