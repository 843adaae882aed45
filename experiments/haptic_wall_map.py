"""Map the stiffness and damping at which the virtual wall stays quiet, with and without a delay.

    python experiments/haptic_wall_map.py [--out outputs/haptic_wall_map] [--small]

The masses, the friction and the hand are assumed.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import wmrbatch
from wmrbatch import fivebar

STIFFNESS, DAMPING = "controller.stiffness", "controller.damping"
CASES: dict[str, dict[str, Any]] = {
    "Exact sensors, no Coulomb friction": {
        "robot": {"coulomb_friction": 0, "encoder_counts": None},
        "noise_scale": 0,
    },
    "The default device": {},
    "One step of delay": {"robot.delay_steps": 1},
}


def chart(settings: dict[str, Any], size: int, rollouts: int) -> tuple[pd.DataFrame, dict]:
    """The worst chatter at each stiffness and damping, and the run's configuration."""
    grid = {
        STIFFNESS: np.geomspace(50, 20_000, size).tolist(),
        DAMPING: np.linspace(0, 60, size).tolist(),
    }
    result = wmrbatch.simulate(
        system="haptic_wall", grid=grid, rollouts=rollouts, keep=0, **settings
    )
    cells = result.rollouts.groupby([STIFFNESS, DAMPING])
    return cells.agg({"chatter": "max", "quiet": "all"}).reset_index(), result.config


def physical_damping(config: dict) -> float:
    """The damping along the wall's normal at the tip, in N·s/m: the joints' and the hand's."""
    angle = config["wall"]["angle"]
    pose = fivebar.inverse(*config["wall"]["point"])
    levers = np.array(fivebar.joint_torques(*pose, np.cos(angle), np.sin(angle)))
    return config["robot"]["viscous_friction"] / (levers @ levers) + config["hand"]["damping"]


def draw(ax: Axes, cells: pd.DataFrame, config: dict) -> Any:
    """Chatter as a heat map, with the edge of the quiet region and the low-frequency limit."""
    chatter, quiet = (
        cells.pivot(index=STIFFNESS, columns=DAMPING, values=name) for name in ("chatter", "quiet")
    )
    damping, stiffness = chatter.columns.to_numpy(), chatter.index.to_numpy()
    speeds = np.clip(1000 * chatter, 0.01, 300)
    mesh = ax.pcolormesh(damping, stiffness, speeds, norm=LogNorm(0.01, 300), cmap="cividis")
    ax.contour(damping, stiffness, quiet.astype(float), [0.5], colors="white")
    ax.plot([], color="white", label="edge of the quiet region (1 mm/s)")
    lag = (config["robot"]["delay_steps"] + 0.5) * config["time_step"]
    limit = (physical_damping(config) + damping) / lag
    ax.plot(
        damping,
        limit,
        "--",
        color="#D55E00",
        label="low-frequency limit: K · (delay + T/2) = physical damping + B",
    )
    ax.set(yscale="log", ylim=stiffness[[0, -1]], xlim=damping[[0, -1]], xlabel="damping B (N·s/m)")
    return mesh


def main(arguments: list[str] | None = None) -> None:
    """Write the map and its table, and print the stiffest quiet wall of each case."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("outputs/haptic_wall_map"))
    parser.add_argument("--small", action="store_true", help="a coarse grid, for a quick look")
    options = parser.parse_args(arguments)
    size, rollouts = (8, 2) if options.small else (61, 8)

    figure = Figure(figsize=(13, 5), layout="constrained")
    axes, tables = figure.subplots(1, len(CASES), sharey=True), []
    for ax, (case, settings) in zip(axes, CASES.items(), strict=True):
        cells, config = chart(settings, size, rollouts)
        mesh = draw(ax, cells, config)
        ax.set_title(case)
        tables.append(cells.assign(case=case))
        best = cells[cells["quiet"]].sort_values([STIFFNESS, DAMPING], ascending=[False, True])
        stiffness, damping = best.iloc[0][[STIFFNESS, DAMPING]]
        print(f"{case}: quiet up to {stiffness:.0f} N/m, with damping {damping:.0f} N·s/m")
    axes[0].set_ylabel("stiffness K (N/m)")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, facecolor="0.75")
    figure.colorbar(mesh, ax=axes, label="worst chatter (mm/s)", extend="both")
    figure.suptitle("Where the virtual wall stays quiet (masses, friction and hand are assumed)")

    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "map.png", dpi=110)
    pd.concat(tables).to_csv(options.out / "map.csv", index=False)
    print(f"The masses, the friction and the hand are assumed. The map is in {options.out}")


if __name__ == "__main__":
    main()
