"""A differential-drive robot tracking a planned path: pose law, wheel PI and an estimator."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from wmrbatch.core import fastmath
from wmrbatch.core.advice import Advice
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.core.parts import LoopState, Row
from wmrbatch.core.system import OperatingPoint, Reference
from wmrbatch.core.tick import Tick
from wmrbatch.core.views import Panel, Views
from wmrbatch.models import timing
from wmrbatch.models.pid import PidState, pid_step
from wmrbatch.models.wheeled import estimator, feasibility, feedforward, planner, tracking
from wmrbatch.models.wheeled.drive import Wheels
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.planner import Knot
from wmrbatch.systems import wheeled_advice, wheeled_base
from wmrbatch.systems.wheeled_base import Plant

_PLAN = {"x": "m", "y": "m", "theta": "rad", "v": "m/s", "omega": "rad/s"}
_SUSTAINED = 0.95  # of the path's time turns more gently; a cusp is over before a loop responds


class Planner(Parameters):
    """The path between start and goal, and how long it takes."""

    waypoints: tuple[Knot, ...] = ()
    time: float = number("s", above=0)


class Gains(Parameters):
    """The pose law's gains, and each wheel's PI gains."""

    kx: float = number("1/s", role="gain")
    ky: float = number("1/m²", role="gain")
    ktheta: float = number("1/s", role="gain")
    kp_r: float = number(role="gain")
    kp_l: float = number(role="gain")
    ki_r: float = number("1/s", role="gain")
    ki_l: float = number("1/s", role="gain")
    anti_windup: bool = False
    law_period: float | None = number("s", default=None, above=0, role="period")


class DiffDriveParameters(wheeled_base.WheeledParameters):
    """A tracking problem."""

    goal: Knot
    planner: Planner
    controller: Gains

    @property
    def knots(self) -> tuple[Knot, ...]:
        """Start, waypoints and goal."""
        return self.start, *self.planner.waypoints, self.goal


class WheelPi(NamedTuple):
    """What each wheel's PI remembers."""

    right: PidState = PidState()
    left: PidState = PidState()


class Held(NamedTuple):
    """What a pose law that is slower than the wheel loops last asked for."""

    v: Scalar = 0.0
    omega: Scalar = 0.0
    wait: Scalar = 0.0  # s until it runs again


class Memory(NamedTuple):
    """The estimator's belief, the control law's own memory, and the right and left wheel's PI."""

    belief: estimator.Belief
    memory: Any
    wheel_pi: WheelPi
    planned: Wheels | None  # the plan's wheel speeds one step ago, for the feedforward
    held: Held | None


