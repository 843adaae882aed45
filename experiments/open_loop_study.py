"""Circles and a spiral beside their closed forms, and how fast slip makes the heading drift.

python experiments/open_loop_study.py [--out outputs/open_loop_study] [--small]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wmrbatch

LEFT = "controller.speed_l"
EXACT = {"system": "open_loop", "rollouts": 1, "keep": 1, "noise_scale": 0}


def radius(config: dict, right: np.ndarray, left: np.ndarray) -> np.ndarray:
    """(L / 2) (u_r + u_l) / (u_r − u_l)."""
    return config["robot"]["base_diameter"] / 2 * (right + left) / (right - left)


def circles(ax: Axes) -> pd.DataFrame:
    """Constant wheel speeds, from one wheel at rest to nearly equal."""
    result = wmrbatch.simulate(**EXACT, grid={LEFT: [0, 10, 15, 20, 23]})
    table, right = result.rollouts[[LEFT, "turn_radius"]], result.config["controller"]["speed_r"]
    table = table.assign(formula=radius(result.config, right, table[LEFT]))
    angles = np.linspace(0, 2 * np.pi, 40)
    for (_, path), size in zip(result.trajectories.groupby("point"), table["formula"], strict=True):
        (drawn,) = ax.plot(path["x"], path["y"], color="#0072B2")
        (exact,) = ax.plot(size * np.sin(angles), size * (1 - np.cos(angles)), "k.", markersize=3)
    ax.legend([drawn, exact], ["simulated", "closed form"], loc="upper center", ncols=2)
    ax.set_ylim(-0.03, 0.8)
    ax.set(title="Circles", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return table


def spiral(path_ax: Axes, radius_ax: Axes) -> pd.DataFrame:
    """A ramp on the inner wheel. The motors' lag delays the radius by about their time constant."""
    ramp = {"speed_r": 60, "speed_l": 10, "acceleration_l": 5}
    result = wmrbatch.simulate(**EXACT, controller=ramp)
    path = result.trajectories
    table = path[["t"]].assign(
        radius=path["v"] / path["omega"],
        formula=radius(result.config, path["wheel_cmd_r"], path["wheel_cmd_l"]),
    )
    path_ax.plot(path["x"], path["y"], color="#0072B2")
    path_ax.set(title="Spiral", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    radius_ax.plot(table["t"], table["radius"], color="#0072B2", label="simulated")
    radius_ax.plot(table["t"], table["formula"], "k--", label="closed form")
    radius_ax.set(title="The spiral's radius", xlabel="time (s)", ylabel="radius (m)")
    radius_ax.legend()
    return table


def drift(ax: Axes, rollouts: int) -> pd.DataFrame:
    """Slip ε ~ U[−s, s] makes the heading a random walk: σ² = (r s / L)² (u_r² + u_l²) dt t / 3."""
    result = wmrbatch.simulate(system="open_loop", rollouts=rollouts, keep=rollouts)
    robot, speeds = result.config["robot"], result.config["controller"]
    spread = result.trajectories.groupby("t")["theta_error"].std()
    slips = robot["slip_r"] * speeds["speed_r"], robot["slip_l"] * speeds["speed_l"]
    per_step = robot["wheel_radius"] / robot["base_diameter"] * np.hypot(*slips) / np.sqrt(3)
    formula = per_step * np.sqrt(result.config["time_step"] * spread.index)
    ax.plot(spread, color="#0072B2", label=f"{rollouts} rollouts")
    ax.plot(spread.index, formula, "k--", label="closed form")
    ax.set(title="Drift from slip", xlabel="time (s)", ylabel="heading's standard deviation (rad)")
    ax.legend()
    return pd.DataFrame({"t": spread.index, "heading_std": spread.to_numpy(), "formula": formula})


def main(arguments: list[str] | None = None) -> None:
    """Write the figure and its three tables, and print their ends."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("outputs/open_loop_study"))
    parser.add_argument("--small", action="store_true", help="few rollouts of the drift")
    options = parser.parse_args(arguments)

    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(2, 2)
    tables = {
        "circles": circles(axes[0, 0]),
        "spiral": spiral(axes[0, 1], axes[1, 1]),
        "drift": drift(axes[1, 0], 128 if options.small else 1024),
    }
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "study.png", dpi=110)
    for name, table in tables.items():
        table.to_csv(options.out / f"{name}.csv", index=False)
        print(f"{name}\n{table.tail().to_string(index=False)}\n")
    print(f"The figure and the tables are in {options.out}")


if __name__ == "__main__":
    main()
