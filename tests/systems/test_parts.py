"""The three parts of a step, and subclasses that were written before there were any."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import problem_of

import wmrbatch
from wmrbatch import metrics
from wmrbatch.core.parameters import leaves, replace
from wmrbatch.core.system import has_parts
from wmrbatch.settings.defaults import built_in_systems

CASES = [
    *({"system": name} for name in built_in_systems()),
    {"estimator.type": "dr", "controller.anti_windup": True},
    {"estimator.compensate": True, "robot": {"pose_latency": 0.05, "dead_band": 2, "delay": 0.01}},
    {"system": "haptic", "controller.anti_windup": True},
    {"system": "mecanum", "controller.type": "open_loop"},
]
TRUTH = ("robot.", "start.", "hand.", "environment.", "noise_scale")


def keys_read_by_control(problem):
    """The parameters that the next memory and the outputs depend on. Drawing noise fails."""
    system, params = problem.system, problem.params
    keys = [k for k, x in leaves(params).items() if x.kind is float and x.value is not None]
    row = {name: column[1] for name, column in problem.reference.items()}
    tick = wmrbatch.Tick(1, 9, 0.1, 0.1, row, 1.0, lambda kind: 0.5)
    plant, memory = system.init(params)
    inputs = system.sense(params, plant, tick)
    silent = dataclasses.replace(tick, _next_channel=lambda kind: pytest.fail("control drew noise"))

    def control(values):
        changed = replace(params, dict(zip(keys, values, strict=True)))
        after, outputs = system.control(changed, memory, inputs, silent)
        return after, [outputs[name] for name in system.outputs]

    traced = jax.make_jaxpr(control)([1.0] * len(keys)).jaxpr
    _, read = jax.interpreters.partial_eval.dce_jaxpr(traced, [True] * len(traced.outvars))
    return {key for key, is_read in zip(keys, read, strict=True) if is_read}


@pytest.mark.parametrize("settings", CASES, ids=str)
def test_control_reads_no_truth_and_draws_no_noise(settings):
    problem = problem_of(settings)
    assert has_parts(problem.system)
    read = keys_read_by_control(problem)
    assert any(key.startswith(("controller.", "estimator.")) for key in read)
    if settings.get("system") == "mecanum":  # its route begins at the start
        read -= {"start.x", "start.y", "start.theta"}
    assert [key for key in read if key.startswith(TRUTH)] == []


def test_a_law_that_peeks_at_the_truth_is_seen():
    class Peeking(wmrbatch.DiffDrive):
        def control_law(self, p, memory, pose, tick):
            return memory, (p.robot.slip_r, 0.0)

    assert "robot.slip_r" in keys_read_by_control(problem_of({"system": Peeking}))


def test_a_subclass_step_reads_and_replaces_the_state_by_its_field_names():
    class Pinned(wmrbatch.DiffDrive):
        def step(self, p, state, tick):
            after, signals = super().step(p, state, tick)
            robot = after.robot._replace(pose=state.robot.pose)
            extra = {"integral": after.wheel_pi[0].integral}
            return after._replace(robot=robot, belief=state.belief), signals | extra

    assert not has_parts(Pinned)
    table = wmrbatch.simulate(system=Pinned, rollouts=1).trajectories
    assert (table[["x", "y", "theta"]] == 0).all(axis=None)
    assert table["integral"].abs().max() > 0
    assert table.attrs["units"]["wheel_cmd_r"] == "rad/s"


class Lag(wmrbatch.System):
    """x ← x + u dt under u = kp (r − x), so x = 1 − (1 − kp dt)ᵏ."""

    class Params(wmrbatch.SystemParameters):
        kp: float = 2.0

    inputs, outputs = {"x_meas": "m"}, {"push": "m/s"}

    def reference(self, p, times):
        return {"goal": np.ones_like(times)}

    def init(self, p):
        return 0.0, ()

    def sense(self, p, x, tick):
        return {"x_meas": x}

    def control(self, p, memory, inputs, tick):
        return memory, {"push": p.kp * (tick.reference["goal"] - inputs["x_meas"])}

    def actuate(self, p, x, outputs, tick):
        return x + outputs["push"] * tick.dt

    def metrics(self, p):
        return {"end": metrics.final("x_meas")}


def simulate(system):
    return wmrbatch.simulate(system=system, sim_time=1, time_step=0.1, rollouts=1)


def test_a_system_in_three_parts_stores_its_inputs_and_outputs():
    table = simulate(Lag).trajectories
    np.testing.assert_allclose(table["x_meas"], 1 - 0.8 ** np.arange(11), atol=1e-6)
    np.testing.assert_allclose(table["push"], 2 * 0.8 ** np.arange(11), atol=1e-6)
    assert (table["goal_ref"] == 1).all()
    assert table.attrs["units"]["push"] == "m/s"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"init": lambda self, p: jnp.zeros(2)}, r"init must return \(plant, memory\)"),
        ({"sense": lambda self, p, x, tick: {"x_meas": x, "y": x}}, "'y'; add it to `inputs`"),
        ({"control": lambda self, p, m, i, tick: (m, 1.0)}, "control must return"),
        ({"control": lambda self, p, m, i, tick: (m, {"u": 1.0})}, "outputs by name: push"),
        ({"actuate": wmrbatch.System.actuate}, "must define actuate"),
    ],
)
def test_a_wrong_part_is_named(changes, message):
    with pytest.raises(wmrbatch.InputError, match=message):
        simulate(type("Wrong", (Lag,), changes))
