"""A geared DC motor that shares no code with wmrbatch, taken from a step log to its controller.

python experiments/hardware/gearmotor.py
"""

import dataclasses
import math
import runpy
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wmrbatch

SUBSTEPS = 40
Law = Callable[[float, float, float], float]  # (time, measured speed, measured angle) -> PWM


@dataclasses.dataclass(frozen=True)
class Gearmotor:
    """At the output shaft, in SI units. A command takes 1.5 periods to reach the bridge."""

    period: float = 0.02
    supply: float = 12.0
    resistance: float = 4.0
    inductance: float = 4e-3
    constant: float = 0.4  # of torque and of back EMF
    inertia: float = 5e-3
    viscous: float = 2e-3
    coulomb: float = 0.12
    counts: int = 660

    @property
    def top_speed(self) -> float:
        """At full PWM."""
        stall = self.constant * self.supply / self.resistance
        return (stall - self.coulomb) / (self.constant**2 / self.resistance + self.viscous)

    def run(self, law: Law, duration: float, load: float = 0.0) -> pd.DataFrame:
        """A row for each control period. The `load` sets in half-way."""
        h, rows = self.period / SUBSTEPS, []
        sent = [0] * (3 * SUBSTEPS // 2)
        current = speed = angle = 0.0
        ticks, kept = 0, math.exp(-h * self.resistance / self.inductance)
        for step in range(round(duration / self.period)):
            before, ticks = ticks, math.floor(angle * self.counts / math.tau + 0.5)
            t, measured = (
                step * self.period,
                (ticks - before) * math.tau / self.counts / self.period,
            )
            pwm = round(min(max(law(t, measured, ticks * math.tau / self.counts), -255), 255))
            rows.append((t, pwm, measured, speed, angle))
            sent += [pwm] * SUBSTEPS
            for applied in sent[step * SUBSTEPS : (step + 1) * SUBSTEPS]:
                steady = (self.supply * applied / 255 - self.constant * speed) / self.resistance
                current = steady + (current - steady) * kept
                torque = self.constant * current - self.viscous * speed - load * (t >= duration / 2)
                free, grip = speed + h * torque / self.inertia, h * self.coulomb / self.inertia
                speed = math.copysign(max(abs(free) - grip, 0.0), free)
                angle += h * speed
        return pd.DataFrame(rows, columns=["t", "pwm", "measured", "speed", "angle"])


MOTORS = {
    "hobby, 50 Hz": Gearmotor(),
    "hobby, 100 Hz": Gearmotor(period=0.01, counts=1320),
    "flywheel": Gearmotor(inertia=0.03, coulomb=0.05, counts=2048),
    "coarse encoder": Gearmotor(inertia=8e-3, counts=120),
    "cart drive": Gearmotor(0.005, 24, 0.5, 1e-3, 1.1, 0.2, 0.02, 4.0, 8192),
}


def tuned(motor: Gearmotor, folder: Path, **settings: Any) -> wmrbatch.Result:
    """Log steps as an Arduino sketch would, then identify, tune and export with the defaults."""
    levels, lag = [0, 120, 255, 60, 0, -150, -255, -80, 180, 0], open_loop_time(motor) / 3
    hold = max(6 * lag, 1.0)
    log = motor.run(lambda t, *_: levels[int(t / hold)], hold * len(levels))
    columns = {"millis": 1000 * log.t, "pwm": log.pwm, "rpm": log.measured * 30 / math.pi}
    pd.DataFrame(columns).round(2).to_csv(folder / "steps.csv", index=False)
    fit = wmrbatch.identify(
        model="motor", log={"files": folder / "steps.csv"}, out=folder / "fit", report=False
    )
    result = wmrbatch.tune(
        system="motor", problem=fit.folder / "fit.yaml", out=folder / "pi", report=False, **settings
    )
    wmrbatch.export(result.folder)
    return result


def exported(run: Path, wanted: Callable[[float], float], holds: str = "speed") -> Law:
    """The controller of a run, following a speed or a position."""
    controller = runpy.run_path(str(run / "controller.py"))["Controller"]()

    def law(t: float, speed: float, angle: float) -> float:
        inputs = {"speed_meas": speed, "speed_ref": 0.0, f"{holds}_ref": wanted(t)}
        inputs |= {"position_meas": angle} if holds == "position" else {}
        return controller.step(**inputs)["command"]

    return law


def step_figures(t: Sequence[float], response: Any, target: float) -> tuple[float, float]:
    """When it last comes within 5%, between two samples, and the overshoot in percent."""
    off = np.abs(np.asarray(response) / target - 1)
    last = np.flatnonzero(off > 0.05)[-1]
    if last == len(off) - 1:
        return math.inf, 100 * max(max(response / target) - 1, 0)
    share = (off[last] - 0.05) / (off[last] - off[last + 1])
    return t[last] + share * (t[1] - t[0]), 100 * max(max(response / target) - 1, 0)


def open_loop_time(motor: Gearmotor) -> float:
    """To within 5% of the final speed."""
    run = motor.run(lambda *_: 128, 6.0)
    return step_figures(run.t, run.speed, run.speed.iloc[-1])[0]


def trial(motor: Gearmotor, run: Path) -> dict[str, float]:
    """A step to 40% of the top speed; the same with 25% less supply; and then a stop."""
    slow, target = open_loop_time(motor), 0.4 * motor.top_speed
    found = {"open loop [s]": slow}
    for name, supply in (("", motor.supply), ("weak: ", 0.75 * motor.supply)):
        own = dataclasses.replace(motor, supply=supply)
        response = own.run(exported(run, lambda t: target), 5 * slow)
        figures = step_figures(response.t, response.speed, target)
        found |= zip((f"{name}settling [s]", f"{name}overshoot [%]"), figures, strict=True)
    stop = motor.run(exported(run, lambda t: target * (t < 3 * slow)), 12 * slow)
    rest = stop[stop.t > 6 * slow]
    return found | {
        "at rest: PWM range": np.ptp(rest.pwm),
        "at rest: speed": rest.speed.abs().max(),
    }


def main() -> None:
    """Print the table of the manual."""
    rows = {}
    for name, motor in MOTORS.items():
        with tempfile.TemporaryDirectory() as folder:
            rows[name] = trial(motor, tuned(motor, Path(folder)).folder)
    print(pd.DataFrame(rows).round(3).to_string())


if __name__ == "__main__":
    main()
