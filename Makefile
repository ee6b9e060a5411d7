# Each target sets up its own virtual environment. PYTHON chooses the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The floors are those of the oldest Python, whose dependencies are the oldest too.
FLOORS_PYTHON ?= python3.11
FLOORS := .venv-floors

.PHONY: demo test test-slow lint docs outputs site floors bench bench-quick

demo: $(VENV)/.base
	$(BIN)/bayeskrig demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not docs and not slow"

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs every notebook, and every example in the README, docs/ and the docstrings.
docs: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m docs

# Stores fresh outputs and figures in the notebooks and the pages, or in the files named by ONLY.
outputs: $(VENV)/.dev
	$(BIN)/python -m tools.refresh $(ONLY)

# Builds the manual as a site, whose first page is build/site/index.html. A warning is an error.
site: $(VENV)/.site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site

# Runs the tests marked `floors` with each dependency at the lowest version that it may have.
# The old Numba gets a cache of its own, or it would overwrite that of the new one.
floors: $(FLOORS)/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/$(FLOORS)/numba $(FLOORS)/bin/python -m pytest -q -m floors \
		-n auto --maxprocesses 4 --disable-warnings

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# Runs every benchmark on small cases, to show that it still works. Its figures mean nothing.
bench-quick: $(VENV)/.bench
	$(BIN)/python -m benchmarks --quick $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayeskrig needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.site $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

$(FLOORS)/.installed: pyproject.toml .ci/floors.py
	$(FLOORS_PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --no-compile --constraint $(FLOORS)/floors.txt \
		--editable ".[dev]"
	@touch $@
