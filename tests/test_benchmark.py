"""The benchmark runs, and its baselines agree with the engine. Nothing here is timed."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "experiments" / "benchmark.py"


def test_the_wheeled_baselines_agree_with_the_engine():
    command = [sys.executable, SCRIPT, "--small", "--rounds", "1", "--only", "wheeled"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    rows = [line.split("|") for line in done.stdout.splitlines() if "±" in line]
    means = [float(row[-2].split("±")[0]) for row in rows]
    assert len(means) == 4
    assert all(abs(mean - 0.546) < 0.03 for mean in means)  # wmr-simulator's own figure
