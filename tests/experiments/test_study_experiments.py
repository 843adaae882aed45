"""The example studies at a small size, and the analysis of what they write."""

import importlib.util

import pytest
from folders import ROOT

from wmrbatch.cli import main

pytestmark = pytest.mark.long

EXPERIMENTS = ROOT / "experiments"


def test_the_studies_and_their_analysis(tmp_path, monkeypatch, capsys):
    studies = {
        "noise": [f"problem={EXPERIMENTS / 'noise_study.yaml'}"],
        "estimators": ["--config-dir", str(EXPERIMENTS), "--config-name", "dr_vs_ekf"],
        "surface": [
            f"problem={EXPERIMENTS / 'gain_surface.yaml'}",
            *(f"grid.controller.{gain}.count=4" for gain in ("ky", "ktheta")),
        ],
    }
    for name, study in studies.items():
        small = ("rollouts=64", "report=false", f"out={tmp_path / name}")
        assert main(["simulate", *study, *small]) == 0

    spec = importlib.util.spec_from_file_location("analysis", EXPERIMENTS / "analysis.py")
    analysis = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(analysis)
    noise = analysis.noise_growth(tmp_path / "noise")["mean"]
    assert noise[8.0] > 1.5 * noise[0.0]
    estimators = analysis.estimator_gap(tmp_path / "estimators")
    assert estimators.index.tolist() == [0.5, 1, 2]
    assert (estimators["dr - kf"] > estimators["± (95%)"]).all()
    surface = analysis.gain_surface(tmp_path / "surface")
    assert surface.columns.tolist() == pytest.approx([1, 10, 100, 1000])

    monkeypatch.setattr("sys.argv", ["analysis.py", str(tmp_path)])
    analysis.main()
    assert f"with {surface.min(axis=None):.4f} m" in capsys.readouterr().out
    assert (tmp_path / "analysis.png").read_bytes().startswith(b"\x89PNG")