class DiffDrive(wheeled_base.WheeledSystem):
    """The model of wmr-simulator. Override `control_law` to try another law on the same robot."""

    Params: ClassVar[type[DiffDriveParameters]] = DiffDriveParameters
    defaults = "diffdrive"
    heading = "plant.robot.pose.theta"
    spellings: ClassVar[tuple[str, ...]] = ("wmr-simulator robot", "wmr-simulator tracking")
    inputs: ClassVar[Mapping[str, str]] = {
        **wheeled_base.WheeledSystem.inputs,
        **{f"{name}_ref": unit for name, unit in _PLAN.items()},
    }
    units: ClassVar[Mapping[str, str]] = {
        **wheeled_base.WheeledSystem.units,
        **{"curvature_ref": "1/m", "vx_ref": "m/s", "vy_ref": "m/s"},
        **{"ax_ref": "m/s²", "ay_ref": "m/s²"},
    }

    def reference(self, params: DiffDriveParameters, times: np.ndarray) -> Reference:
        plan = planner.plan(params.knots, params.planner.time, times)
        return {**super().reference(params, times), **plan._asdict()}

    def init(self, params: DiffDriveParameters) -> LoopState:
        belief, planned = wheeled_base.first_belief(params), None
        if params.estimator.compensate:
            planned = Wheels()
        held = None if _law_period(params) is None else Held(wait=params.time_step)
        memory = Memory(belief, self.first_memory(params), WheelPi(), planned, held)
        return LoopState(wheeled_base.first_plant(params), memory)

    def first_memory(self, params: Any) -> Any:
        """Traced. What `control_law` remembers at time zero. The pose law needs nothing."""
        return ()

    def control_law(
        self, params: Any, memory: Any, pose: Pose, tick: Tick
    ) -> tuple[Any, tuple[Scalar, Scalar]]:
        """Traced. The next memory, and the speed and turn rate, from the estimated pose."""
        gains, plan = params.controller, tick.reference
        wanted = Pose(plan["x"], plan["y"], plan["theta"])
        return memory, tracking.pose_law(
            pose, wanted, plan["v"], plan["omega"], gains.kx, gains.ky, gains.ktheta
        )

    def sense(self, params: DiffDriveParameters, plant: Plant, tick: Tick) -> Signals:
        plan = {f"{name}_ref": tick.reference[name] for name in _PLAN}
        return {**super().sense(params, plant, tick), **plan}

    def control(
        self, params: DiffDriveParameters, memory: Memory, inputs: Signals, tick: Tick
    ) -> tuple[Memory, Signals]:
        belief, pose = wheeled_base.estimate(params, memory.belief, inputs, tick)
        memory, twist = self._steer(params, memory._replace(belief=belief), pose, inputs, tick)
        geometry, extra = params.estimator.geometry, Wheels()
        if memory.planned:
            planned = geometry.wheels(inputs["v_ref"], inputs["omega_ref"])
            before = fastmath.choose(tick.first, planned, memory.planned)
            extra = feedforward.extra_commands(params.estimator, planned, before, tick.dt)
            memory = memory._replace(planned=planned)
        wheel_pi, command = _wheel_control(
            params, memory.wheel_pi, geometry.wheels(*twist), extra, inputs
        )
        return memory._replace(wheel_pi=wheel_pi), wheeled_base.wheel_outputs(command, belief)

    def _steer(
        self, params: Any, memory: Memory, pose: Pose, inputs: Signals, tick: Tick
    ) -> tuple[Memory, tuple[Scalar, Scalar]]:
        """The speed and turn rate of `control_law`, held between its runs if it is slower."""
        plan: Any = ChainMap({x: inputs[f"{x}_ref"] for x in _PLAN}, tick.reference)  # type: ignore[arg-type]
        period = jnp.maximum(_law_period(params), tick.dt) if memory.held else tick.dt
        law = self.control_law(
            params, memory.memory, pose, replace(tick, reference=plan, dt=period)
        )
        own, twist = wheeled_base.law_output(law, "v", "omega")
        if not memory.held:
            return memory._replace(memory=own), twist
        wait, is_due = timing.count_down(memory.held.wait, period, tick.dt)
        own, (v, omega) = fastmath.choose(
            is_due, (own, tuple(twist)), (memory.memory, memory.held[:2])
        )
        return memory._replace(memory=own, held=Held(v, omega, wait)), (v, omega)

    def signals(self, params: DiffDriveParameters, row: Row, tick: Tick) -> Signals:
        plan = tick.reference
        wanted = Pose(plan["x"], plan["y"], plan["theta"])
        return {
            **wheeled_base.robot_signals(params, row),
            **wheeled_base.error_signals(row.plant.robot.pose, wanted),
            **{f"{name}_ref": plan[name] for name in ("v", "omega", "curvature")},
        }

    def metrics(self, params: DiffDriveParameters) -> Mapping[str, Metric]:
        return wheeled_base.tracking_metrics() | wheeled_base.robot_metrics(params)

    def warnings(self, params: DiffDriveParameters, reference: Reference) -> list[str]:
        return feasibility.plan_warnings(
            params.robot, params.knots, params.planner.time, params.time_step, params.sim_time
        )

    def operating_points(
        self, params: DiffDriveParameters, reference: Reference
    ) -> Mapping[str, OperatingPoint]:
        turning = abs(reference["omega"][: round(params.planner.time / params.time_step) + 1])
        rows: dict[str, Any] = {
            "at top speed": abs(reference["v"]).argmax(),
            "in the tightest turn": abs(turning - np.quantile(turning, _SUSTAINED)).argmin(),
            "at rest" if params.planner.time <= params.sim_time else "at the end": np.inf,
        }
        return {name: {"t": float(row) * params.time_step} for name, row in rows.items()}

    def advice(self, params: DiffDriveParameters, reference: Reference) -> Advice:
        return wheeled_advice.tracking(params, reference)

    def views(self, params: DiffDriveParameters) -> Views:
        plan = (
            Panel("Planned heading", ("theta_ref",), topic="plan"),
            Panel("Planned curvature", ("curvature_ref",), topic="plan"),
            Panel("Planned speed", ("v_ref",), topic="plan"),
            Panel("Planned turn rate", ("omega_ref",), topic="plan"),
        )
        return Views(
            wheeled_base.robot_panels(params) + plan, wheeled_base.robot_scene(params, params.knots)
        )


def _law_period(params: Any) -> Any:
    return getattr(params.controller, "law_period", None)  # a subclass may have gains of its own


def _wheel_control(
    params: DiffDriveParameters, states: WheelPi, wanted: Wheels, extra: Wheels, inputs: Signals
) -> tuple[WheelPi, Wheels]:
    """Per wheel, clip(scale · (wanted + kp e + ki ∫e) + extra) with e = wanted − seen."""
    gains, seen = params.controller, wheeled_base.measured_wheels(inputs)
    scales = feedforward.commands_per_speed(params.estimator, inputs["scale"])

    def wheel(side: int, kp: Scalar, ki: Scalar) -> tuple[PidState, Scalar]:
        return pid_step(
            states[side],
            scales[side] * (wanted[side] - seen[side]),
            params.time_step,
            kp=kp,
            ki=ki,
            feedforward=scales[side] * wanted[side] + extra[side],
            limits=inputs["limits"][side],
            anti_windup=gains.anti_windup,
        )

    state_r, right = wheel(0, gains.kp_r, gains.ki_r)
    state_l, left = wheel(1, gains.kp_l, gains.ki_l)
    return WheelPi(state_r, state_l), Wheels(right, left)
