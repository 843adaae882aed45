"""Analyse the three example studies with pandas, and draw them in one figure.

Run the commands at the top of noise_study.yaml, dr_vs_ekf.yaml and gain_surface.yaml, and then:

    python experiments/analysis.py outputs/studies
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import stats

import wmrbatch

METRIC = "position_rmse"
LABEL = "position RMSE (m)"


def noise_growth(folder: Path) -> pd.DataFrame:
    """The summary already has a row per grid point and metric."""
    summary = wmrbatch.load(folder).summary.query("metric == @METRIC")
    return summary.set_index("noise_scale")[["mean", "p05", "p95", "diverged"]]


def estimator_gap(folder: Path) -> pd.DataFrame:
    """Jobs with one seed meet the same noise, so their rollouts can be compared in pairs."""
    rollouts = wmrbatch.load(folder).rollouts
    pairs = rollouts.pivot(
        index=["noise_scale", "rollout"], columns="estimator.type", values=METRIC
    )
    gap = (pairs["dr"] - pairs["kf"]).groupby("noise_scale")
    table = pairs.groupby("noise_scale").mean().rename_axis(columns=None)
    table["dr - kf"] = gap.mean()
    table["± (95%)"] = stats.t.ppf(0.975, gap.count() - 1) * gap.sem()
    return table


def gain_surface(folder: Path) -> pd.DataFrame:
    """The mean error, with a row per heading gain and a column per lateral gain."""
    summary = wmrbatch.load(folder).summary.query("metric == @METRIC")
    return summary.pivot(index="controller.ktheta", columns="controller.ky", values="mean")


def draw_noise(axes: Axes, noise: pd.DataFrame) -> None:
    axes.fill_between(noise.index, noise["p05"], noise["p95"], alpha=0.25, label="5% to 95%")
    axes.plot(noise["mean"], "o-", label="mean")
    axes.set(title="As noise grows", xlabel="noise_scale", ylabel=LABEL, ylim=(0, None))
    axes.legend()


def draw_estimators(axes: Axes, estimators: pd.DataFrame) -> None:
    axes.plot(estimators["dr"], "s-", label="dead reckoning")
    axes.plot(estimators["kf"], "o-", label="EKF")
    axes.set(title="Estimators", xlabel="noise_scale", ylabel=LABEL, ylim=(0, None))
    axes.legend()


def draw_surface(axes: Axes, surface: pd.DataFrame) -> None:
    mesh = axes.pcolormesh(surface.columns, surface.index, surface, norm=LogNorm())
    axes.set(title="Pose gains", xlabel="ky (1/m²)", ylabel="ktheta (1/s)")
    axes.set(xscale="log", yscale="log")
    axes.figure.colorbar(mesh, label=LABEL)


def main() -> None:
    parser = argparse.ArgumentParser(description="Analyse the three example studies.")
    parser.add_argument("folder", type=Path, help="holds noise, estimators and surface")
    folder = parser.parse_args().folder

    noise = noise_growth(folder / "noise")
    estimators = estimator_gap(folder / "estimators")
    surface = gain_surface(folder / "surface")
    ktheta, ky = surface.stack().idxmin()
    print(f"{LABEL} as noise grows\n{noise.round(4)}\n")
    print(f"{LABEL} by estimator\n{estimators.round(4)}\n")
    print(f"Best gains: ky={ky:.3g} ktheta={ktheta:.3g}, with {surface.loc[ktheta, ky]:.4f} m")

    figure = Figure(figsize=(13, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    draw_noise(left, noise)
    draw_estimators(middle, estimators)
    draw_surface(right, surface)
    figure.savefig(folder / "analysis.png", dpi=120)
    print(f"Wrote {folder / 'analysis.png'}")


if __name__ == "__main__":
    main()
