"""The differential-drive robot driving to a pose under the polar law."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.advice import Advice
from wmrbatch.core.lifting import lifted
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import OperatingPoint, Reference
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Views
from wmrbatch.models.step_response import SETTLED_SHARE
from wmrbatch.models.wheeled import drive, estimator, polar
from wmrbatch.models.wheeled.drive import Limits, Wheels
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot
from wmrbatch.systems import wheeled_advice, wheeled_base


class GoToPoseParameters(wheeled_base.WheeledParameters):
    """A goal, and how near to it counts as converged."""

    goal: Knot
    tolerance: float = number("m", above=0)
    heading_tolerance: float = number("rad", above=0)
    controller: polar.Gains


class Memory(NamedTuple):
    """The estimator's belief, and the control law's own memory."""

    belief: estimator.Belief
    memory: Any


class GoToPose(wheeled_base.WheeledSystem):
    """Siegwart and Nourbakhsh's controller. Override `control_law` to try another law."""

    Params: ClassVar[type[GoToPoseParameters]] = GoToPoseParameters
    defaults = "go_to_pose"

    def init(self, params: GoToPoseParameters) -> LoopState:
        memory = Memory(wheeled_base.first_belief(params), self.first_memory(params))
        return LoopState(wheeled_base.first_plant(params), memory)

    def first_memory(self, params: Any) -> Any:
        """Traced. What `control_law` remembers at time zero."""
        return polar.Mode()

    def control_law(
        self, params: Any, memory: Any, pose: Pose, tick: Tick
    ) -> tuple[Any, tuple[Scalar, Scalar]]:
        """Traced. The next memory, and the speed and turn rate, from the estimated pose."""
        return polar.polar_law(params.controller, memory, pose, params.goal)

    def control(
        self, params: GoToPoseParameters, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        belief, pose = wheeled_base.estimate(params, memory.belief, inputs, tick)
        law = self.control_law(params, memory.memory, pose, tick)
        law_memory, twist = wheeled_base.law_output(law, "v", "omega")
        speeds, limits = params.estimator.geometry.wheels(*twist), inputs["limits"]
        wanted = wheeled_base.open_commands(params, speeds, speeds, inputs)
        outputs = wheeled_base.wheel_outputs(
            drive.saturate(limits, _slowed_to_fit(limits, wanted)), belief
        )
        return Memory(belief, law_memory), {**outputs, "wanted": wanted}

    def signals(self, params: GoToPoseParameters, row: Row, tick: Tick) -> Signals:
        pose, after, (x, y, theta) = row.plant.robot.pose, row.next_plant.robot.pose, params.goal
        goal = Pose(x, y, pose.theta if theta is None else fastmath.wrap(theta))
        return {
            **wheeled_base.robot_signals(params, row),
            **wheeled_base.error_signals(pose, goal),
            "_saturated": drive.is_saturated(params.robot, row.outputs["wanted"]),
            "_travel": fastmath.hypot(after.x - pose.x, after.y - pose.y),
        }

    def metrics(self, params: GoToPoseParameters) -> Mapping[str, Metric]:
        def update(carried: Any, row: Signals, tick: Tick) -> Any:
            there = row["_squared_error"] <= params.tolerance**2
            there &= abs(row["theta_error"]) <= params.heading_tolerance
            return jnp.where(there, carried[0], tick.t + tick.dt), tick.t

        def settled(carried: Any) -> Scalar:
            since, end = carried
            return since <= (1 - SETTLED_SHARE) * end

        settling = Metric("s", (0.0, 0.0), update)
        return {
            "convergence_time": settling.then(lambda x: jnp.where(settled(x), x[0], x[1])),
            "converged": settling.event(settled).desirable(),
            "final_error": metrics.final("_squared_error", "m").then(fastmath.sqrt),
            "final_heading_error": metrics.final("theta_error", "rad").then(abs),
            "iae": metrics.integral("position_error", "m·s"),
            "heading_iae": metrics.integral(lambda row: abs(row["theta_error"]), "rad·s"),
            "path_length": metrics.integral("_travel", "m").then(lambda x: x / params.time_step),
            **wheeled_base.robot_metrics(params),
        }

    def constraints(self, params: GoToPoseParameters) -> Mapping[str, Scalar]:
        if type(self).control_law is not GoToPose.control_law:
            return {}
        return polar.stability_conditions(params.controller, params.goal.theta is not None)

    def operating_points(
        self, params: GoToPoseParameters, reference: Reference
    ) -> Mapping[str, OperatingPoint]:
        (x, y, theta), goal = params.start_pose, params.goal
        far = max(math.hypot(goal.x - x, goal.y - y), 10 * params.tolerance)
        ahead = {"goal.x": x + far * math.cos(theta), "goal.y": y + far * math.sin(theta)}
        return {
            "on the approach": {"t": 20 * params.time_step, "goal.theta": theta, **ahead},
            "parked": {"t": params.sim_time, "goal.x": x, "goal.y": y, "goal.theta": theta},
        }

    def advice(self, params: GoToPoseParameters, reference: Reference) -> Advice:
        return wheeled_advice.parking(params)

    def views(self, params: GoToPoseParameters) -> Views:
        scene = wheeled_base.robot_scene(params, (params.goal,))
        return Views(wheeled_base.robot_panels(params), scene)


def _slowed_to_fit(limits: tuple[Limits, Limits], wanted: Wheels) -> Wheels:
    """Both wheels slowed by one factor, which keeps the curvature that clipping each would lose."""
    excess: Scalar = 1.0
    for speed, (low, high) in zip(wanted, limits, strict=True):
        # Slowing down cannot satisfy a lower limit that forbids standing still.
        lowest = jnp.where(low < 0, low, -jnp.inf)
        excess = jnp.maximum(excess, jnp.maximum(speed * (1 / high), speed * (1 / lowest)))
    return lifted(Wheels(wanted.right / excess, wanted.left / excess), lambda: wanted)
