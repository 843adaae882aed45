"""What the tracking robot follows: a spline or a route, and what is sized from that."""

import math
from typing import Any, Literal

import numpy as np

from wmrbatch.core.parameters import Parameters, number, optional
from wmrbatch.errors import InputError
from wmrbatch.models.wheeled import feasibility, planner
from wmrbatch.models.wheeled.planner import Knot, Plan
from wmrbatch.models.wheeled.pure_pursuit import NAV2_DEFAULTS
from wmrbatch.models.wheeled.route import Route, route
from wmrbatch.models.wheeled.route_timing import limits_of

LIMITS = ("speed", "acceleration", "lateral_acceleration", "turn_rate", "turn_acceleration")
_SPLINE_POINTS = 1000


class Planner(Parameters):
    """The path between start and goal. A spline takes `time`; a route keeps to the limits."""

    waypoints: tuple[Knot, ...] = ()
    time: float = number("s", above=0)
    type: Literal["spline", "route"] | None = None
    max_speed: float | None = optional("m/s", above=0, role="reference")
    max_acceleration: float | None = optional("m/s²", above=0, role="reference")
    max_lateral_acceleration: float | None = optional("m/s²", above=0, role="reference")
    max_turn_rate: float | None = optional("rad/s", above=0, role="reference")
    max_turn_acceleration: float | None = optional("rad/s²", above=0, role="reference")
    corner_cut: float | None = optional("m", above=0, role="reference")  # at a waypoint
    # A file's further points, as "x y x y …" from the last waypoint. Text, so no parameters.
    trace: str | None = None


def is_route(params: Any) -> bool:
    """Here and below, a subclass may have sections of its own without these keys."""
    return getattr(params.planner, "type", None) == "route"


def is_pursued(params: Any) -> bool:
    """Whether the law is pure pursuit."""
    return getattr(params.controller, "type", None) == "pure_pursuit"


def all_knots(params: Any) -> tuple[Knot, ...]:
    """Start, waypoints, a file's points and goal."""
    waypoints, trace = params.planner.waypoints, getattr(params.planner, "trace", None)
    if not (trace and waypoints):
        return params.knots
    try:
        offsets = np.array(trace.split(), float).reshape(-1, 2)
    except ValueError as error:
        raise InputError(f"planner.trace must be pairs of numbers: {error}.") from error
    if not is_route(params) or not np.isfinite(offsets).all():
        raise InputError("planner.waypoints: a file needs finite points, and planner.type=route.")
    further = (Knot(waypoints[-1].x + x, waypoints[-1].y + y) for x, y in offsets.tolist())
    return *params.knots[:-1], *further, params.goal


def route_of(params: Any) -> Route:
    """It is kept, since each variant of a problem asks again."""
    places = tuple(complex(knot.x, knot.y) for knot in all_knots(params))
    cut = params.planner.corner_cut or params.robot.base_diameter / 4
    headings = params.start_pose.theta, params.goal.theta
    return route(places, headings, limits_of(params.robot, params.planner), cut)


def duration(params: Any) -> float:
    """Of the plan, in seconds."""
    return (
        max(route_of(params).duration, params.time_step)
        if is_route(params)
        else params.planner.time
    )


def plan(params: Any, times: np.ndarray) -> Plan:
    """The timed reference."""
    if is_route(params):
        return route_of(params).plan(times)
    return planner.plan(all_knots(params), params.planner.time, times)


def points(params: Any) -> np.ndarray:
    """The whole path, as rows of x and y."""
    if is_route(params):
        return route_of(params).points
    return np.column_stack(planner.plan(params.knots, 1.0, np.linspace(0, 1, _SPLINE_POINTS))[:2])


def length(params: Any) -> float:
    """Of the whole path, in metres."""
    return float(np.hypot(*np.diff(points(params), axis=0).T).sum())


def derived(params: Any) -> dict[str, Any]:
    """The limits, pure pursuit's defaults, and the time that the run needs."""
    robot = params.robot
    settling = 1 + 10 * (max(robot.time_constants) + robot.total_delay(params.time_step))
    if not (is_route(params) or is_pursued(params)):
        return {"sim_time": params.planner.time + settling} if params.sim_time is None else {}
    limits, needed = limits_of(robot, params.planner), duration(params)
    found = {f"planner.max_{name}": _rounded_down(getattr(limits, name)) for name in LIMITS}
    near = min(robot.base_diameter / 2, NAV2_DEFAULTS["xy_goal_tolerance"])
    if is_pursued(params):
        defaults = NAV2_DEFAULTS | {"xy_goal_tolerance": near}
        found |= {f"controller.{name}": x for name, x in defaults.items()}
        near = params.controller.xy_goal_tolerance or near
        cruise = params.controller.desired_linear_vel or defaults["desired_linear_vel"]
        # The plan's time beyond driving at its limit is about what corners and turns cost.
        needed += (
            1.3 * length(params) / min(cruise, limits.speed) - length(params) / limits.speed + 8
        )
    found["goal_tolerance"] = float(f"{1.2 * near + 3 * params.estimator.noise_pos:.2g}")
    return found | {"sim_time": float(math.ceil(1.02 * needed + settling))}


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.3g}")


def warnings(params: Any) -> list[str]:
    """What stands between the robot and the plan."""
    if not is_route(params):
        is_timed = not is_pursued(params)
        return feasibility.plan_warnings(
            params.robot, params.knots, params.planner, params, is_timed
        )
    if duration(params) <= params.sim_time:
        return []
    return [
        f"the route takes {duration(params):.3g} s, which is longer than sim_time="
        f"{params.sim_time:g}, so the run stops before the goal. With sim_time=null it fits."
    ]
