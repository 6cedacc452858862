# Each target sets up what it needs in .venv, with the tested versions of constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet --no-compile --constraint constraints.txt
# pip would write bytecode on one core, and for libraries' own tests too. Like pip, pass over a file that fails.
BYTECODE := $(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true

.PHONY: demo quick test test-long test-lowest lint docs

demo: .venv/.installed
	$(BIN)/alloc-env demo

# One step first, so that the test processes share one compilation of the core.
COMPILE = $(BIN)/python -c "import alloc_env, gymnasium; gymnasium.make('AllocEnv/OrderRouting-v0').reset()"
PYTEST = $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

quick: .venv/.installed-dev
	$(COMPILE)
	$(PYTEST) -m "not slow and not long"

test: .venv/.installed-dev
	$(COMPILE)
	$(PYTEST) -m "not long"

test-long: .venv/.installed-dev
	$(COMPILE)
	$(PYTEST) -m long

# The quick tests with each direct dependency at its lower bound, in an environment of their own.
test-lowest: BIN := .venv-lowest/bin
test-lowest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-lowest/numba
test-lowest: .venv-lowest/.installed
	$(COMPILE)
	$(PYTEST) -m "not slow and not long"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/python -m sphinx --fresh-env --fail-on-warning --quiet --conf-dir docs . build/manual
	@echo "The manual is at build/manual/index.html"

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('alloc-env needs Python 3.11 or later: set PYTHON')"
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a few minutes, once."
	$(INSTALL) --editable .
	@$(BYTECODE)
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv with the test tools; this takes a few minutes, once."
	$(INSTALL) --editable ".[dev]"
	@$(BYTECODE)
	@touch $@ .venv/.installed

.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --disable-pip-version-check --quiet uv
	.venv-lowest/bin/uv pip install --python .venv-lowest --system-certs --resolution lowest-direct --editable ".[test]"
	@touch $@
