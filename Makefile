# Each target sets up what it needs. Stamp files in the environment make a repeat instant.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint bench accuracy coverage r

demo: $(VENV)/.runtime
	$(BIN)/emistats demo

# One BLAS thread for each worker, or they fight over the cores.
test: $(VENV)/.dev r
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy emistats

bench: $(VENV)/.runtime r
	$(BIN)/python -m benchmarks

accuracy: $(VENV)/.runtime
	$(BIN)/python -m benchmarks.accuracy

coverage: $(VENV)/.runtime
	$(BIN)/python -m benchmarks.coverage

# Without R this succeeds and says how to get it, except under CI=true.
r: $(VENV)/.runtime
	@if sh scripts/install_r.sh; then $(MAKE) --no-print-directory --silent $(VENV)/.rpy2; \
	else test "$$CI" != true; fi

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 10) or sys.exit("emistats needs Python 3.10 or later: run make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(INSTALL) --editable ".[dev]"
	@touch $@

$(VENV)/.rpy2: $(VENV)/.runtime
	$(INSTALL) --editable ".[r]"
	@touch $@
