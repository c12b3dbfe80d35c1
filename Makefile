# Needs only make and Python 3.11 or later. Every target makes the environment it needs, in .venv.
# ARGS goes to the program: make run ARGS=--no-browser, make test ARGS="-k scene".

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test bench lint browser

run: $(VENV)/.run
	$(BIN)/photon-mux serve $(ARGS)

test: browser
	$(BIN)/python -m pytest $(ARGS)

bench: $(VENV)/.run
	$(BIN)/python benchmarks/run.py $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
