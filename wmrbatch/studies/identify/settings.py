"""The settings of `identify`, beside those of the system that gives the guesses."""

from typing import Literal

from wmrbatch.core.parameters import Parameters, number
from wmrbatch.logs.settings import LogSettings


class MotorGuess(Parameters):
    """What the simulated robot takes for granted: its wheels turn as fast as they are told."""

    gain: float = number("rad/s per command", default=1.0, above=0)
    dead_band: float = number("command", default=0.0, at_least=0)
    max_command: float | None = number("command", default=None, above=0)


class IdentifySettings(Parameters):
    """What to fit, and to which logs."""

    model: Literal["diffdrive", "mecanum", "motor", "haptic"]
    log: LogSettings
    motor: MotorGuess
    report: bool
