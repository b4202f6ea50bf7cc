PYTHON ?= python3
BIN := .venv/bin

.PHONY: run ui test test-slow benchmark lint install

run: install
	$(BIN)/sweep run quickstart

ui: install
	$(BIN)/sweep ui

test: install
	$(BIN)/pytest

test-slow: install
	$(BIN)/pytest -m slow

benchmark: install
	$(BIN)/python -m benchmarks $(CASES)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable '.[dev]'
	touch $@
