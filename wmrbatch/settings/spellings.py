"""Other programs' spellings of a problem. A system names those that it takes in `spellings`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from wmrbatch.core.system import System
from wmrbatch.settings import nested, wmr_simulator

Settings = dict[str, Any]


class _Spelling(NamedTuple):
    translate: Callable[[Settings], Settings]
    implied: Callable[[Settings], Settings]


_SPELLINGS = {
    "wmr-simulator robot": _Spelling(wmr_simulator.translate_robot, wmr_simulator.implied_robot),
    "wmr-simulator tracking": _Spelling(
        wmr_simulator.translate_controller, wmr_simulator.implied_path
    ),
}


def translate(system: System, settings: Settings) -> Settings:
    """One layer of settings under our own keys."""
    for name in system.spellings:
        settings = _SPELLINGS[name].translate(settings)
    return system.translate(settings)


def implied(system: System, settings: Settings) -> Settings:
    """What a problem file means by leaving keys out, where that is not our default."""
    meant: Settings = {}
    for name in system.spellings:
        meant = nested.merge(meant, _SPELLINGS[name].implied(settings))
    return nested.merge(meant, system.implied(settings))
