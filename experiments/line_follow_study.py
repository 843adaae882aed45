"""How noise, initial error, saturation, the set-point and kd affect the line follower.

python experiments/line_follow_study.py [--out outputs/line_follow_study] [--small]
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wmrbatch

NOISE, START, FLOOR = "robot.noise_std", "start.y", "robot.min_voltage"
KP, KD = "controller.kp", "controller.kd"
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"


def simulate(**settings: Any) -> wmrbatch.Result:
    """A run of the line follower that keeps no trajectory unless asked to."""
    return wmrbatch.simulate(**{"system": "line_follow", "keep": 0, **settings})


def cases(rollouts: int) -> pd.DataFrame:
    """Noise × initial error × saturation, which comes sooner the higher the lowest voltage is."""
    grid = {NOISE: [0, 0.0025, 0.05], START: [0.1, 2, 5], FLOOR: [-6, 3, 5]}
    table = simulate(grid=grid, rollouts=rollouts).rollouts
    columns = ["converged", "convergence_time", "saturation_share", "final_error"]
    return table.groupby([FLOOR, START, NOISE])[columns].mean().reset_index()


def draw_cases(ax: Axes, table: pd.DataFrame) -> None:
    """Mean convergence time, in a group of bars for each voltage range and start."""
    times = table.pivot(index=[FLOOR, START], columns=NOISE, values="convergence_time")
    places = np.arange(len(times))
    for shift, noise, colour in zip((-0.27, 0, 0.27), times, (GREEN, BLUE, ORANGE), strict=True):
        ax.bar(places + shift, times[noise], 0.27, color=colour, label=f"noise {100 * noise:g} %")
    ax.set_xticks(places, [f"{y:g} m\n{low:g} V" for low, y in times.index])
    ax.set(
        title="Noise, initial error and saturation",
        xlabel="start's distance from the line; lowest voltage",
        ylabel="convergence time (s); 50 = never",
    )
    ax.legend()


def set_points(ax: Axes) -> pd.DataFrame:
    """The noise-free approach under each set-point law."""
    grid = {"controller.set_point": ["tanh", "atan"], START: [0.5, 2, 5]}
    result = simulate(grid=grid, rollouts=1, keep=1, noise_scale=0)
    for point, law, start in result.rollouts[["point", *grid]].itertuples(index=False):
        path = result.trajectories.query(f"point == {point} and x < 5")
        colour = BLUE if law == "tanh" else ORANGE
        ax.plot(path["x"], path["y"], color=colour, label=law if start == 5 else None)
    ax.set(title="Heading set-point", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    ax.legend()
    return result.rollouts[[*grid, "convergence_time"]]


def kd_sweep(ax: Axes, size: int) -> pd.DataFrame:
    """The largest kd that converges at each kp, beside kd < dt (2 − kp − ki dt / 2) / 2."""
    grid = {KP: [0.5, 1.0, 1.5], KD: np.linspace(0, 0.1, size).tolist()}
    with warnings.catch_warnings(action="ignore", category=wmrbatch.RunWarning):  # of instability
        result = simulate(grid=grid, rollouts=1, noise_scale=0)
    dt, ki = result.config["time_step"], result.config["controller"]["ki"]
    limits = []
    for (kp, sweep), colour in zip(result.rollouts.groupby(KP), (BLUE, ORANGE, GREEN), strict=True):
        formula = dt * (2 - kp - ki * dt / 2) / 2
        ax.plot(sweep[KD], sweep["convergence_time"], color=colour, label=f"kp = {kp:g}")
        ax.axvline(formula, color=colour, linestyle="--")
        found = sweep.loc[sweep["converged"], KD].max()
        limits.append({"kp": kp, "formula": formula, "largest_kd_that_converges": found})
    ax.plot([], "k--", label="dt (2 − kp − ki dt / 2) / 2")
    ax.set(title="Derivative gain", xlabel="kd (s)", ylabel="convergence time (s); 50 = never")
    ax.set_ylim(0, 62)
    ax.legend(loc="upper center", ncols=2, framealpha=1)
    return pd.DataFrame(limits)


def main(arguments: list[str] | None = None) -> None:
    """Write the figure and its three tables, and print those."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("outputs/line_follow_study"))
    parser.add_argument("--small", action="store_true", help="few rollouts, for a quick look")
    options = parser.parse_args(arguments)

    figure = Figure(figsize=(15, 4.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=(1.4, 0.9, 1.1))
    tables = {
        "cases": cases(8 if options.small else 1024),
        "set_points": set_points(middle),
        "kd_limit": kd_sweep(right, 41 if options.small else 401),
    }
    draw_cases(left, tables["cases"])
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "study.png", dpi=110)
    for name, table in tables.items():
        table.to_csv(options.out / f"{name}.csv", index=False)
        print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n")
    print(f"The figure and the tables are in {options.out}")


if __name__ == "__main__":
    main()
