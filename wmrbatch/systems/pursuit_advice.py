"""How to tune pure pursuit: lap time against the distance from the path."""

from typing import Any

from wmrbatch.core.advice import START, Advice, jitter_limit, logarithmic
from wmrbatch.core.system import Reference
from wmrbatch.models.wheeled.planner import Knot
from wmrbatch.models.wheeled.pure_pursuit import NAV2_DEFAULTS
from wmrbatch.systems import diffdrive_plan, wheeled_advice

_CLOSE = 0.02  # of the track: an error that is worth as much as the whole lap at its first speed
_ROOM = 1.3  # of the starting speed; with less, keeping the lap time would mean cutting corners


def _response_time(params: Any) -> float:
    robot, period = params.robot, params.controller.law_period or params.time_step
    return max(robot.time_constants) + robot.total_delay(params.time_step) + period


def _slowest(params: Any) -> float:
    return 0.8 * min(params.controller.desired_linear_vel, params.planner.max_speed)


def advice(params: Any, plan: Reference) -> Advice:
    """It searches around the start, at up to the planner's speed limit."""
    gains, limits, track = params.controller, params.planner, params.robot.base_diameter
    top, first = limits.max_speed, min(gains.desired_linear_vel, limits.max_speed)
    # Nav2 takes a carrot within the goal's tolerance for the goal itself.
    nearest = 1.1 * gains.xy_goal_tolerance
    farthest = max(6 * top * _response_time(params), 2 * track, 2 * nearest)
    stopping = top * (top / limits.max_acceleration + 2 * _response_time(params))
    ranges: dict[str, Any] = {
        "desired_linear_vel": [_slowest(params), top],
        "lookahead_dist": {"low": nearest, "high": farthest, "log": True},
        "lookahead_time": logarithmic(_response_time(params), 10 * _response_time(params)),
        "min_lookahead_dist": [nearest, max(gains.max_lookahead_dist, 1.1 * nearest)],
        "regulated_linear_scaling_min_radius": logarithmic(
            track / 2, 4 * top**2 / limits.max_lateral_acceleration
        ),
        "approach_velocity_scaling_dist": {
            "low": nearest,
            "high": max(stopping, 2 * nearest),
            "log": True,
        },
    }
    unused = (
        ["lookahead_dist"]
        if gains.use_velocity_scaled_lookahead_dist
        else ["lookahead_time", "min_lookahead_dist"]
    )
    unused += ["regulated_linear_scaling_min_radius"] * (
        not gains.use_regulated_linear_velocity_scaling
    )
    own = {f"controller.{name}": x for name, x in ranges.items() if name not in unused}

    shared, full = wheeled_advice.tracking(params, plan), wheeled_advice.full_command(params.robot)
    below = {
        k: x for k, x in shared.space.items() if k.rpartition(".")[2] not in ("kx", "ky", "ktheta")
    }
    nav2 = {f"controller.{k}": x for k, x in NAV2_DEFAULTS.items() if f"controller.{k}" in own}
    if gains.use_velocity_scaled_lookahead_dist:
        nav2["controller.use_velocity_scaled_lookahead_dist"] = False
    return shared._replace(
        objective={
            "cross_track_rmse": 1 / (_CLOSE * track),
            "cross_track_max": 0.2 / (_CLOSE * track),  # which sees a stop beyond the goal too
            "lap_time": first / max(diffdrive_plan.length(params), track),
            "jitter": 10 / full,
        },
        limits=jitter_limit(full)
        | {"arrived": {"min": 0.99}, "lateral_acceleration": limits.max_lateral_acceleration}
        | ({"lap_time": START} if top > _ROOM * first else {}),
        space=own | below,
        rollouts=16,
        rivals={
            "Nav2's defaults": {"controller.lookahead_dist": NAV2_DEFAULTS["lookahead_dist"]} | nav2
        },
        is_all_there_is=True,
    )


def cruising_time(params: Any) -> float:
    """When the fastest robot that the limits allow has settled at its speed."""
    return params.planner.max_speed / params.planner.max_acceleration + 8 * _response_time(params)


def on_a_straight(params: Any) -> dict[str, Any]:
    """A path on which any gains are at full speed at `cruising_time`, and at rest by the end."""
    gains, top = params.controller, params.planner.max_speed
    seen = max(gains.lookahead_dist, gains.max_lookahead_dist, gains.approach_velocity_scaling_dist)
    length = 2 * top * cruising_time(params) + seen
    return {
        **{"start": Knot(0.0, 0.0, 0.0), "estimator.start": None, "goal": Knot(length, 0.0, 0.0)},
        **{"planner.waypoints": (), "planner.type": "route"},
        "sim_time": 1.5 * length / _slowest(params) + 2 * cruising_time(params),
    }
