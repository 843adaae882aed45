"""Imports point one way."""

import ast
import re

import pytest
from folders import ROOT

PACKAGE = ROOT / "wmrbatch"
BASE = {"errors", "text_file", "conf"}
LOOPS = {"core", "models", "systems", "engine"}
MAY_IMPORT = {
    "errors": set(),
    "conf": set(),
    "text_file": {"errors"},
    "core": {"errors"},
    "engine": {"errors", "core"},
    "models": {"errors", "core"},
    "systems": {"errors", "core", "models"},
    "logs": BASE | {"core"},
    "settings": BASE | {"core", "engine", "logs"},
    "runs": BASE | {"core", "engine", "settings"},
    "exporting": BASE | {"core", "engine", "settings", "runs"},
    "report": BASE | {"core", "engine", "settings", "runs"},
    "studies": BASE | LOOPS | {"logs", "settings", "runs"},
    "api": {"errors", "settings", "runs", "studies", "report", "exporting"},
    "cli": {"errors", "settings", "runs", "api"},
}


def layers_imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("wmrbatch."))


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert files
    for file in files:
        assert set(layers_imported(file)) <= MAY_IMPORT[layer] | {layer}, file


def test_the_table_covers_the_package():
    assert {x.stem for x in PACKAGE.glob("[a-z]*") if x.suffix in ("", ".py")} == set(MAY_IMPORT)


def test_sampling_knows_no_study():
    for file in PACKAGE.glob("studies/sampling/*.py"):
        others = set(re.findall(r"wmrbatch\.studies\.(\w+)", file.read_text()))
        assert others <= {"sampling"}, file


def test_only_the_sums_ask_for_a_runs_length():
    """One tracing of a built-in system serves every length on the same side of `LONG_RUN`."""
    readers = [x for x in PACKAGE.rglob("*.py") if re.search(r"tick\.rows(?!`)", x.read_text())]
    assert readers == [PACKAGE / "core/metrics.py"]
