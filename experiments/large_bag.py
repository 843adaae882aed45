"""The memory and time that `identify` needs for a 1 GB bag that is mostly images.

python experiments/large_bag.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import simulated_logs
from bags import Bag

IMAGES, IMAGE_BYTES = 1800, 600_000


def write(storage: str, path: Path) -> None:
    """A minute of wheels and poses at 50 Hz, and a camera at 30 Hz."""
    rng, bag = np.random.default_rng(0), Bag(storage)
    for row in simulated_logs.diffdrive(rng, samples=3000).itertuples():
        bag.joints(row.t, ["right_wheel", "left_wheel"], [], [row.wheel_r, row.wheel_l])
        bag.pose("/pose", "PoseStamped", row.t, row.x, row.y, row.theta)
    picture = rng.integers(256, size=IMAGE_BYTES, dtype=np.uint8)
    for number in range(IMAGES):
        bag.image(number / 30, picture)
    bag.write(path)


def main() -> None:
    """Print a line for each kind of bag. Each is written by a process of its own."""
    for storage in ("ros1", "sqlite3", "mcap"):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, __file__, storage, f"{folder}/drive.bag"], check=True)
            size = sum(x.stat().st_size for x in Path(folder).rglob("*") if x.is_file())
            settings = (
                f"log.files={folder}/drive.bag",
                "robot.wheel_radius=0.03",
                f"out={folder}/fit",
            )
            command, started = (
                [sys.executable, "-m", "wmrbatch", "identify", *settings],
                time.time(),
            )
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
            memory, seconds = usage.ru_maxrss / 1e3, time.time() - started
            print(
                f"{storage}: {size / 1e9:.2f} GB, {memory:.0f} MB, {seconds:.1f} s, status {status}"
            )


if __name__ == "__main__":
    write(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else main()
