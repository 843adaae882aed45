"""Imports point one way."""

import ast

import pytest
from folders import ROOT

PACKAGE = ROOT / "wmrbatch"
MAY_IMPORT = {
    "errors": set(),
    "conf": set(),
    "engine": {"errors"},
    "models": {"errors", "engine"},
    "systems": {"errors", "engine", "models"},
    "io": {"errors", "conf", "engine", "models", "systems"},
    "studies": {"errors", "engine", "models", "systems", "io"},
    "report": {"errors", "engine", "io"},
    "api": {"errors", "io", "studies", "report"},
    "cli": {"errors", "io", "api"},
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
