"""ROS 2 parameter files as problem files: ros2_control's `diff_drive_controller`, and Nav2."""

from collections.abc import Iterator, Mapping
from typing import Any

from wmrbatch.core.parameters import Spec
from wmrbatch.errors import InputError
from wmrbatch.settings import nested
from wmrbatch.settings.typed import to_number

NOTES = "_notes"  # under this key, a translation has what the user should hear
PURSUIT_PLUGIN = "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"
PURSUIT_KEYS = """
    desired_linear_vel lookahead_dist use_velocity_scaled_lookahead_dist lookahead_time
    min_lookahead_dist max_lookahead_dist use_regulated_linear_velocity_scaling
    regulated_linear_scaling_min_radius regulated_linear_scaling_min_speed
    approach_velocity_scaling_dist min_approach_linear_velocity use_rotate_to_heading
    rotate_to_heading_min_angle rotate_to_heading_angular_vel max_angular_accel
""".split()  # noqa: SIM905
GOAL_KEYS = ("xy_goal_tolerance", "yaw_goal_tolerance")
LIMITS = {
    **{"linear.x.max_velocity": "max_speed", "linear.x.max_acceleration": "max_acceleration"},
    "angular.z.max_velocity": "max_turn_rate",
    "angular.z.max_acceleration": "max_turn_acceleration",
}
_LEFT_OUT = (
    "allow_reversing",
    "use_fixed_curvature_lookahead",
    "use_cost_regulated_linear_velocity_scaling",
)
_SECTION = "ros__parameters"


def translate(settings: dict[str, Any]) -> dict[str, Any]:
    """Our keys in place of the nodes. Any other key of the file stays, and wins."""
    if not (nodes := dict(_nodes(settings))):
        return settings
    found: dict[str, Any] = {NOTES: []}
    bases = [
        name for name, own in nodes.items() if {"wheel_radius", "wheel_separation"} & own.keys()
    ]
    if "velocity_smoother" in nodes:
        found |= _smoother(nodes["velocity_smoother"])
    if bases:
        found |= _base(bases[0], nodes[bases[0]], nodes.get("controller_manager", {}))
        found[NOTES] += [f"{name} is left out, and {bases[0]} is read." for name in bases[1:]]
    servers = [x for x in nodes.values() if {"FollowPath", "controller_plugins"} & x.keys()]
    for own in servers or [nodes.get("controller_server", {})]:  # docking_server has a rate too
        found |= _nav2(own, found[NOTES])
    rest = {key: x for key, x in settings.items() if not any(_nodes({key: x}))}
    if len(found) == 1 and not rest:
        raise InputError(
            f"{' '.join(found[NOTES])} None of its nodes is a diff_drive_controller or Nav2's "
            f"controller server; it has {', '.join(nodes)}.".lstrip()
        )
    return nested.merge(nested.nest(found), rest)


def _nodes(settings: Mapping[str, Any], name: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node's parameters by its last name, in whatever namespace it is."""
    for key, value in settings.items():
        if isinstance(value, dict) and key == _SECTION:
            yield name.rpartition("/")[2], value
        elif isinstance(value, dict):
            yield from _nodes(value, key)


def _positive(raw: Any, key: str) -> float:
    return to_number(raw, key, float, Spec(above=0))


def _base(name: str, own: dict[str, Any], manager: dict[str, Any]) -> dict[str, Any]:
    """A multiplier scales its nominal length, as ours do."""
    flat = {k: x for k, x in nested.flatten(own).items() if str(x).lower() not in (".nan", "none")}

    def given(key: str) -> float:
        return _positive(flat.get(key, 1.0), f"{name}.{key}")

    found: dict[str, Any] = {"controller.wheel_loop": "driver"}
    if "wheel_radius" in flat:
        found["robot.wheel_radius"] = given("wheel_radius")
    if "wheel_separation" in flat:
        track = given("wheel_separation") * given("wheel_separation_multiplier")
        found["robot.base_diameter"] = round(track, 12)
    for side in ("left", "right"):
        found[f"robot.wheel_radius_multiplier_{side[0]}"] = given(f"{side}_wheel_radius_multiplier")
    if rate := flat.get("update_rate") or manager.get("update_rate"):
        found["time_step"] = 1 / _positive(rate, "update_rate")
    for theirs, ours in LIMITS.items():
        axis, _, kind = theirs.rpartition(".max_")
        if flat.get(theirs) and flat.get(f"{axis}.has_{kind}_limits", True):
            braking = [f"{axis}.{x}" for x in ("min_acceleration", "max_deceleration")]
            others = [abs(to_number(flat[k], k)) for k in braking if flat.get(k)]
            found[f"planner.{ours}"] = min([given(theirs), *others * (kind == "acceleration")])
    return found


def _smoother(own: dict[str, Any]) -> dict[str, Any]:
    """Nav2's limits, each a list for x, y and θ."""
    names = {"max_velocity": ("max_speed", "max_turn_rate")}
    names["max_accel"] = "max_acceleration", "max_turn_acceleration"
    return {
        f"planner.{ours}": _positive(own[theirs][place], f"velocity_smoother.{theirs}")
        for theirs, pair in names.items()
        if isinstance(own.get(theirs), list) and len(own[theirs]) == 3
        for place, ours in zip((0, 2), pair, strict=True)
    }


def _nav2(own: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "controller_frequency" in own:
        rate = _positive(own["controller_frequency"], "controller_frequency")
        found["controller.law_period"] = 1 / rate
    sections = {name: x for name, x in own.items() if isinstance(x, dict)}
    listed = own.get("controller_plugins")
    for name in listed if isinstance(listed, list) else ["FollowPath"] * ("FollowPath" in own):
        plugin = sections.get(str(name), {})
        kinds = [str(plugin.get(key, "")) for key in ("plugin", "primary_controller")]
        if "controller.type" in found or not any("PurePursuit" in kind for kind in kinds):
            notes.append(f"the plug-in {name} ({kinds[0] or 'unnamed'}) is left out.")
            continue
        plugin = {"desired_linear_vel": plugin.get("max_linear_vel"), **plugin}  # its later name
        checker = next((x for x in sections.values() if GOAL_KEYS[0] in x), {})
        found |= {f"controller.{key}": plugin.get(key) for key in PURSUIT_KEYS}
        found |= {f"controller.{key}": checker.get(key, 0.25) for key in GOAL_KEYS}
        found |= {"controller.type": "pure_pursuit", "controller.wheel_loop": "driver"}
        if on := [key for key in _LEFT_OUT if plugin.get(key)] + kinds[:1] * bool(kinds[1]):
            notes.append(f"of {name}, these are left out: {', '.join(on)}.")
    return found


def implied(settings: dict[str, Any]) -> dict[str, Any]:
    """Nav2 follows a route."""
    flat = nested.flatten(settings)
    is_nav2 = flat.get("controller.type") == "pure_pursuit" and "controller.wheel_loop" in flat
    return {"planner": {"type": "route"}} if is_nav2 and "planner.time" not in flat else {}
