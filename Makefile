# Each target first sets up .venv, if that is missing or out of date.
PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled when first imported, and only once: the tests start many processes.
export PYTHONPYCACHEPREFIX := $(CURDIR)/.venv/bytecode
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-all lint docs lock pictures

demo: .venv/.installed
	$(BIN)/python examples/demo.py

test: .venv/.developing
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --durations 10

test-long: .venv/.developing
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --durations 10 -m "long and not slow"

test-all: .venv/.developing
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m ""

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.developing
	$(BIN)/mkdocs build

# The name of torch's build for the processor depends on where it comes from.
lock: .venv/.developing
	$(BIN)/python -m pip freeze --exclude-editable --exclude torch > requirements-dev.lock

pictures: .venv/.developing
	$(BIN)/python docs/pictures/make.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.developing: pyproject.toml requirements-dev.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --constraint requirements-dev.lock -e ".[dev]" $(ALSO)
	touch $@ .venv/.installed
