"""The differential-drive robot on wheel speeds set by the clock: circles and spirals."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.advice import Advice
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import Reference
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Views
from wmrbatch.models.wheeled import drive, estimator, kinematics
from wmrbatch.models.wheeled.drive import DriveState, Wheels
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.pose_sensor import Reading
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


class Plant(NamedTuple):
    """The robot, and an ideal one that runs the same programme."""

    robot: DriveState
    reading: Reading | None
    ideal: Pose


class Memory(NamedTuple):
    """The estimator's belief, which is reported and steers nothing."""

    belief: estimator.Belief


class OpenLoop(wheeled_base.WheeledSystem):
    """No feedback. Errors are against a robot with equal wheels and no limit, lag or slip."""

    Params: ClassVar[type[OpenLoopParameters]] = OpenLoopParameters
    defaults = "open_loop"
    units: ClassVar[Mapping[str, str]] = {
        **wheeled_base.WheeledSystem.units,
        **{"v": "m/s", "v_ref": "m/s", "omega": "rad/s", "omega_ref": "rad/s"},
    }

    def init(self, params: OpenLoopParameters) -> LoopState:
        belief = wheeled_base.first_belief(params)
        robot, reading, _ = wheeled_base.first_plant(params)
        return LoopState(Plant(robot, reading, belief.pose), Memory(belief))

    def control(
        self, params: OpenLoopParameters, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        belief, _ = wheeled_base.estimate(params, memory.belief, inputs, tick)
        speeds, before = (params.controller.command(t) for t in (tick.t, tick.t - tick.dt))
        wanted = wheeled_base.open_commands(params, speeds, before, inputs)
        command = drive.saturate(inputs["limits"], wanted)
        return Memory(belief), wheeled_base.wheel_outputs(command, belief)

    def actuate(
        self, params: OpenLoopParameters, plant: Plant, outputs: Signals, tick: Tick
    ) -> Plant:
        move = kinematics.along_arc if params.robot.is_continuous else kinematics.advance
        ideal = move(plant.ideal, *_ideal_twist(params, tick), tick.dt)
        return super().actuate(params, plant, outputs, tick)._replace(ideal=ideal)

    def signals(self, params: OpenLoopParameters, row: Row, tick: Tick) -> Signals:
        before, after = row.plant.robot.pose, row.next_plant.robot.pose
        ahead, _ = kinematics.to_robot_frame(after.x - before.x, after.y - before.y, before.theta)
        v_ref, omega_ref = _ideal_twist(params, tick)
        return {
            **wheeled_base.robot_signals(params, row),
            **wheeled_base.error_signals(before, row.plant.ideal),
            **{"v": ahead / tick.dt, "omega": fastmath.wrap(after.theta - before.theta) / tick.dt},
            **{"v_ref": v_ref, "omega_ref": omega_ref},
        }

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
                ("right", "left"), *ends, params.robot.top_speeds(), strict=True
            )
            if not (low <= first <= high and low <= last <= high)
        ]

    def advice(self, params: OpenLoopParameters, reference: Reference) -> Advice:
        return Advice(vary={})  # it calibrates, and cannot answer a change

    def views(self, params: OpenLoopParameters) -> Views:
        motion = Panel("Speed", ("v", "v_ref")), Panel("Turn rate", ("omega", "omega_ref"))
        scene = wheeled_base.robot_scene(params, ())
        return Views(wheeled_base.robot_panels(params) + motion, scene)


def _ideal_twist(params: OpenLoopParameters, tick: Tick) -> tuple[Scalar, Scalar]:
    radius, track, _ = params.estimator.geometry
    return kinematics.forward(*params.controller.speeds(tick.t), radius, track)
