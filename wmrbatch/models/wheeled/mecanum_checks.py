"""What a mecanum problem must satisfy to make sense, and what its user should be warned of."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.core.system import Infeasible
from wmrbatch.errors import InputError


def check_tables(params: Any) -> None:
    """Refuse a table that cannot be read in both directions."""
    for section in ("robot", "estimator"):
        model = getattr(params, section)
        for name in ("drive_table", "turn_table"):
            key, table = f"{section}.{name}", getattr(model, name)
            if not table:
                raise InputError(f"{key} needs at least one row of [command, wheel speed].")
            _require_rising(key, "commands", [row.command for row in table])
            _require_rising(key, "wheel speeds", [row.speed for row in table])
            if model.dead_band >= table[0].command:
                raise InputError(
                    f"{section}.dead_band={model.dead_band:g} must be below the first command of "
                    f"{key}, {table[0].command:g}, at which the wheels turn."
                )
        key, trims = f"{section}.trim_table", model.trim_table
        _require_rising(key, "commands", [row.command for row in trims])
        for side in ("front", "back"):
            raised = [0.0, *(row.command + getattr(row, side) for row in trims)]
            _require_rising(key, f"commands plus the {side} trim", raised)
    if params.robot.max_command <= params.robot.dead_band:
        raise InputError(
            f"robot.max_command={params.robot.max_command:g} must be above "
            f"robot.dead_band={params.robot.dead_band:g}, or no wheel can turn."
        )


def pace_warnings(params: Any) -> list[str]:
    """Whether the motors can keep the planned pace, and the run lasts long enough for it."""
    robot, planner = params.robot, params.planner
    found: list[str] = []
    for key, pace, table, lever in (
        ("speed", planner.speed, robot.drive_table, 1.0),
        ("turn_rate", planner.turn_rate, robot.turn_table, robot.lx + robot.ly),
    ):
        most = _top_speed(robot, table) * robot.wheel_radius / lever
        if pace > most:
            reach = f"that the motors reach at robot.max_command={robot.max_command:g}"
            found.append(Infeasible(f"planner.{key}={pace:g} is more than the {most:.3g} {reach}."))

    if params.controller.type == "open_loop":
        needed = params.schedule().departures[-1] + robot.delay_steps * params.time_step
    else:
        legs = [math.hypot(b.x - a.x, b.y - a.y) for a, b in itertools.pairwise(params.knots)]
        needed = sum(legs) / planner.speed + len(legs) * planner.pause
    if needed > params.sim_time:
        found.append(
            f"the route takes at least {needed:.1f} s, so the run stops before the goal: "
            f"raise sim_time={params.sim_time:g}."
        )
    return found


def _top_speed(robot: Any, table: Sequence[Any]) -> float:
    """The wheel speed of the left motors at full command."""
    felt = robot.max_command * robot.battery
    # In NumPy: outside a trace, JAX would compile each operation of `speed_at` separately.
    commands = [robot.dead_band, *(row.command for row in table)]
    speeds = [0.0, *(row.speed for row in table)]
    last_slope = (speeds[-1] - speeds[-2]) / (commands[-1] - commands[-2])
    return float(np.interp(felt, commands, speeds)) + last_slope * max(felt - commands[-1], 0.0)


def _require_rising(key: str, column: str, values: Sequence[float]) -> None:
    for before, after in itertools.pairwise(values):
        if after <= before:
            raise InputError(
                f"{key}: the {column} must rise from row to row, but {after:g} follows {before:g}."
            )
