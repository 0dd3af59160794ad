PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test coverage lint

demo: .venv/installed
	$(BIN)/qstudy run tandem-order --store results/tandem-order.zarr --overwrite

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

coverage: .venv/installed-for-tests
	$(BIN)/pytest -n 2 --dist loadfile --cov --cov-report=term --cov-report=html

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ .venv/installed
