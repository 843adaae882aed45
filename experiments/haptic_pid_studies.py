"""The three PID studies of P. Mponitsis's thesis (kp, kd and ki), with its five plots each.

    python experiments/haptic_pid_studies.py [--out outputs/haptic_pid_studies] [--small]

The thesis ran them on hardware. Here the masses and friction are assumed.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import wmrbatch

COLOURS = ("#0072B2", "#E69F00", "#009E73")
DEGREES = 180 / np.pi


class Study(NamedTuple):
    """One gain at three values, with the others fixed."""

    gain: str
    values: tuple[float, float, float]
    fixed: dict[str, float]
    shown: float  # s of the run that are worth drawing
    finding: str


class Plot(NamedTuple):
    """A pair of signals, drawn solid and dashed."""

    title: str
    unit: str
    scale: float
    signals: tuple[str, str]
    targets: tuple[str, ...] = ()


STUDIES = (
    Study("kp", (0.01, 0.03, 0.05), {"ki": 0, "kd": 0.005}, 1.5, "more kp leaves less error"),
    Study("kd", (0, 0.005, 0.016), {"kp": 0.1, "ki": 0}, 1.5, "kd damps, then slows"),
    Study("ki", (0, 0.002, 0.01), {"kp": 0.05, "kd": 0.01}, 20, "ki removes the residual error"),
)
PLOTS = (
    Plot("Tip error", "mm", 1000, ("y_error", "x_error")),
    Plot("Joint error", "°", DEGREES, ("q1_error", "q2_error")),
    Plot("Tip position", "mm", 1000, ("y", "x"), ("y_ref", "x_ref")),
    Plot("Joint angle", "°", DEGREES, ("q1", "q2"), ("q1_ref", "q2_ref")),
    Plot("Joint velocity", "°/s", DEGREES, ("dq1", "dq2")),
)


def run(study: Study) -> wmrbatch.Result:
    """One noise-free rollout for each value of the gain."""
    grid = {name: [value] for name, value in study.fixed.items()} | {study.gain: [*study.values]}
    gains = {f"controller.{name}": grid[name] for name in ("kp", "ki", "kd")}
    return wmrbatch.simulate(system="haptic", grid=gains, noise_scale=0, rollouts=1, keep=1)


def findings(study: Study, result: wmrbatch.Result) -> pd.DataFrame:
    """What the thesis reads off joint 1, a row per value of the gain."""
    rows = []
    for point, trajectory in result.trajectories.groupby("point"):
        error = DEGREES * trajectory["q1_error"].to_numpy()
        gains = {**study.fixed, study.gain: study.values[point]}
        rows.append(
            {
                "study": study.gain,
                **{name: gains[name] for name in ("kp", "ki", "kd")},
                "final_error_deg": abs(error[-1]),
                "overshoot_deg": max(error.max(), 0.0),
                "within_10_deg_s": trajectory["t"][abs(error) < 10].min(),
                "singular": result.rollouts["singular"].iloc[point],
            }
        )
    return pd.DataFrame(rows)


def draw(study: Study, result: wmrbatch.Result) -> Figure:
    """The five plots, with the legend in the sixth place."""
    figure = Figure(figsize=(13, 7), layout="constrained")
    *axes, key = figure.subplots(2, 3).flat
    shown = result.trajectories[result.trajectories["t"] <= study.shown]
    for ax, plot in zip(axes, PLOTS, strict=True):
        for point, trajectory in shown.groupby("point"):
            for signal, style in zip(plot.signals, ("-", "--"), strict=True):
                values = plot.scale * trajectory[signal]
                ax.plot(trajectory["t"], values, style, color=COLOURS[point])
        for target in plot.targets:
            ax.axhline(plot.scale * shown[target].iloc[0], color="black", linestyle=":")
        ax.set(xlabel="Time (s)", ylabel=f"{plot.title} ({plot.unit})", xlim=(0, study.shown))
        ax.grid(alpha=0.3)

    for point, value in enumerate(study.values):
        note = " (passes a singular pose)" if result.rollouts["singular"].iloc[point] else ""
        key.plot([], color=COLOURS[point], label=f"{study.gain} = {value:g}{note}")
    for style, label in {"-": "y, or joint 1", "--": "x, or joint 2", ":": "target"}.items():
        key.plot([], style, color="black", label=label)
    key.legend(loc="center", frameon=False, title="Masses and friction are assumed.")
    key.axis("off")
    fixed = ", ".join(f"{name} = {value:g}" for name, value in study.fixed.items())
    figure.suptitle(f"The {study.gain} study ({fixed}): {study.finding}")
    return figure


def main(arguments: list[str] | None = None) -> None:
    """Write a figure per study and the table of findings."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("outputs/haptic_pid_studies"))
    parser.add_argument("--small", action="store_true", help="draw only the first study")
    options = parser.parse_args(arguments)

    options.out.mkdir(parents=True, exist_ok=True)
    results = [(study, run(study)) for study in STUDIES]
    for study, result in results[: 1 if options.small else None]:
        draw(study, result).savefig(options.out / f"{study.gain}.png", dpi=110)
    table = pd.concat([findings(study, result) for study, result in results])
    table.to_csv(options.out / "findings.csv", index=False)
    print(table.round(3).to_string(index=False, na_rep="never"))
    print(f"Masses and friction are assumed. Figures are in {options.out}")


if __name__ == "__main__":
    main()
