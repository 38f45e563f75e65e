PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --dist worksteal
# `asfetch run` needs a POSIX shell, signals and Unix sockets.
POSIX_ONLY := fetcher/shims/run/(process|relay|server)\.py

.PHONY: demo test test-long lint stress bench clean

demo: $(VENV)/installed
	$(BIN)/asfetch demo

test: $(VENV)/installed-test
	$(PYTEST) -m 'not long'

test-long: $(VENV)/installed-test
	$(PYTEST) -m long

lint: $(VENV)/installed-test $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent --exclude '$(POSIX_ONLY)'
	$(BIN)/lint-imports

stress: test-long
	$(BIN)/python -m tests.stress.faults
	$(BIN)/python -m tests.stress.crashes
	$(BIN)/python -m tests.stress.pip
	$(BIN)/python -m tests.model.machine

bench: $(VENV)/installed-test $(VENV)/installed-bench
	$(BIN)/python -m tests.bench.download
	$(BIN)/python -m tests.bench.script
	$(BIN)/python -m tests.bench.pip
	$(BIN)/python -m tests.bench.mirror
	$(BIN)/python -m tests.bench.limits
	$(BIN)/python -m tests.bench.history

clean:
	rm -rf $(VENV)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@
