"""Whether a differential-drive robot can follow a plan at all, whatever its gains."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from wmrbatch.core.system import Infeasible
from wmrbatch.models.wheeled import planner
from wmrbatch.models.wheeled.drive import Robot

_REVERSAL = 2.5  # rad of heading between two rows: no smooth path turns so fast


def plan_warnings(
    robot: Robot, knots: Sequence[planner.Knot], duration: float, dt: float, sim_time: float
) -> list[str]:
    """What stands between the robot and the plan, in words."""
    # The whole plan, at the simulation's own rate, even where the run stops sooner.
    samples = min(max(round(duration / dt), 100), 200_000)
    plan_times = np.linspace(0, duration, samples + 1)
    plan = planner.plan(knots, duration, plan_times)
    beyond = _speed_warnings(robot, plan, duration, sim_time)
    beyond += _acceleration_warnings(robot, plan, plan_times)
    found: list[str] = [*map(Infeasible, beyond)]

    turns = np.abs((np.diff(plan.theta) + np.pi) % (2 * np.pi) - np.pi)
    if turns.max() > _REVERSAL:
        found.append(
            f"the path doubles back at t = {plan_times[turns.argmax()]:.3g} s, where its heading "
            "jumps. Move or remove a waypoint there, or give it a heading."
        )
    repeated = [a for a, b in itertools.pairwise(knots) if (a.x, a.y) == (b.x, b.y)]
    if 0 < len(repeated) < len(knots) - 1:
        found.append(
            "two knots in a row (start, planner.waypoints, goal) are the same point, so the path "
            "makes a loop to come back to it. Remove one, unless that is meant."
        )
    if duration > sim_time:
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
