"""The differential-drive robot on wheel speeds set by the clock: circles and spirals."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.system import Reference
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Views
from wmrbatch.models.wheeled import drive, estimator, kinematics
from wmrbatch.models.wheeled.drive import DriveState, Wheels
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.systems import wheeled_base

_STRAIGHT = 1e6  # m: the radius given for a straight line, since a metric must be finite


class Controller(Parameters):
    """Each wheel's programme u(t) = speed + acceleration · t, and the factor on its command."""

    speed_r: float = number("rad/s")
    speed_l: float = number("rad/s")
    acceleration_r: float = number("rad/s²")
    acceleration_l: float = number("rad/s²")
    scale_r: float = number(above=0)
    scale_l: float = number(above=0)

    def speeds(self, t: Scalar) -> Wheels:
        """The programmed wheel speeds at time t."""
        return Wheels(
            self.speed_r + self.acceleration_r * t, self.speed_l + self.acceleration_l * t
        )

    def command(self, t: Scalar) -> Wheels:
        """What is asked of the motors at time t."""
        right, left = self.speeds(t)
        return Wheels(self.scale_r * right, self.scale_l * left)


class OpenLoopParameters(wheeled_base.WheeledParameters):
    """The robot and its programme."""

    controller: Controller


class State(NamedTuple):
    """The robot, its belief, and an ideal robot that runs the same programme."""

    robot: DriveState
    belief: estimator.Belief
    ideal: Pose


class OpenLoop(wheeled_base.WheeledSystem):
    """No feedback. Errors are against a robot with equal wheels and no limit, lag or slip."""

    Params: ClassVar[type[OpenLoopParameters]] = OpenLoopParameters
    defaults = "open_loop"
    units: ClassVar[Mapping[str, str]] = {
        **wheeled_base.WheeledSystem.units,
        **{"v": "m/s", "v_ref": "m/s", "omega": "rad/s", "omega_ref": "rad/s"},
    }

    def init(self, params: OpenLoopParameters) -> State:
        belief = estimator.first_belief(params.estimator)
        return State(drive.at_rest(params.robot, params.start_pose), belief, belief.pose)

    def step(self, params: OpenLoopParameters, state: State, tick: Tick) -> tuple[State, Signals]:
        belief, seen = estimator.observe(params.estimator, state.belief, state.robot, tick)
        command = drive.saturate(params.robot, params.controller.command(tick.t))
        robot = drive.drive(params.robot, state.robot, command, tick)

        radius, track, _ = params.estimator.geometry
        v_ref, omega_ref = kinematics.forward(*params.controller.speeds(tick.t), radius, track)
        before, after = state.robot.pose, robot.pose
        ahead, _ = kinematics.to_robot_frame(after.x - before.x, after.y - before.y, before.theta)
        signals = {
            **wheeled_base.robot_signals(params, state.robot, belief.pose, seen, command),
            **wheeled_base.error_signals(before, state.ideal),
            **{"v": ahead / tick.dt, "omega": fastmath.wrap(after.theta - before.theta) / tick.dt},
            **{"v_ref": v_ref, "omega_ref": omega_ref},
        }
        ideal = kinematics.advance(state.ideal, v_ref, omega_ref, tick.dt)
        return State(robot, belief, ideal), signals

    def metrics(self, params: OpenLoopParameters) -> Mapping[str, Metric]:
        def add(sums: tuple[Scalar, Scalar], row: Signals, tick: Tick) -> tuple[Scalar, Scalar]:
            return sums[0] + row["v"], sums[1] + row["omega"]

        def radius(sums: tuple[Scalar, Scalar]) -> Scalar:
            distance, angle = sums
            turns = jnp.abs(angle) * _STRAIGHT > jnp.abs(distance)
            return jnp.where(turns, distance / jnp.where(turns, angle, 1.0), _STRAIGHT)

        return {
            **wheeled_base.tracking_metrics(),
            "turn_radius": Metric("m", (0.0, 0.0), add, radius),
            **wheeled_base.robot_metrics(params),
        }

    def warnings(self, params: OpenLoopParameters, reference: Reference) -> list[str]:
        ends = params.controller.command(0.0), params.controller.command(params.sim_time)
        return [
            f"the {side} wheel's command, {first:g} to {last:g} rad/s, leaves its limits of "
            f"{low:g} to {high:g}, so the robot will not draw the programmed curve."
            for side, first, last, (low, high) in zip(
                ("right", "left"), *ends, params.robot.limits, strict=True
            )
            if not (low <= first <= high and low <= last <= high)
        ]

    def views(self, params: OpenLoopParameters) -> Views:
        motion = Panel("Speed", ("v", "v_ref")), Panel("Turn rate", ("omega", "omega_ref"))
        scene = wheeled_base.robot_scene(params, ())
        return Views(wheeled_base.robot_panels(params) + motion, scene)
