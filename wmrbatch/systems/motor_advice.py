"""A motor's gains: where tuning starts and searches, what the rules give, and their other forms."""

import math
from typing import Any

from wmrbatch.core.advice import Advice, jitter_limit, later, logarithmic, scaled
from wmrbatch.core.forms import Form
from wmrbatch.systems.motor_task import scales

_MADE_UP_FOR = 0.8  # of the friction, by a servo; all of it could drive a cycle
_WEAKEST = 0.75  # of the gain, on a flat battery


def first_gains(params: Any) -> dict[str, float]:
    """The full feedforward, and feedback that is gentle on any motor."""
    (top, lag, dead_time), motor = scales(params), params.motor
    gains = {
        "kp": 0.3 * min(1.0, lag / dead_time) / motor.gain,
        "ki": 0.2 / (motor.gain * (lag + dead_time)),
        **{"kf": 1 / motor.gain, "ks": motor.dead_band},
    }
    if params.controller.mode == "position":
        gains |= {"k_position": 0.2 / (lag + dead_time), "max_speed": _WEAKEST * top}
        gains["ks"] *= _MADE_UP_FOR
    return {f"controller.{name}": float(f"{x:.4g}") for name, x in gains.items()}


def advice(params: Any) -> Advice:
    """The ranges end where the dead time would make the loop unstable."""
    (_, lag, dead_time), motor, robot = scales(params), params.motor, params.robot
    is_servo = params.controller.mode == "position"
    stiffest = (lag / dead_time + 0.7) / motor.gain
    pace = (3 * dead_time + 0.3 * lag) * (3 if is_servo else 1)  # s; about what a step will take
    smoothing = _time_to_count(params)
    gains = {
        "kp": logarithmic(stiffest / 40, stiffest),
        "ki": logarithmic(
            (0.5 if is_servo else 0.05) / (motor.gain * (lag + dead_time)), stiffest / dead_time
        ),
        **{"kd": [0.0, 0.3 * stiffest * dead_time], "kf": [0.0, 1.3 / motor.gain]},
        "filter_time": [0.0, 3 * (dead_time + smoothing)],
        **({"k_position": logarithmic(0.1 / pace, 0.5 / dead_time)} if is_servo else {}),
    }
    vary = {
        "motor.gain": scaled(motor.gain, _WEAKEST, 1.15),
        "motor.dead_band": scaled(motor.dead_band, 0.8, 1.3),
        "robot.time_constant": scaled(lag, 0.9, 1.3),
        "robot.delay": later(robot.delay, params.time_step),
    }
    return Advice(
        objective={
            **{"settling_time": 1 / pace, "relative_iae": 2 / pace, "recovery_time": 0.2 / pace},
            **{"overshoot": 0.04, "jitter": 5 / motor.max_command},
            **({"steady_error": 200 / max(map(abs, params.task.steps))} if is_servo else {}),
        },
        limits=jitter_limit(motor.max_command),
        space={f"controller.{name}": x for name, x in gains.items()},
        vary={key: x for key, x in vary.items() if x["low"] < x["high"]},
        rollouts=32,
        guess=rules(motor.gain, lag, 1.2 * dead_time + smoothing)["SIMC"]
        | {"controller.filter_time": smoothing, "controller.k_position": 1 / pace},
        rivals={} if is_servo else rules(motor.gain, lag, dead_time),
        is_all_there_is=True,
    )


def _time_to_count(params: Any) -> float:
    """In which a coarse encoder gives enough counts at the top speed to tell it to 10%."""
    counts = params.robot.encoder_counts or math.inf
    return 10 * math.tau / (counts * scales(params).top_speed)


def rules(gain: float, lag: float, dead_time: float) -> dict[str, dict[str, float]]:
    """PI gains for gain · exp(−dead_time s) / (lag s + 1).

    Ziegler and Nichols (1942) take 0.45 of the ultimate gain, and the ultimate period over 1.2.
    Skogestad's SIMC (2003) is for a closed-loop time constant equal to the dead time.
    """
    from scipy.optimize import brentq  # slow to import, and a simulation does without

    def phase_left(frequency: float) -> float:
        return math.pi - frequency * dead_time - math.atan(frequency * lag)

    ultimate = brentq(phase_left, 0, 4 / dead_time)  # rad/s
    kp = 0.45 * math.hypot(1, ultimate * lag) / gain
    simc = 1 / (2 * gain * dead_time)
    pairs = {
        "Ziegler-Nichols": (kp, kp * 1.2 * ultimate / math.tau),
        "SIMC": (simc * lag, simc * max(1.0, lag / (8 * dead_time))),
    }
    plain = dict.fromkeys(("kd", "kf", "filter_time"), 0.0)
    return {
        name: {f"controller.{k}": x for k, x in {"kp": kp, "ki": ki, **plain}.items()}
        for name, (kp, ki) in pairs.items()
    }


def forms(params: Any) -> list[Form]:
    """The controller in continuous time and per sample, and the motor as SysId describes it."""
    gains, motor, dt = params.controller, params.motor, params.time_step
    speeds = {"rad/s": 1.0, "rpm": math.pi / 30, "rev/s": math.tau}  # in rad/s
    if counts := params.robot.encoder_counts:
        speeds |= {"ticks/s": math.tau / counts, "ticks/period": math.tau / counts / dt}

    def form(name: str, equation: str, per_speed: dict, **same: float) -> Form:
        each = {
            unit: {k: x * size for k, x in per_speed.items()} | same
            for unit, size in speeds.items()
        }
        return Form(name, equation, each)

    pid = {"kF": gains.kf, "kP": gains.kp, "kI": gains.ki, "kD": gains.kd}
    law, terms, outer = "kS sign(r) + kF r + kP e", "r is the wanted speed, e = r - y", {}
    if gains.mode == "position":
        law = "clip(4 (kF + kP) r, ±kS) + kF r + kP e"
        terms = (
            f"r = kX (wanted - measured position), within ±{gains.max_speed:.4g} rad/s; e = r - y"
        )
        outer = {"kX": gains.k_position}
    return [
        form(
            "continuous",
            f"command = {law} + kI integral(e dt) - kD dy/dt, with t in s. {terms}, and y is the "
            "measured speed behind a first-order filter with the time constant Tf.",
            pid,
            **{"kS": gains.ks, "Tf": gains.filter_time, **outer},
        ),
        form(
            "per sample",
            f"Every {dt:g} s: y += alpha (measured speed - y); sum += e; "
            f"command = {law} + kI sum - kD (y - previous y). Against windup, clip the "
            "command, and add (clipped - unclipped) / kP to the sum.",
            pid | {"kI": gains.ki * dt, "kD": gains.kd / dt},
            **{"kS": gains.ks, "alpha": dt / (gains.filter_time + dt)},
        ),
        form(
            "motor alone",
            "command = kS sign(w) + kV w + kA dw/dt holds the speed w, as in WPILib's SysId. On "
            "a smooth profile, this may replace kS sign(r) + kF r. On a step it overshoots, since "
            "the integral builds up as well.",
            {"kV": 1 / motor.gain, "kA": params.robot.time_constant / motor.gain},
            kS=motor.dead_band,
        ),
    ]
