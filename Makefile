PYTHON ?= python3
BIN := .venv/bin

.PHONY: tune test lint

tune: .venv/.installed
	$(BIN)/wmrbatch tune

test: .venv/.installed-dev
	$(BIN)/pytest -q -ra -n auto --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q wmrbatch
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q wmrbatch
	touch $@ .venv/.installed
