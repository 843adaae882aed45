"""What every built-in system promises."""

import typing

import jax
import numpy as np
import pandas as pd
import problems
import pytest

import wmrbatch
from wmrbatch.engine.batch import Engine
from wmrbatch.settings.defaults import built_in_systems

pytestmark = pytest.mark.long

POOR_GAINS = {
    "diffdrive": {"kx": 0.1, "ky": 0.1, "ktheta": 0.1},
    "haptic": {"kp": 0.01, "ki": 0.0, "kd": 0.005},
    "haptic_wall": {"stiffness": 50.0, "damping": 0.0},
    "line_follow": {"kp": 0.02, "ki": 1.0},
    "go_to_pose": {"k_rho": 0.1, "k_alpha": 0.2, "k_beta": -0.05},
    "open_loop": {"scale_r": 0.9, "scale_l": 1.1},
    "mecanum": {"kp": 0.1, "ktheta": 0.1},
    "motor": {"kp": 1.0, "ki": 3.0},
}

# Between them, a system's settings give each of its parameters something to do. Two sets of limits
# are needed, since a wheel's own limit hides the common one.
WORLD = {
    "min": [-1, -1],
    "max": [1.2, 1],
    "obstacles": [{"center": [0.3, 0.5], "size": [0.2, 0.2]}],
}
LIMITS = {"max_wheel_speed": 25, "min_wheel_speed": -2}
WHEELED = [
    {
        "sim_time": 2,
        "environment": WORLD,
        "robot": LIMITS | {f"max_wheel_speed_{side}": 24, f"min_wheel_speed_{side}": -1},
        "estimator.type": kind,
    }
    for side, kind in [("r", "kf"), ("l", "dr")]
]
PER_WHEEL = {"motor_gain": 0.11, "dead_band": 8, "breakaway": 30, "max_wheel_acceleration": 60}
REAL = {"command_unit": "pwm", "max_command": 255, "turn_time_constant": 0.07, "understeer": 0.004}
REAL |= {"delay": 0.013, "encoder_counts": 500, "pose_rate": 20, "pose_latency": 0.03}
REAL |= {"noise_pos": 0.002, "noise_angle": 0.01, "dead_band_type": "friction", **PER_WHEEL}
WHEELED += [
    x | {"estimator": {"type": "kf", "compensate": True}, "robot": LIMITS | REAL | own}
    for x, side in zip(WHEELED, "rl", strict=True)
    for own in [{f"{name}_{side}": 0.9 * value for name, value in PER_WHEEL.items()}]
]
PURSUIT = {"type": "pure_pursuit", "wheel_loop": "driver"}
LINE = {"path": {"type": "line", "time": 0.5, "waypoints": [[0.06, 0.15]]}}
ROUTE = {"goal": [0.1, 0.2, 1], "planner.waypoints": [[0.2, 0, 0.5]], "sim_time": 12} | {
    "robot.drive_table": [[30, 3.3], [70, 9]],
    "robot.turn_table": [[35, 3.3], [60, 6.9]],
    "robot.delay": 0.03,
    "robot.trim_table": [[30, 2, 1], [70, 3, 3]],
}
SETTINGS = {
    "diffdrive": [
        x
        | {
            "controller.law_period": 0.03,
            "planner": {"time": 1.5, "waypoints": [[0.2, 0.3, 1]]},
            "goal": [0.5, 0, 0],
        }
        for x in WHEELED
    ]
    + [
        {"planner": {"type": "route", "waypoints": [[0.7, 0.3, 0]], "corner_cut": 0.02}}
        | {"sim_time": 2, "controller.kd": 0.01, "goal_tolerance": 0.05, "environment": WORLD},
        *(
            {"goal": [1, 0.6, -1], "planner": {"type": "route", "waypoints": [[1, 0, 0]]}}
            | {
                "start": [0, 0, 2],
                "sim_time": 12,
                "controller": PURSUIT | own,
                "environment": WORLD,
            }
            for own in ({}, {"use_velocity_scaled_lookahead_dist": True})
        ),
    ],
    "haptic": [
        {"sim_time": 1, "controller.kp": 3, "robot.delay": 0.002, "controller.friction": 0.004}
        | LINE,
        {"sim_time": 1, "path.type": "circle", "goal": [0.04, 0.15]},
    ],
    "haptic_wall": [
        {"sim_time": 1, "robot.max_voltage": 3, "wall.angle": 1.4, "robot.delay": 0.0005}
    ],
    "line_follow": [{}],
    "go_to_pose": [
        x | {"goal": [0.2, 0.1, 0.5], "sim_time": 12, "heading_tolerance": angle}
        for x, angle in zip(WHEELED, (0.05, 1) * 2, strict=True)
    ],
    "open_loop": [
        x | {"controller": {"acceleration_r": -25, "acceleration_l": -20, "speed_l": 28}}
        for x in WHEELED
    ],
    "mecanum": [
        ROUTE | {"planner": {"speed": 0.3, "turn_rate": 2}, "controller": {"kp": 2, "ktheta": 2}},
        ROUTE | {"controller": {"type": "open_loop", "calibration": "factor"}},
    ],
    "motor": [
        {
            "motor": {
                "dead_band": 20,
                "breakaway": 95,
                "min_command": -90,
                "counting_delay": 0.005,
            },
            "robot": {"delay": 0.02, "encoder_counts": 500, "max_wheel_acceleration": 60}
            | {"max_wheel_speed": 12},
            "task": {"steps": [3, 11, -4], "load": 10},
            "controller": {"mode": "position", "kp": 20, "k_position": 6, "max_speed": 11},
        }
    ],
}
# A planar world accepts heights from other programs' files, and has one kind of obstacle.
# A unit is a label, and a history only needs to be long enough.
WITHOUT_EFFECT = (".z", "planner.trace", "obstacles.0.type", "command_unit", "history_steps")
# The polar law has no planned acceleration to feed forward.
NO_PLAN = ["estimator.delay", "estimator.time_constant", "estimator.turn_time_constant"]


