import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(sys.executable).with_name("wmrbatch")


def pytest_configure(config):
    # Tracing makes many objects, and the tests already run on every core.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    config.addinivalue_line("markers", "long: left out of `make test`, unless ALL=1")
    # Tests of a warning ask for it with pytest.warns, or read it from the run.
    config.addinivalue_line("filterwarnings", "ignore::wmrbatch.errors.RunWarning")
    config.addinivalue_line("filterwarnings", "error:.* could not be written")


@pytest.fixture(scope="session")
def cli():
    """Run the console script, as a user would."""

    def run(*arguments, cwd, env=None):
        return subprocess.run(
            [SCRIPT, *map(str, arguments)],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )

    return run
