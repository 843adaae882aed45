"""`margins`: how far a loop is from instability."""

from wmrbatch.studies.margins.command import Settings, run

__all__ = ["Settings", "run"]
