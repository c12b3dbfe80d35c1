# Needs only make and Python 3.11 or later. Every target makes the environment it needs, in .venv.
# ARGS goes to the program: make run ARGS=--no-browser, make test ARGS="-k scene".

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SPREAD := --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
QUICK := $(SPREAD) -m "not slow and not browser"

# Without bytecode, each process that a test starts would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
# Tests run side by side, and the idle threads of one's linear algebra would spin on another's core.
test quick lowest: export OPENBLAS_NUM_THREADS = 1

.PHONY: run test quick lowest bench lint browser reference

run: $(VENV)/.run
	$(BIN)/photon-mux serve $(ARGS)

test: browser
	$(BIN)/python -m pytest $(SPREAD) $(ARGS)

# For every commit: no browser, and no test marked slow.
quick: $(VENV)/.dev
	$(BIN)/python -m pytest $(QUICK) $(ARGS)

# The quick tests, on the oldest versions that pyproject.toml allows.
lowest: $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct \
		--editable ".[dask,formats,test]"
	$(VENV)/lowest/bin/python -m pytest $(QUICK) $(ARGS)

reference: $(VENV)/.run
	$(BIN)/python docs/make_reference.py

bench: $(VENV)/.run
	$(BIN)/python benchmarks/run.py $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Use the Chromium that is here, or else fetch one. Without any, pytest says what it skipped.
browser: $(VENV)/.dev
	@$(BIN)/python tests/serving.py || $(BIN)/python -m playwright install --no-shell chromium \
		|| echo "*** Could not install Chromium: BROWSER TESTS WILL BE SKIPPED. ***"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "photon-mux needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable ".[dev]"
	@touch $@ $(VENV)/.run
