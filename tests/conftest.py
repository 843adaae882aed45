import gc
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

SCRIPT = Path(sys.executable).with_name("wmrbatch")
# XLA compiles in half the time with these. Versions differ in their flags, and abort on others.
QUICK_XLA = (
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
)


def pytest_configure(config):
    # Tracing makes many objects, and the tests already run on every core.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if metadata.version("jaxlib").startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", QUICK_XLA)
    config.addinivalue_line("markers", "long: left out of `make test`, unless ALL=1")
    # Tests of a warning ask for it with pytest.warns, or read it from the run.
    config.addinivalue_line("filterwarnings", "ignore::wmrbatch.errors.RunWarning")
    config.addinivalue_line("filterwarnings", "error:.* could not be written")


def pytest_collection_finish():
    gc.freeze()  # the imports


def pytest_sessionfinish():
    gc.freeze()  # or pytest searches every cached tracing, several times over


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
