PYTHON ?= python3
BIN := .venv/bin
COMPOSE := docker compose --file docker/compose.yaml
ON_TWO_CORES := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile
# A network of its own. Slurm resolves no address at all unless there is one besides 127.0.0.1.
ON_LOOPBACK := unshare --net sh -c 'ip link set lo up && ip address add 127.0.0.2/8 dev lo && exec "$$@"' sh
OLDEST = $(shell grep -oE '(onnx|onnxscript|pyarrow|typer)>=[0-9.]+' pyproject.toml | sed 's/>=/==/')

.PHONY: run paper ui test test-slow test-long test-tools test-gpu test-oldest test-service test-load test-slurm test-image stack stack-gpu stack-down benchmark docs lint install

run: .venv/installed
	$(BIN)/sweep run quickstart

paper: .venv/installed
	$(BIN)/sweep reproduce sub-thz --out runs/_report

ui: .venv/installed
	$(BIN)/sweep ui

test: install
	$(ON_TWO_CORES)

test-slow: install
	$(ON_TWO_CORES) -m 'slow and not long'

test-long: install
	$(BIN)/pytest -m long

test-tools: install
	$(BIN)/pytest -m tools

test-gpu: install
	$(BIN)/python -m benchmarks.gpu rare & \
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses logical --maxprocesses 8 tests/transceiver/test_gpu.py; \
	tests=$$?; $(BIN)/python -m benchmarks.gpu $(or $(CASES),step decoding tracker link full trial) && wait $$! && exit $$tests

test-oldest: install
	rm -rf build/oldest
	$(BIN)/pip install --no-deps --target build/oldest $(OLDEST)
	PYTHONPATH=$(CURDIR)/build/oldest $(BIN)/pytest

test-service: install .servers
	$(BIN)/pytest -m service --ignore tests/service/test_load.py

test-load: install .servers
	$(BIN)/pytest -m service -s tests/service/test_load.py

test-slurm: install
	$(ON_LOOPBACK) $(BIN)/pytest -m slurm tests/slurm $(OPTIONS)

test-image: install .servers
	$(BIN)/python tests/image/build.py $(TARGETS)
	$(ON_LOOPBACK) $(BIN)/pytest -m image tests/image $(OPTIONS)

stack: docker/.env
	$(COMPOSE) --profile gpu rm --stop --force ray-gpu-worker
	$(COMPOSE) up --build --wait

stack-gpu: docker/.env
	$(COMPOSE) --profile gpu up --build --wait --scale ray-worker=0

stack-down:
	$(COMPOSE) --profile gpu down

benchmark: install
	$(BIN)/python -m benchmarks $(CASES)

docs: install
	$(BIN)/python docs/settings_tables.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo --no-cache
	$(BIN)/mypy

install: .venv/tools

.venv/installed: pyproject.toml constraints.txt | .venv
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

.venv/tools: pyproject.toml constraints.txt | .venv
	$(BIN)/pip install --constraint constraints.txt --editable '.[dev,server]'
	touch $@ .venv/installed

.venv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.servers:
	micromamba create --yes --prefix $(CURDIR)/$@ --channel conda-forge postgresql=18 seaweedfs=4.18 docker-compose

docker/.env:
	$(PYTHON) docker/make_env.py $@
