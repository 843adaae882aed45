"""Identification: from logs of a real device to fitted parameters with intervals.

Each model is a module with `SYSTEM`, the system whose settings give its guesses, `ROBOT`, the type
of that system's `robot` section, and `identify(tables, settings, params)`.
"""

from wmrbatch.studies.identify.command import run

__all__ = ["run"]
