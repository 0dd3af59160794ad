PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test coverage lint test-slurm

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

# Needs root, and Debian's slurm-wlm, munge and iproute2. SLURM's daemons listen on every interface,
# so they get a network that has only loopback. With no address but 127.0.0.1, their look-ups would
# fail for want of IPv4. No process outlives the PID namespace.
test-slurm: .venv/installed-for-tests
	unshare --net --pid --fork --kill-child --mount-proc sh -ec \
	  'ip link set lo up; ip address add 127.0.0.2/8 dev lo; \
	  $(BIN)/pytest tests/runtime/test_real_slurm.py; exit $$?'

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ .venv/installed
