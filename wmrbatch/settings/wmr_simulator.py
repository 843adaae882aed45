"""The spellings of wmr-simulator's problem files, and of its forks'."""

from typing import Any

from wmrbatch.errors import InputError, near_miss
from wmrbatch.settings import nested

GAIN_ORDER = ("kx", "ky", "ktheta", "kp_r", "kp_l", "ki_r", "ki_l")
_ROBOT_KEYS = {
    f"{end}_vel_{side}wheel": f"{end}_wheel_speed_{side[0]}"
    for end in ("min", "max")
    for side in ("right", "left")
}
_FORKS_ROBOT = {"wheel_controller_dt": "time_step", "estimator.mocap_delay": "robot.pose_latency"}
_FORKS_TRACKING = {
    **{"geometry_controller_dt": "controller.law_period", "robot.v_max": "planner.max_speed"},
    "robot.a_max": "planner.max_acceleration",
    "robot.a_max_lateral": "planner.max_lateral_acceleration",
}
_ROBOT_TYPES = ("differential_drive", "diff_drive", "diffdrive")


def translate_robot(settings: dict[str, Any]) -> dict[str, Any]:
    """The same settings under our keys. What has no meaning here stays, to be reported."""
    if "robotcfg" in settings and isinstance(settings.get("robot"), str):  # it is only a name
        settings = {key: x for key, x in settings.items() if key != "robot"}
    settings = _moved(_renamed(settings, {"robotcfg": "robot"}, ""), _FORKS_ROBOT)
    if isinstance(robot := settings.get("robot"), dict):
        settings["robot"] = robot = _renamed(robot, _ROBOT_KEYS, "robot.")
        kind = robot.pop("type", _ROBOT_TYPES[0])
        if str(kind).lower() not in _ROBOT_TYPES:
            raise InputError(
                f"robot.type: this system has no '{kind}'. Choices: differential_drive."
            )
    return settings


def translate_controller(settings: dict[str, Any]) -> dict[str, Any]:
    """The same settings, with a `gains` list or a `controllers` table as gains by name."""
    settings = dict(settings)
    if isinstance(table := settings.get("controllers"), dict):
        ours = next((name for name in table if "lyapunov" in name.lower()), None)
        if ours is None:
            names = ", ".join(table) or "nothing"
            raise InputError(
                f"controllers: wmrbatch has no controller '{names}'. Choices: lyapunov."
            )
        if settings.get("controller"):
            raise InputError("both controller and controllers are given; keep one.")
        settings["controller"] = table[ours]
        del settings["controllers"]
        settings |= {f"controllers.{name}": x for name, x in table.items() if name != ours}
    if isinstance(settings.get("controller"), dict):
        settings["controller"] = _gains_by_name(dict(settings["controller"]))
    return _moved(settings, _FORKS_TRACKING)


def implied_robot(settings: dict[str, Any]) -> dict[str, Any]:
    """A file with a goal and a robot has its own motors."""
    ideal = {"time_constant": 0.0, "slip_r": 0.0, "slip_l": 0.0}
    return {"robot": ideal} if "goal" in settings and "robot" in settings else {}


def implied_path(settings: dict[str, Any]) -> dict[str, Any]:
    """A file with a goal has its own path."""
    return {"planner": {"waypoints": []}} if "goal" in settings else {}


def _gains_by_name(controller: dict[str, Any]) -> dict[str, Any]:
    if "lyapunov" in str(controller.get("type")).lower():  # the pose law
        del controller["type"]
    _refuse_near_misses(controller, ["gains"], "controller.")
    if "gains" not in controller:
        return controller
    gains = controller.pop("gains")
    if isinstance(gains, list) and len(gains) == 6:  # a fork's: both wheels share a PID
        *law, kp, ki, kd = gains
        gains, controller = [*law, kp, kp, ki, ki], {"kd": kd or None} | controller
    if not isinstance(gains, list) or len(gains) != len(GAIN_ORDER):
        raise InputError(
            f"controller.gains must list seven numbers, [{', '.join(GAIN_ORDER)}], or six, "
            f"[kx, ky, ktheta, kp, ki, kd], with decimal points; got {gains}."
        )
    return dict(zip(GAIN_ORDER, gains, strict=True)) | controller


def _moved(settings: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    """With the value at each of their dotted keys under ours."""
    for theirs, ours in keys.items():
        section, _, name = theirs.rpartition(".")
        holder = settings.get(section) if section else settings
        if isinstance(holder, dict) and name in holder:
            rest = {key: x for key, x in holder.items() if key != name}
            settings = {**settings, section: rest} if section else rest
            settings = nested.merge(settings, nested.nest({ours: holder[name]}))
    return settings


def _refuse_near_misses(section: dict[str, Any], names: list[str], prefix: str) -> None:
    """These names are gone before the usual check for slips sees the section."""
    for key in section:
        meant = None if key in names else near_miss(key, names)
        if meant and abs(len(key) - len(meant)) < 2:
            raise InputError(f"unknown key '{prefix}{key}'. Did you mean '{prefix}{meant}'?")


def _renamed(section: dict[str, Any], names: dict[str, str], prefix: str) -> dict[str, Any]:
    _refuse_near_misses(section, list(names), prefix)
    for theirs, ours in names.items():
        if theirs in section and ours in section:
            raise InputError(f"{prefix}{theirs} and {prefix}{ours} mean the same; keep one.")
    return {names.get(key, key): value for key, value in section.items()}
