# Each target first sets up .venv, if that is missing or out of date.
PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled when first imported, and only once: the tests start many processes.
export PYTHONPYCACHEPREFIX := $(CURDIR)/.venv/bytecode
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-all lint pictures

demo: .venv/.installed
	mkdir -p results
	$(BIN)/pypsa-benders solve networks/demo.nc -o results/demo.nc --report results/demo.html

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

pictures: .venv/.developing
	$(BIN)/python docs/pictures/make.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[dev]" $(ALSO)
	touch $@ .venv/.installed
