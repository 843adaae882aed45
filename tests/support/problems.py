"""A problem from settings, as a command would resolve it."""

from wmrbatch.settings import nested
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings


def problem_of(settings):
    return resolve(Request("simulate", nested.nest(settings)), RunSettings).problem
