"""How to tune the five-bar: ranges and weights from its scales, and what changes on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.core.advice import Advice, jitter_limit, later, logarithmic, scaled
from wmrbatch.core.system import OperatingPoint, Reference
from wmrbatch.models.fivebar import dynamics, geometry
from wmrbatch.models.fivebar import kinematics as fivebar
from wmrbatch.models.fivebar.geometry import Links, Planar

_ROOM = math.radians(30)  # from any singularity, where the device is meant to work
_SHORT_RUN = 3.0  # s


class _Place(NamedTuple):
    x: float
    y: float
    q1: float
    q2: float


def poses(params: Any, path: Reference) -> dict[str, OperatingPoint]:
    """At rest where the path ends, and on each side of the workspace."""
    places = {"at the goal": _place(params.robot, path["x"][-1], path["y"][-1])}
    places |= {f"at the {side}": x for side, x in _sides(params.robot).items()}
    dx, dy = path["offset_x"][0], path["offset_y"][0]  # of the first target from the goal
    return {
        name: {"t": 0.0, "goal.x": x - dx, "goal.y": y - dy, "start.q1": q1, "start.q2": q2}
        for name, (x, y, q1, q2) in places.items()
    }


def positioning(params: Any, own: Reference) -> Advice:
    """For `haptic`. The gains range up to those that the delay allows on this inertia."""
    robot, dt = params.robot, params.time_step
    fast = 1 / (robot.total_delay(dt) + dt + params.controller.derivative_filter)
    inertia = float(dynamics.mass_matrix(robot, _links(robot, own["x"][-1], own["y"][-1])).m11)
    run = min(params.sim_time, _SHORT_RUN + params.path.time * (params.path.type != "step"))
    goals = {side: [x.x, x.y] for side, x in _sides(robot).items()}
    if goals:
        goals["middle right"] = (
            np.mean([goals["right"], goals["near side"]], axis=0).round(4).tolist()
        )
    path: dict[str, Any] = {
        "type": "line" if params.path.type == "line" else "step",
        "waypoints": [],
    }
    moves = [
        {"name": f"to the {side}", "goal": goal, "sim_time": run, "path": path}
        for side, goal in goals.items()
    ]
    return Advice(
        objective={
            **({} if params.path.type == "step" else {"position_rmse": 16 / robot.l1}),
            **{"settling_time": 1.0, "final_error": 48 / robot.l1, "overshoot": 0.015},
            **{"singular": 1.0, "jitter": 1 / robot.max_voltage},
        },
        limits={"final_error": None}
        | jitter_limit(robot.max_voltage, 3 * robot.max_voltage * math.sqrt(dt / run)),
        space={
            "controller.kp": logarithmic(inertia * fast**2 / 300, inertia * fast**2 / 3),
            "controller.ki": logarithmic(inertia * fast**3 / 1e5, inertia * fast**3 / 50),
            "controller.kd": logarithmic(inertia * fast / 20, inertia * fast / 1.5),
        },
        vary=_day_to_day(params),
        moves=moves[:-1],
        unseen=moves[-1] if moves else {},
        rollouts=8,
    )


def wall(params: Any) -> Advice:
    """For `haptic_wall`."""
    hand, full = params.hand, params.robot.max_voltage
    grip = {f"hand.{x}": scaled(getattr(hand, x), 0.7, 1.3) for x in ("mass", "damping")}
    return Advice(
        objective={"held_penetration": 10 / hand.depth, "effort": 0.1 / full, "jitter": 2 / full},
        limits=jitter_limit(full, 2 * full * math.sqrt(params.time_step / params.sim_time)),
        vary=_day_to_day(params) | grip,
        moves=[{"name": "a light press", "hand": {"depth": hand.depth / 2}}],
        unseen={"name": "a quick press", "hand": {"time": hand.time / 2}},
        rollouts=16,
    )


def _day_to_day(params: Any) -> dict[str, Any]:
    robot = params.robot
    return {
        "robot.handle_mass": scaled(robot.handle_mass, 0.9, 1.3),
        "robot.viscous_friction": scaled(robot.viscous_friction, 0.7, 1.3),
        "robot.coulomb_friction": scaled(robot.coulomb_friction, 0.8, 1.3),
        "robot.delay": later(robot.delay, params.time_step),
    }


def _sides(robot: Any) -> dict[str, _Place]:
    """Points two thirds of the way from the middle of the roomy workspace to each of its sides."""
    axis = np.linspace(-1, 1, 81) * (robot.l1 + robot.l2)
    x, y = np.meshgrid(axis + robot.l0 / 2, axis)
    roomy = fivebar.reachable(x, y, robot, _ROOM) & (y > 0)
    if not roomy.any():
        return {}
    points = (x + 1j * y)[roomy]
    middle, found = points.mean(), {}
    for side, way in {"left": -1, "right": 1, "near side": -1j, "far side": 1j}.items():
        reach = ((points - middle) / way).real.max()
        z = points[np.abs(points - middle - 2 / 3 * reach * way).argmin()]
        found[side] = _place(robot, round(float(z.real), 4), round(float(z.imag), 4))
    return found


def _links(robot: Any, x: float, y: float) -> Links:
    return geometry.links_at_tip(x, y, robot, np.sqrt)


def _place(robot: Any, x: float, y: float) -> _Place:
    def angle(link: Planar) -> float:
        return math.atan2(link.y, link.x)

    links = _links(robot, x, y)
    return _Place(x, y, angle(links.proximal1) % math.tau, angle(links.proximal2))
