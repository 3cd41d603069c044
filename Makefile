PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= 8000
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test drill lint chromium

demo: $(VENV)/installed
	@exec $(BIN)/callwarden demo --port $(PORT)

test: lint chromium
	$(BIN)/pytest --numprocesses 3 --dist worksteal

drill: $(VENV)/installed-dev
	$(BIN)/python -m tests.drill

# The checks load Django's settings, which would otherwise create the user's data folder.
lint: export CALLWARDEN_DATA_DIR := $(abspath $(VENV))/lint-data
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -W ignore::RuntimeWarning manage.py makemigrations --check --dry-run

chromium: $(VENV)/installed-dev
	@.ci/install-chromium $(BIN)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Callwarden needs Python 3.11 or newer.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/installed
