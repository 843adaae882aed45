"""How to tune a wheeled robot: ranges and weights from its scales, and what changes on it."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.core.advice import Advice, around, jitter_limit, later, logarithmic, scaled
from wmrbatch.core.system import Reference
from wmrbatch.models.wheeled.planner import Knot
from wmrbatch.systems import diffdrive_plan


def tracking(params: Any, plan: Reference) -> Advice:
    """For `diffdrive`. The gains range from the pace of the whole path to that of the delay."""
    robot, dt, track = params.robot, params.time_step, params.robot.base_diameter
    slow, fast = 1 / diffdrive_plan.duration(params), 1 / (robot.total_delay(dt) + dt)
    speed = max(float(np.abs(plan["v"]).max()), slow * track)
    stiffest = max(1.0, max(robot.time_constants) * fast)
    # The weakest feedback still acts within an eighth of the path, unless the motors are too slow.
    gentle = 0.2 / (max(robot.time_constants) + 1 / fast)
    weakest = min(8 * slow, gentle)
    reach = max(min(np.abs(plan["v"]).sum() * dt / 8, 6 * track), speed / gentle)  # m
    gains: dict[str, Any] = {
        **dict.fromkeys(("kx", "ktheta"), logarithmic(weakest, fast / 2)),
        "ky": logarithmic(float(reach) ** -2, (fast / 2 / speed) ** 2),
    }
    # A robot whose drivers run the wheel loops has a filter of its own too.
    if is_own := getattr(params.controller, "wheel_loop", None) != "driver":
        gains |= {"kp_r": logarithmic(0.02, stiffest), "kp_l": "kp_r"}
        gains |= {"ki_r": logarithmic(slow / 4, stiffest * fast / 4), "ki_l": "ki_r"}
    wheels = np.array(robot.geometry.wheels(plan["v"], plan["omega"]))  # type: ignore[arg-type]
    wheels = wheels + robot.time_constant * np.gradient(wheels, dt, axis=1)
    full, knots = full_command(robot), diffdrive_plan.all_knots(params)
    needed = min(np.sqrt(np.mean(np.diff(wheels) ** 2)) / min(robot.gains), 0.05 * full)
    is_file = len(knots) > len(params.knots)
    last = Knot(params.goal.x, params.goal.y, float(plan["theta"][-1]))
    first = Knot(params.start.x, params.start.y, params.start_pose.theta)
    return Advice(
        objective={"position_rmse": 1 / track, "heading_rmse": 0.5, "jitter": 0.15 / full},
        limits=jitter_limit(full, float(needed)),
        space={f"controller.{name}": x for name, x in gains.items()}
        | (_process_noise(params) if is_own else {}),
        vary=day_to_day(params),
        moves=[{"name": "mirrored", **_route(mirrored(knots), is_file)}]
        * params.environment.is_empty,
        unseen={
            "name": "the way back",
            **_route(_way_back(knots, last, first), is_file),
            **_OPEN_FLOOR,
        },
        rollouts=32,
    )


def parking(params: Any) -> Advice:
    """For `go_to_pose`."""
    robot, dt, (start, goal) = params.robot, params.time_step, (params.start, params.goal)
    fast = 1 / (robot.total_delay(dt) + dt + robot.time_constant)
    slow, full = 2 / params.sim_time, full_command(robot)
    distance = max(math.hypot(goal.x - start.x, goal.y - start.y), robot.base_diameter)
    gains = {
        **{"k_rho": logarithmic(slow, fast / 3), "k_alpha": logarithmic(slow, fast)},
        "k_beta": [-fast, -min(slow, fast / 10) / 2],
    }
    aside = _moved([goal], start, start, math.pi / 2)[0]
    return Advice(
        objective={
            **{"convergence_time": 1.0, "iae": 2 / distance, "heading_iae": 1.0},
            **{"effort": 30 / full, "jitter": 600 / full},
        },
        limits=jitter_limit(full),
        space={f"controller.{name}": x for name, x in gains.items()} | _process_noise(params),
        vary=day_to_day(params),
        moves=[{"name": "mirrored", "goal": _plain(mirrored([start, goal])[1])}]
        * params.environment.is_empty,
        unseen={"name": "a goal to the side", "goal": _plain(aside), **_OPEN_FLOOR},
        rollouts=16,
    )


def visiting(params: Any) -> Advice:
    """For `mecanum`."""
    robot, dt, knots = params.robot, params.time_step, params.knots
    fast, full = 1 / (robot.total_delay(dt) + dt + robot.time_constant), robot.max_command
    size = robot.lx + robot.ly
    gains = {"kp": fast, "ki": fast**2 / 4, "kd": 0.5, "ktheta": fast}
    tyres = (f"wheel_radius_multiplier_{wheel}" for wheel in ("fl", "fr", "bl", "br"))
    return Advice(
        objective={
            **{"finish_time": 1.2 / params.sim_time, "waypoint_error": 1.25 / size},
            **{"final_heading_error": 5.0, "path_rmse": 1.25 / size},
            **{"effort": 0.2 / full, "jitter": 5 / full},
        },
        limits=jitter_limit(full, robot.dead_band),  # which the command jumps over, at a waypoint
        space={f"controller.{name}": [0.0, high] for name, high in gains.items()},
        vary={
            "robot.battery": scaled(robot.battery, 0.85, 1.05),
            "robot.dead_band": scaled(robot.dead_band, 0.9, 1.2),
            "robot.delay": later(robot.delay, dt),
            **{f"robot.{name}": scaled(getattr(robot, name), 0.99, 1.01) for name in tyres},
        },
        moves=[{"name": "mirrored", **_route(mirrored(knots))}],
        unseen={
            "name": "the way back",
            **_route(_moved(knots[::-1], params.goal, params.start, 0)),
        },
        rollouts=16,
    )


def following(params: Any) -> Advice:
    """For `line_follow`, whose gains are per step."""
    robot, dt, (x, y, theta) = params.robot, params.time_step, params.start
    distance, span = max(abs(y - params.y_set), params.tolerance), params.voltage_range
    return Advice(
        objective={
            **{"convergence_time": 1.0, "overshoot": 20 / distance},
            **{"effort": 6 / span, "jitter": 30 / span},
        },
        limits=jitter_limit(robot.max_voltage, 2 * span * math.sqrt(dt / params.sim_time)),
        space={"controller.ki": [0.0, 0.5 / dt], "controller.kd": [0.0, 0.5 * dt]},
        vary={
            "robot.motor_constant": scaled(robot.motor_constant, 0.95, 1.15),
            "robot.load_torque": scaled(robot.load_torque, 0.9, 1.3),
            "robot.base_diameter": scaled(robot.base_diameter, 0.98, 1.02),
        },
        moves=[
            {"name": "near the line", "start": [x, params.y_set - (y - params.y_set) / 4, -theta]},
            {"name": "askew", "start": [x, (y + params.y_set) / 2, theta + 1.0]},
        ],
        unseen={"name": "from the other side", "start": [x, 2 * params.y_set - y, -theta - 0.5]},
        rollouts=8,
    )


def day_to_day(params: Any) -> dict[str, Any]:
    """A differential-drive robot's battery, load, friction, delays, tyres and starting place."""
    robot, start = params.robot, params.start
    spread = {"delay": later(robot.delay, params.time_step)}
    accelerations = robot.each("max_wheel_acceleration") or (None, None)
    for side, gain, dead_band, most in zip(
        "rl", robot.gains, robot.dead_bands, accelerations, strict=True
    ):
        spread[f"motor_gain_{side}"] = scaled(gain, 0.85, 1.05, battery=0.95)
        if dead_band:
            spread[f"dead_band_{side}"] = scaled(dead_band, 0.8, 1.3)
        if most:
            spread[f"max_wheel_acceleration_{side}"] = scaled(most, 1 / 1.3, 1 / 0.9, load=-1.0)
    for name in ("time_constant", "turn_time_constant"):
        if getattr(robot, name):
            spread[name] = scaled(getattr(robot, name), 0.9, 1.3, load=1.0)
    if robot.pose_latency:
        spread["pose_latency"] = scaled(robot.pose_latency, 0.9, 1.2)
    found = {f"robot.{name}": x for name, x in spread.items()}
    if params.estimator.type == "dr":  # which cannot see the rest
        return found
    for side, multiplier in zip("rl", robot.geometry.multiplier, strict=True):
        found[f"robot.wheel_radius_multiplier_{side}"] = scaled(multiplier, 0.99, 1.01)
    found["robot.base_diameter"] = scaled(robot.base_diameter, 0.98, 1.02)
    beside = 0.05 * robot.base_diameter
    found |= {
        "start.x": around(start.x, beside, beside),
        "start.y": around(start.y, beside, beside),
    }
    return found | ({} if start.theta is None else {"start.theta": around(start.theta, 0.05, 0.05)})


