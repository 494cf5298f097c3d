PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow check install

demo: $(BIN)/dynacd
	$(BIN)/dynacd demo

test: .venv/dev-installed
	$(BIN)/pytest --numprocesses 3 --dist worksteal --quiet -m "not slow"

test-slow: .venv/dev-installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet -m slow

check: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict dynacd_stream

install: $(BIN)/dynacd

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/dynacd: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[dev]'
	touch $@
