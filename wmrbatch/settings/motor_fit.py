"""The fit of one motor, which can describe that motor or a wheeled robot's two."""

from collections.abc import Collection, Sequence

from wmrbatch.errors import InputError
from wmrbatch.settings import nested
from wmrbatch.settings.problem_file import ProblemFile

_FROM_THE_LOG = ("time_step", "motor.max_command", "robot.encoder_counts")


def motor_fits(files: Sequence[ProblemFile]) -> list[ProblemFile]:
    """Those that `identify model=motor` wrote."""
    return [x for x in files if x.is_fit and isinstance(x.settings.get("motor"), dict)]


def for_a_robot(fit: ProblemFile) -> None:
    """Take out what holds for the motor on its bench alone."""
    if isinstance(fit.settings.get("vary"), dict):
        fit.settings["vary"].pop("motor", None)
    if "max_command" in fit.settings["motor"]:  # in format 1, the delay is counted in time_step
        fit.settings.pop("time_step", None)


def ask_for_a_system(fit: ProblemFile, must_choose: bool) -> str:
    """The warning for a run that names no system, or else the error."""
    message = (
        f"'{fit.path}' is the fit of one motor. Add system=motor for that motor's own speed or "
        "position loop, or system=diffdrive for a wheeled robot with its lag and delay."
    )
    if must_choose:
        raise InputError(message)
    return f"{message} This run is of the wheeled robot."


def check_complete(fit: ProblemFile, stated: Collection[str]) -> list[str]:
    """Refuse to fill a gap with the default motor's value. Returns a warning for a lesser gap."""
    if missing := [key for key in ("motor.gain", "robot.time_constant") if key not in stated]:
        raise InputError(
            f"'{fit.path}' has no {' and no '.join(missing)}, which its logs did not determine. "
            "Log steps of several sizes and identify again, or give the value yourself."
        )
    if "motor.max_command" in stated:
        return []
    return [f"'{fit.path}' has no motor.max_command. Set it: the default is for 8-bit PWM."]


def taken_from_the_log(fit: ProblemFile, values: dict[str, object]) -> str:
    """A remark on what the log only suggests, where the run's `values` still have that."""
    own = nested.flatten(fit.settings)
    kept = [f"{key}={own[key]:g}" for key in _FROM_THE_LOG if values[key] == own.get(key, "")]
    return f"As in the log: {', '.join(kept)}. Set what your controller has instead." * bool(kept)
