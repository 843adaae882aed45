"""From logs to a working controller, on a robot that shares no equations with the package."""

import importlib

import pandas as pd
import pytest
import yaml
from folders import ROOT

pytestmark = pytest.mark.long

HARDWARE = ROOT / "experiments" / "hardware"


def test_default_gains_work_on_the_desk_robot(tmp_path, monkeypatch):
    pytest.importorskip("mujoco")
    monkeypatch.syspath_prepend(HARDWARE)
    robot = yaml.safe_load((HARDWARE / "robots/desk.yaml").read_text())
    rows = pd.DataFrame(importlib.import_module("transfer").transfer(robot, tmp_path / "desk", 1))
    assert (rows.tuned_mm < [2.5, 2.5, 10]).all() and (rows.jitter_percent < 4).all()
    assert (rows.tuned_predicted / rows.tuned_mm).head(2).between(1 / 1.5, 1.5).all()
    assert (rows.start_predicted / rows.start_mm).head(2).between(0.75, 1.25).all()
