"""Drive to one pose from a ring of starts, and map the gains that converge.

python experiments/go_to_pose_study.py [--out outputs/go_to_pose_study] [--small]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wmrbatch

ALPHA, BETA = "controller.k_alpha", "controller.k_beta"
GOAL = [0.0, 0.0, np.pi / 2]
METRICS = ["converged", "convergence_time", "final_error", "final_heading_error", "path_length"]


def ring(ax: Axes, starts: int, rollouts: int) -> pd.DataFrame:
    """Noisy runs from 2 m away, facing along +x: those right of the goal have it behind them."""
    rows, labels = [], {True: "in reverse", False: "forwards"}
    for bearing in (np.arange(starts) + 0.5) * 2 * np.pi / starts:
        x, y = 2 * np.cos(bearing), 2 * np.sin(bearing)
        result = wmrbatch.simulate(
            system="go_to_pose", start=[x, y, 0], goal=GOAL, rollouts=rollouts, keep=1
        )
        path = result.trajectories
        reverse = bool(path["wheel_cmd_r"][0] + path["wheel_cmd_l"][0] < 0)
        colour = "#D55E00" if reverse else "#0072B2"
        ax.plot(path["x"], path["y"], color=colour, label=labels.pop(reverse, None))
        ax.arrow(x, y, 0.15, 0, width=0.015, color=colour)
        means = result.rollouts[METRICS].mean()
        rows.append({"bearing_deg": np.degrees(bearing), "reverse": reverse, **means})
    ax.arrow(0, 0, 0, 0.25, width=0.025, color="black", zorder=3, label="goal")
    ax.set(title="A ring of starts", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    ax.set_ylim(-2.2, 2.6)
    ax.legend(loc="upper center", ncols=3)
    return pd.DataFrame(rows)


def gain_map(ax: Axes, size: int) -> pd.DataFrame:
    """The noise-free convergence time, beside the stability conditions.

    With a small positive k_beta the robot arrives facing the wrong way, and parking turns it round.
    """
    grid = {ALPHA: np.linspace(0.05, 3, size).tolist(), BETA: np.linspace(-2, 1, size).tolist()}
    with warnings.catch_warnings(action="ignore", category=wmrbatch.RunWarning):  # of instability
        result = wmrbatch.simulate(
            system="go_to_pose", grid=grid, rollouts=1, keep=0, noise_scale=0
        )
    cells, k_rho = result.rollouts, result.config["controller"]["k_rho"]
    times = cells.pivot(index=BETA, columns=ALPHA, values="convergence_time")
    mesh = ax.pcolormesh(times.columns, times.index, times, cmap="cividis_r")
    ax.figure.colorbar(mesh, ax=ax, label="convergence time (s); 20 = never")
    ax.plot([k_rho, k_rho, 3], [-2, 0, 0], color="#D55E00", label="k_alpha > k_rho, k_beta < 0")
    ax.set(title=f"Gains, at k_rho = {k_rho:g}", xlabel="k_alpha (1/s)", ylabel="k_beta (1/s)")
    ax.legend(loc="upper right")
    return cells[[ALPHA, BETA, *METRICS]].assign(stable=(cells[ALPHA] > k_rho) & (cells[BETA] < 0))


def main(arguments: list[str] | None = None) -> None:
    """Write the figure and its two tables, and print what they show."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("outputs/go_to_pose_study"))
    parser.add_argument("--small", action="store_true", help="four starts and a coarse grid")
    options = parser.parse_args(arguments)
    starts, rollouts, size = (4, 8, 8) if options.small else (16, 256, 60)

    figure = Figure(figsize=(12, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    around, gains = ring(left, starts, rollouts), gain_map(right, size)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "study.png", dpi=110)
    around.to_csv(options.out / "ring.csv", index=False)
    gains.to_csv(options.out / "gains.csv", index=False)
    for table in (around.set_index("bearing_deg"), gains.groupby("stable")[METRICS].mean()):
        print(table.to_string(float_format="{:.3g}".format), end="\n\n")
    print(f"The figure and the tables are in {options.out}")


if __name__ == "__main__":
    main()
