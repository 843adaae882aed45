"""Tuned pure pursuit, Nav2's default settings and the tuned pose law, on a robot in MuJoCo.

python experiments/hardware/pursuit.py [robots/warehouse.yaml] [--out FOLDER]
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from transfer import QUIET, exported
from wheeled_rig import PLAN, Robot

import wmrbatch
from wmrbatch.models.wheeled.pure_pursuit import NAV2_DEFAULTS

# Corners, in units of the robot's track.
ROUTES = {
    "tuned_on": [[16, 0], [16, 8], [24, 8], [30, 14]],
    "unseen": [[10, 0], [14, -6], [26, -6], [26, 4], [18, 4]],
}
FIGURES = ["cross_track_rmse", "cross_track_max", "lap_time", "arrived"]


class Timetabled:
    """Gives a controller that follows a timed plan its rows."""

    def __init__(self, controller: Any, plan: pd.DataFrame) -> None:
        self.controller, self.rows = controller, iter(plan[PLAN].to_dict("records"))

    def step(self, **sensors: float) -> dict[str, float]:
        return self.controller.step(**sensors, **next(self.rows))


def route(corners: list[list[int]], track: float) -> dict[str, Any]:
    """The settings of a route that ends facing along its last side."""
    *waypoints, goal = (track * np.array(corners, float)).tolist()
    dx, dy = np.subtract(goal, waypoints[-1])
    planner = {"type": "route", "waypoints": waypoints, "max_speed": 2 * track}
    return {"start": [0, 0, 0], "goal": [*goal, float(np.arctan2(dy, dx))], "planner": planner}


def compare(description: dict[str, Any], folder: Path, seeds: int = 4) -> Iterator[dict[str, Any]]:
    """Log, identify, tune both laws and export them, and then drive. A row for each case."""
    folder.mkdir(parents=True)
    robot, logs = Robot(description), [folder / f"log{seed}.csv" for seed in range(4)]
    for seed, log in enumerate(logs):
        robot.log(seed).to_csv(log, index=False)
    track = description["problem"]["robot"]["base_diameter"]
    for name, corners in ROUTES.items():
        problem = description["problem"] | route(corners, track)
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(problem))
    own, fit = folder / "tuned_on.yaml", folder / "fit/fit.yaml"
    wmrbatch.identify(log={"files": logs}, problem=own, out=fit.parent, report=False)
    for law in ("pure_pursuit", "pose_law"):
        wmrbatch.tune(problem=[own, fit], controller={"type": law}, out=folder / law, **QUIET)

    pursued = {"type": "pure_pursuit"}
    choices = {  # the defaults get the tuned wheel loops and estimator too
        "Nav2's defaults": ("pure_pursuit", pursued | NAV2_DEFAULTS),
        "tuned pursuit": ("pure_pursuit", pursued),
        "tuned pose law": ("pose_law", {}),
    }
    for case in ROUTES:
        for name, (law, controller) in choices.items():
            files, out = [folder / f"{case}.yaml", fit, folder / law / "best.yaml"], folder / "run"
            model = wmrbatch.simulate(
                problem=files, controller=controller, goal_tolerance=0.7 * track, rollouts=256,
                out=out / case / name, **QUIET,
            )  # fmt: skip
            plan = model.trajectories.query("rollout == 0")
            between = np.arange(0, len(plan), 0.02)
            path = np.column_stack([np.interp(between, plan.step, plan[x]) for x in PLAN[:3]])
            law_of = exported(out / case / name)
            laps = (
                robot.lap(Timetabled(law_of(), plan), path, plan.t.max(), 0.7 * track, seed)
                for seed in range(seeds)
            )
            predicted = model.rollouts[FIGURES[::2]].mean().add_prefix("predicted_")
            yield {"route": case, "law": name, **pd.DataFrame(laps).mean(), **predicted}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = Path(__file__).with_name("robots") / "warehouse.yaml"
    parser.add_argument("robot", nargs="?", type=Path, default=usual)
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the logs and runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch) / "robot"
        rows = list(compare(yaml.safe_load(arguments.robot.read_text()), folder))
    print(pd.DataFrame(rows).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
