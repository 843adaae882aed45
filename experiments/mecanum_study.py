"""Where the mecanum robot ends up under each controller, and how much of that comes from turning.

    python experiments/mecanum_study.py [--out outputs/mecanum_study] [--small]

The route, the slip, the sensor noise and the battery's spread are assumed.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wmrbatch

CONTROLLERS = {
    "open loop, one factor": {"type": "open_loop", "calibration": "factor"},
    "open loop, whole curve": {"type": "open_loop", "calibration": "curve"},
    "closed loop": {"type": "closed_loop", "calibration": "curve"},
}
PACES = {
    "0.13 m/s": {"speed": 0.13, "turn_rate": 1.04},  # where the one factor was measured
    "0.23 m/s": {"speed": 0.23, "turn_rate": 1.65},
}
BATTERY = {"robot.battery": {"std": 0.02}}


def end_points(settings: dict[str, Any], rollouts: int) -> pd.DataFrame:
    """Each rollout's miss as a complex number, and the part of it that wrong headings caused.

    Laying every step of the true motion along the planned heading gives the end point of a robot
    that turns perfectly. In closed loop nothing is planned, so that part is left out.
    """
    result = wmrbatch.simulate(
        system="mecanum", rollouts=rollouts, keep=rollouts, vary=BATTERY, **settings
    )
    rows = result.trajectories
    place = (rows["x"] + 1j * rows["y"]).to_numpy().reshape(rollouts, -1)
    ends = pd.DataFrame({"miss": place[:, -1] - complex(*result.config["goal"][:2])})
    ends["waypoint_error"] = result.rollouts["waypoint_error"]
    if settings["controller"]["type"] == "open_loop":
        late = result.config["robot"]["delay_steps"]  # the plan as the motors get it
        planned = rows.groupby("rollout")["theta_ref"].shift(late).bfill()
        error = (rows["theta"] - planned).to_numpy().reshape(rollouts, -1)[:, :-1]
        ends["from_turning"] = (np.diff(place) * (1 - np.exp(-1j * error))).sum(axis=1)
    return ends


def summarise(ends: pd.DataFrame) -> dict[str, float]:
    """Distances in metres. The scatter is the RMS distance from the mean end point."""
    miss = ends["miss"].to_numpy()
    found = {"mean_error": abs(miss).mean(), "bias": abs(miss.mean()), "scatter": miss.std()}
    found["worst_waypoint_error"] = ends["waypoint_error"].mean()
    if "from_turning" in ends:
        rest = miss - ends["from_turning"].to_numpy()
        found["mean_error_if_turns_were_exact"] = abs(rest).mean()
        found["scatter_if_turns_were_exact"] = rest.std()
        found["share_of_variance_from_turning"] = 1 - rest.var() / miss.var()
    return found


def draw(ax: Axes, ends: pd.DataFrame) -> None:
    """The end points around the goal."""
    miss = ends["miss"].to_numpy()
    ax.plot(miss.real, miss.imag, ".", color="#0072B2", alpha=0.5, label="end points")
    if "from_turning" in ends:
        rest = miss - ends["from_turning"].to_numpy()
        ax.plot(rest.real, rest.imag, ".", color="#E69F00", alpha=0.5, label="with exact headings")
    ax.plot(0, 0, "k+", markersize=12, label="goal")
    ax.set_aspect("equal")


def main(arguments: list[str] | None = None) -> None:
    """Write the figure and its table, and print that."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("outputs/mecanum_study"))
    parser.add_argument("--small", action="store_true", help="32 rollouts a case, and not 512")
    options = parser.parse_args(arguments)

    figure = Figure(figsize=(13, 8), layout="compressed")
    axes, rows = figure.subplots(len(PACES), len(CONTROLLERS), sharex=True, sharey=True), []
    for ax, (pace, name) in zip(axes.flat, itertools.product(PACES, CONTROLLERS), strict=True):
        settings = {"controller": CONTROLLERS[name], "planner": PACES[pace]}
        ends = end_points(settings, 32 if options.small else 512)
        rows.append({"pace": pace, "controller": name, **summarise(ends)})
        draw(ax, ends)
        ax.set_title(f"{name}, {pace}: {100 * rows[-1]['mean_error']:.1f} cm off")
    axes[0, 0].legend()
    figure.supxlabel("x from the goal (m)")
    figure.supylabel("y from the goal (m)")
    figure.suptitle("End points (route, slip, sensor noise and battery spread are assumed)")

    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "study.png", dpi=110)
    table = pd.DataFrame(rows).set_index(["pace", "controller"])
    table.to_csv(options.out / "scatter.csv")
    print(table.T.to_string(float_format="{:.3f}".format, na_rep=""))
    print(f"\nThe noise figures are assumed. The figure and the table are in {options.out}")


if __name__ == "__main__":
    main()
