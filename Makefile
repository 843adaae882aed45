PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/pip install --quiet --no-compile

# The test tools are large, so only the modules in use are byte-compiled, when first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: tune test lint

tune: .venv/.installed
	$(BIN)/wmrbatch tune

# ALL=1 adds the long tests: the manual, simulated hardware, reports, compilers and clusters.
test: .venv/.installed-dev
	$(BIN)/pytest -q -ra -n auto --dist worksteal $(if $(ALL),,-m 'not long')

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/.installed
