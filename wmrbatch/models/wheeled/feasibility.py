"""Whether a differential-drive robot can follow a plan at all, whatever its gains."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.core.system import Infeasible
from wmrbatch.models.timing import minimum_jerk
from wmrbatch.models.wheeled import planner
from wmrbatch.models.wheeled.drive import Robot

_ROUTE = "planner.type=route plans within the limits."
_HAIRPIN = 20.0  # the track over the radius; only turning on the spot follows a tighter bend
_REVERSAL = 2.5  # rad of heading between two rows: no smooth path turns so fast


def plan_warnings(
    robot: Robot, knots: Sequence[planner.Knot], limits: Any, run: Any, is_timed: bool
) -> list[str]:
    """What stands between the robot and a spline, in words. `limits` is the section `planner`."""
    duration, sim_time = limits.time, run.sim_time
    # The whole plan, at the simulation's own rate, even where the run stops sooner.
    samples = min(max(round(duration / run.time_step), 100), 200_000)
    times = np.linspace(0, duration, samples + 1)
    plan = planner.plan(knots, duration, times)

    def where(row: Any) -> str:
        number = min(int(minimum_jerk(times[row] / duration) * (len(knots) - 1)), len(knots) - 2)
        names = ["the start", *(f"waypoint {k}" for k in range(1, len(knots) - 1)), "the goal"]
        x, y = (round(x[row] - x[0], 2) + 0.0 for x in (plan.x, plan.y))
        return (
            f"at t = {times[row]:.3g} s, between {names[number]} and {names[number + 1]}, "
            f"({x:g}, {y:g}) m from the start"
        )

    wheels = np.abs(robot.geometry.wheels(plan.v, plan.omega)).max(axis=0)  # type: ignore[arg-type]
    turns = np.abs((np.diff(plan.theta) + np.pi) % (2 * np.pi) - np.pi)
    beyond = _speed_warnings(robot, plan, duration, sim_time) if is_timed else []
    beyond += _acceleration_warnings(robot, plan, times) if is_timed else []
    is_hairpin = abs(plan.curvature[wheels.argmax()]) * robot.base_diameter > _HAIRPIN
    found: list[str] = []
    if turns.max() > _REVERSAL or (beyond and is_hairpin):
        cusp = (
            f"the spline has a cusp, where it doubles back, {where(turns.argmax())}. Use "
            "planner.type=route, or move a waypoint there or give it a heading."
        )
        found.append(Infeasible(cusp) if beyond else cusp)
    else:
        found += [
            Infeasible(f"{x} It is fastest {where(wheels.argmax())}. {_ROUTE}") for x in beyond[:1]
        ]
        found += map(Infeasible, beyond[1:])
    along = np.gradient(plan.v, times)
    asked = {"speed": plan.v, "acceleration": along, "lateral_acceleration": plan.v * plan.omega}
    for name, values in asked.items() if is_timed else ():
        if np.abs(values).max() > (getattr(limits, f"max_{name}", None) or math.inf):
            found.append(
                f"the spline does not keep to planner.max_{name}: it reaches "
                f"{np.abs(values).max():.3g} {where(np.abs(values).argmax())}. {_ROUTE}"
            )
    repeated = [a for a, b in itertools.pairwise(knots) if (a.x, a.y) == (b.x, b.y)]
    if 0 < len(repeated) < len(knots) - 1:
        found.append(
            "two knots in a row (start, planner.waypoints, goal) are the same point, so the path "
            "makes a loop to come back to it. Remove one, unless that is meant."
        )
    if duration > sim_time and is_timed:
        found.append(
            f"planner.time={duration:g} is longer than sim_time={sim_time:g}, so the run stops "
            "before the goal."
        )
    return found


def _speed_warnings(robot: Robot, plan: planner.Plan, duration: float, end: float) -> list[str]:
    needs = robot.geometry.wheels(plan.v, plan.omega)  # type: ignore[arg-type]
    pairs = [
        (float(extreme(need)), float(limit))
        for need, limits in zip(needs, robot.top_speeds(), strict=True)
        for extreme, limit in zip((np.min, np.max), limits, strict=True)
    ]
    found = []
    # Slowing the plan scales every wheel speed down, which helps only with a limit beyond zero.
    lows, highs = pairs[::2], pairs[1::2]
    need, limit = max(
        [*highs, *(pair for pair in lows if pair[1] < 0)], key=lambda p: p[0] / (p[1] or 1e-9)
    )
    if limit and need / limit > 1:
        fitting = math.ceil(duration * need / limit * 10) / 10
        longer = f", with sim_time={fitting:g} or more" if fitting > end else ""
        found.append(
            f"the path needs wheel speeds of {need:.0f} rad/s, but the limit is {limit:.4g} rad/s: "
            f"no gains can follow it exactly. planner.time={fitting:g} would fit{longer}."
        )
    if below := [(need, limit) for need, limit in lows if limit >= 0 and need < limit - 0.05]:
        need, limit = min(below)
        found.append(
            f"the path needs a wheel speed of {need:.3g} rad/s, but the lower limit is {limit:g} "
            "rad/s. No planner.time fits; widen the turns or lower the limit."
        )
    return found


def _acceleration_warnings(robot: Robot, plan: planner.Plan, times: np.ndarray) -> list[str]:
    if not robot.each("max_wheel_acceleration"):
        return []
    right, left = np.gradient(robot.geometry.wheels(plan.v, plan.omega), times, axis=1)  # type: ignore
    driving, turning = robot.time_constants
    turn = (right - left) / 2 * (turning / driving if driving else 1.0)
    needs = [np.abs((right + left) / 2 + side * turn).max() for side in (1, -1)]
    limits = robot.each("max_wheel_acceleration", math.inf)
    need, limit = max(zip(needs, limits, strict=True), key=lambda pair: pair[0] / pair[1])
    if need <= limit:
        return []
    fitting = math.ceil(times[-1] * math.sqrt(need / limit) * 10) / 10
    return [
        f"the path needs wheel accelerations of {need:.3g} rad/s², but the limit is {limit:.3g} "
        f"rad/s²: no gains can follow it exactly. planner.time={fitting:g} would fit."
    ]