def test_the_contract_covers_every_system():
    assert sorted(POOR_GAINS) == sorted(SETTINGS) == built_in_systems()


def outputs(problem):
    (recording,) = Engine().record(problem, 0, np.arange(1))
    return {"metrics": recording.metrics, "signals": recording.signals}


def other_values(leaf):
    if leaf.kind is bool:
        return [not leaf.value]
    if leaf.kind is int:
        return [leaf.value + 1]
    if leaf.kind is float:
        near = [0.9 * leaf.value, 0.3 * leaf.value] if leaf.value else []
        return [x for x in (*near, 0.01, 0.3, -0.3, 10.0) if leaf.spec.allows(x)]
    return [x for x in typing.get_args(leaf.kind) if x != leaf.value]


def changes_an_output(problem, before, key):
    for value in other_values(problem.leaves[key]):
        changes = {key: value}
        if key == "sim_time":  # the trajectory table gets another length
            return len(problem.replace(changes).times) != len(problem.times)
        if key == "time_step":  # at the same number of rows, so that the signals can be compared
            changes["sim_time"] = problem.times[-1] * value / problem.params.time_step
        try:
            after = outputs(problem.replace(changes))
        except wmrbatch.InputError:
            continue
        pairs = zip(jax.tree.leaves(after), jax.tree.leaves(before), strict=True)
        if not all(np.allclose(new, old, rtol=1e-4, atol=1e-6) for new, old in pairs):
            return True
    return False


def idle_parameters(variants):
    """The keys that change no output of any of these problems."""
    idle = {key for problem in variants for key in problem.leaves}
    for problem in variants:
        before = outputs(problem)
        assert not before["metrics"]["diverged"].any()
        # A null is tried where another setting gives it a value, which spares a compilation.
        given = [k for k in idle if k in problem.leaves and problem.leaves[k].value is not None]
        idle -= {key for key in given if changes_an_output(problem, before, key)}
    return sorted(key for key in idle if not key.endswith(WITHOUT_EFFECT))


def problem_of(system, settings):
    return problems.problem_of({"system": system, **settings}).with_fixed_beliefs()


@pytest.mark.parametrize("system", built_in_systems())
def test_contract(system):
    def table(**settings):
        return wmrbatch.simulate(system=system, rollouts=6, keep=0, **settings).rollouts

    first = table(seed=3)
    pd.testing.assert_frame_equal(table(seed=3), first, check_exact=True)
    assert not table(seed=4).equals(first)
    assert len(first.drop(columns="rollout").drop_duplicates()) == len(first)
    assert not first["diverged"].any()

    quiet = table(seed=3, noise_scale=0)
    assert len(quiet.drop(columns="rollout").drop_duplicates()) == 1
    pd.testing.assert_frame_equal(table(seed=4, noise_scale=0), quiet, check_exact=True)

    idle = idle_parameters([problem_of(system, x) for x in SETTINGS[system]])
    assert idle == (NO_PLAN if system == "go_to_pose" else [])

    short = {"trials": 96, "rollouts": 4}
    tuned = wmrbatch.tune(
        system=system, controller=POOR_GAINS[system], tune=short, rollouts=16, keep=0
    )
    objective = tuned.table("comparison").iloc[0]
    assert tuned.info["tuning"]["outcome"] == "improved"
    assert not tuned.info["tuning"]["fragile"]
    assert objective["tuned"] < 0.8 * objective["start"]


@pytest.mark.parametrize("system", ["line_follow", "go_to_pose", "open_loop", "mecanum"])
def test_the_default_winner_is_better_and_passes_the_stress_test(system):
    result = wmrbatch.tune(system=system, rollouts=64, keep=0)
    assert result.info["tuning"]["outcome"] == "improved"
    assert result.info["tuning"]["fragile_because"] == []
    assert result.info["warnings"] == []


def test_the_contract_notices_a_parameter_that_nothing_reads():
    class Forgetful(wmrbatch.LineFollow):
        def control_law(self, params, memory, pose, tick):
            return memory, params.controller.kp * (pose.theta + pose.y)

    idle = idle_parameters([problem_of(Forgetful, {})])
    assert idle == ["controller.anti_windup", "controller.kd", "controller.ki"]