def mirrored(knots: Sequence[Knot]) -> list[Knot]:
    """Reflected in the line along which the first one faces."""
    first = knots[0]
    flipped = [Knot(k.x, 2 * first.y - k.y, None if k.theta is None else -k.theta) for k in knots]
    return _moved(flipped, first, first, 2 * (first.theta or 0.0))


_OPEN_FLOOR: dict[str, Any] = {"environment": {"min": None, "max": None, "obstacles": []}}


def _way_back(knots: Sequence[Knot], last: Knot, first: Knot) -> list[Knot]:
    """The path from its end to its beginning, laid so that it sets out from the same pose."""
    back = [Knot(k.x, k.y, None if k.theta is None else k.theta + math.pi) for k in knots[::-1]]
    return _moved(back, last, first, (first.theta or 0.0) - (last.theta or 0.0) - math.pi)


def _moved(knots: Sequence[Knot], pivot: Knot, to: Knot, angle: float) -> list[Knot]:
    places = (complex(k.x - pivot.x, k.y - pivot.y) * cmath.exp(1j * angle) for k in knots)
    return [
        Knot(to.x + z.real, to.y + z.imag, None if k.theta is None else k.theta + angle)
        for k, z in zip(knots, places, strict=True)
    ]


def _plain(knot: Knot) -> list[float]:
    return [round(x, 6) + 0.0 for x in knot if x is not None]


def _route(knots: Sequence[Knot], as_trace: bool = False) -> dict[str, Any]:
    *waypoints, goal = map(_plain, knots[1:])
    if not as_trace:
        return {"goal": goal, "planner": {"waypoints": waypoints}}
    offsets = (np.array([x[:2] for x in waypoints[1:]]) - waypoints[0][:2]).round(4) + 0.0
    trace = " ".join(map(str, offsets.ravel().tolist()))
    return {"goal": goal, "planner": {"waypoints": waypoints[:1], "trace": trace}}


def full_command(robot: Any) -> float:
    """The largest that both wheels take."""
    return min(high for _, high in robot.limits)


def _process_noise(params: Any) -> dict[str, Any]:
    """From a filter that all but ignores the sensor, to one that all but ignores the wheels."""
    believed = params.estimator
    noises = {"proc_pos_std": believed.noise_pos, "proc_theta_std": believed.noise_angle}
    return {
        f"estimator.{name}": logarithmic(noise / 300, 3 * noise)
        for name, noise in noises.items()
        if noise and believed.type == "kf"
    }
