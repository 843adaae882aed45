"""Do gains that were tuned from a robot's logs work on that robot? It is simulated in MuJoCo.

python experiments/hardware/transfer.py [robots/desk.yaml …] [--masses 0.1 3 100] [--out FOLDER]
"""

import argparse
import runpy
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from made_up import made_up
from wheeled_rig import Robot

import wmrbatch

OWNERS_FILTER = {
    "noise_pos": 0.01,
    "noise_angle": 0.03,
    "proc_pos_std": 0.002,
    "proc_theta_std": 0.01,
}
QUIET = {"report": False, "keep": 1}


def exported(run: Path) -> type:
    """The class that `export format=python` writes."""
    wmrbatch.export(run, format="python")
    return runpy.run_path(str(run / "controller.py"))["Controller"]


def transfer(description: dict[str, Any], folder: Path, seeds: int = 4) -> Iterator[dict[str, Any]]:
    """Log, identify, tune and export with default settings, and then drive. A row for each case."""
    folder.mkdir(parents=True)
    logs = [folder / f"log{seed}.csv" for seed in range(4)]
    for seed, log in enumerate(logs):
        Robot(description).log(seed).to_csv(log, index=False)
    for name, path in description["paths"].items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(description["problem"] | path))
    own, fit, best = (folder / x for x in ("tuned_on.yaml", "fit/fit.yaml", "tuned/best.yaml"))
    wmrbatch.identify(log={"files": logs}, problem=own, out=fit.parent, report=False)
    wmrbatch.tune(problem=[own, fit], out=best.parent, **QUIET)
    wmrbatch.simulate(
        problem=own, estimator=OWNERS_FILTER, out=folder / "start", rollouts=1, **QUIET
    )
    controllers = {name: exported(folder / name) for name in ("start", "tuned")}

    # The starting controller on the fitted plant: it believes what its owner does.
    beliefs = {x: description["problem"]["robot"][x] for x in ("wheel_radius", "base_diameter")}
    beliefs |= {"compensate": False, "wheel_radius_multiplier_r": 1, "wheel_radius_multiplier_l": 1}
    fitted = yaml.safe_load(fit.read_text())["estimator"]
    sensor = {x: fitted[x] for x in ("noise_pos", "noise_angle") if x in fitted}
    for case, path in (("tuned_on", "tuned_on"), ("unseen", "unseen"), ("bad_day", "unseen")):
        files, row = [folder / f"{path}.yaml", fit], {"robot": folder.name, "case": case}
        models = {
            "start": {"problem": files, "robot": sensor, "estimator": beliefs | OWNERS_FILTER},
            "tuned": {"problem": [*files, best]},
        }
        robot = Robot(description, bad_day=case == "bad_day")
        for name, settings in models.items():
            model = wmrbatch.simulate(**settings, rollouts=256, **QUIET)
            plan = model.trajectories.query("rollout == 0")
            found = pd.DataFrame(
                robot.track(controllers[name](), plan, x) for x in range(seeds)
            ).mean()
            row[f"{name}_mm"] = 1000 * found.position_rmse
            if case != "bad_day":
                row[f"{name}_predicted"] = 1000 * float(model.rollouts.position_rmse.mean())
        yield row | {"jitter_percent": 100 * found.jitter}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robots", nargs="*", type=Path, help="by default those in robots/")
    parser.add_argument("--masses", nargs="*", type=float, default=[], help="make up robots, in kg")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the logs and runs")
    arguments = parser.parse_args()
    usual = [] if arguments.masses else sorted(Path(__file__).with_name("robots").glob("*.yaml"))
    robots = {x.stem: yaml.safe_load(x.read_text()) for x in arguments.robots or usual}
    robots |= {f"{mass:g} kg": made_up(mass, round(1000 * mass)) for mass in arguments.masses}
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch)
        rows = [row for name, x in robots.items() for row in transfer(x, folder / name)]
    print(pd.DataFrame(rows).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
