"""A real local Ray, on loopback only and with usage reporting off, in a process of its own."""

import json
import os
import subprocess
import sys
import types
from unittest import mock

import pytest

from wmrbatch.engine import ray_backend

pytestmark = pytest.mark.long

pytest.importorskip("ray")

SCRIPT = """
import json, os, signal
import numpy as np
import wmrbatch
from wmrbatch.engine import ray_backend
from wmrbatch.engine.batch import Engine
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.monte_carlo.settings import RunSettings

ray_backend.cores = lambda: 2

def same(command, table, **settings):
    local, spread = (command(backend=name, **settings).table(table) for name in ("local", "ray"))
    timeless = [name for name in local if "time" not in name and "seconds" not in name]
    return len(local) > 0 and local[timeless].equals(spread[timeless])

found = {
    "rollouts": same(wmrbatch.simulate, "rollouts", rollouts=20_000),
    "trajectories": same(wmrbatch.simulate, "trajectories", rollouts=8),
    "trials": same(wmrbatch.tune, "trials", rollouts=32, tune={"trials": 48}),
}

import ray
import psutil  # Ray brings its own

killed = []

def kill_a_busy_worker(done):
    for child in psutil.Process().children(recursive=True):
        if not killed and " ".join(child.cmdline()).startswith("ray::_run"):
            os.kill(child.pid, signal.SIGKILL)
            killed.append(child.pid)

problem = resolve(Request("simulate", {}), RunSettings).problem
rollouts = np.arange(150_000)
spread = Engine(backend=ray_backend.ray_backend()).metrics(
    problem, 0, rollouts, progress=kill_a_busy_worker
)
local = Engine().metrics(problem, 0, rollouts)
found["after a kill"] = all(np.array_equal(spread[name], local[name]) for name in local)

children = psutil.Process().children(recursive=True)
sockets = [x for child in children if child.is_running() for x in child.net_connections()]
print(json.dumps({
    "same": found,
    "killed": len(killed),
    "workers": ray_backend.ray_backend().workers,
    "addresses": sorted({end.ip for x in sockets for end in (x.laddr, x.raddr) if end}),
    "api server": any("dashboard.py" in " ".join(child.cmdline()) for child in children),
}))
"""


def test_ray_gives_the_local_tables_even_when_a_worker_is_killed(monkeypatch, tmp_path):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, timeout=800
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    assert found["same"] == dict.fromkeys(
        ("rollouts", "trajectories", "trials", "after a kill"), True
    )
    assert (found["workers"], found["killed"], found["api server"]) == (2, 1, False)
    assert found["addresses"]
    assert set(found["addresses"]) <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}


@pytest.mark.parametrize("address", ["", " ", "local"])
def test_an_empty_address_starts_on_loopback(monkeypatch, address):
    """With a stand-in for Ray, which is never started."""
    seen, ray = [], mock.Mock(**{"is_initialized.return_value": False})
    private = types.SimpleNamespace(node=mock.Mock(), ray_constants=mock.Mock())
    ray.init.side_effect = lambda *given, **_: seen.append(
        (given, private.ray_constants.ENABLE_RAY_CLUSTER, os.environ["RAY_USAGE_STATS_ENABLED"])
    )
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setitem(sys.modules, "ray._private", private)
    monkeypatch.setenv("RAY_ADDRESS", address)
    ray_backend.ray_backend()
    assert seen == [(("local",), False, "0")]
