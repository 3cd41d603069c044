PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= 8000
EVENTS ?= 100000
TOOLS ?= 1234
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo quick test system interop drill bench bench-console bench-log bench-queue bench-replay openapi lint chromium

demo: $(VENV)/installed
	@exec $(BIN)/callwarden demo --port $(PORT)

# The tests in these folders need no server and no browser. `make test` runs them too.
# They need no pytest plug-in either, and loading those takes seconds.
quick: $(VENV)/installed-dev
	$(BIN)/pytest --quiet --disable-plugin-autoload tests/orchestrator/gate \
		tests/orchestrator/formats tests/orchestrator/sanitising tests/orchestrator/executors \
		tests/registry/policy tests/registry/openapi

test: lint chromium
	$(BIN)/pytest --numprocesses 3 --dist worksteal

system: chromium
	@.ci/install-servers
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder tests/system

interop: $(VENV)/installed-interop chromium
	$(BIN)/pytest --numprocesses 2 tests/interop

drill: $(VENV)/installed-dev
	@.ci/install-servers
	$(BIN)/python -m tests.drill

bench: $(VENV)/installed-dev $(VENV)/litellm/bin/litellm
	$(BIN)/python -m benchmarks.calls.peers $(VENV)/litellm/bin/litellm
	$(BIN)/python -m benchmarks.calls.slow_tool $(VENV)/litellm/bin/litellm
	$(BIN)/python -m benchmarks.calls.in_flight
	$(BIN)/python -m benchmarks.calls.https
	$(BIN)/python -m benchmarks.calls.profile
	$(BIN)/python -m benchmarks.calls.gate_and_sanitiser
	$(BIN)/python -m benchmarks.calls.growth
	$(BIN)/python -m benchmarks.calls.limits_and_targets

GITHUB_API := $(VENV)/octokit/node_modules/@octokit/openapi/generated/api.github.com.json
bench-console: $(VENV)/installed-dev $(GITHUB_API)
	$(BIN)/python -m benchmarks.console $(GITHUB_API) $(TOOLS)

$(GITHUB_API):
	npm install --prefix $(VENV)/octokit --silent --no-audit --no-fund --no-package-lock \
		@octokit/openapi@24.0.0

bench-log: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.audit $(EVENTS)

bench-queue: chromium
	$(BIN)/python -m benchmarks.queue

bench-replay: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.replay

$(VENV)/litellm/bin/litellm:
	$(PYTHON) -m venv $(VENV)/litellm
	$(VENV)/litellm/bin/pip install --quiet --disable-pip-version-check 'litellm[proxy]==1.108.22'

# The checks load Django's settings, which would otherwise create the user's data folder.
lint openapi: export CALLWARDEN_DATA_DIR := $(abspath $(VENV))/lint-data
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -W ignore::RuntimeWarning manage.py makemigrations --check --dry-run

openapi: $(VENV)/installed-dev
	$(BIN)/python manage.py spectacular --urlconf callwarden.api_urls \
		--format openapi-json --file docs/openapi.json

chromium: $(VENV)/installed-dev
	@.ci/install-chromium $(BIN)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Callwarden needs Python 3.11 or newer.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]' --editable client
	@touch $@ $(VENV)/installed

# The conformance suite needs Node.js 22, whose binary is itself an npm package.
NODE_22 = node-$(shell node -p 'process.platform + "-" + process.arch')@22
# Schemathesis needs an older jsonschema-rs than we do, so it gets an environment of its own.
$(VENV)/installed-interop: $(VENV)/installed-dev
	$(INSTALL) --editable '.[dev,interop]'
	$(PYTHON) -m venv $(VENV)/schemathesis
	$(VENV)/schemathesis/bin/pip install --quiet --disable-pip-version-check schemathesis==4.32.5
	npm install --prefix $(VENV)/node --silent --no-audit --no-fund --no-package-lock $(NODE_22) \
		@modelcontextprotocol/conformance@0.2.0-alpha.12 \
		@modelcontextprotocol/sdk@1.32.3 @playwright/mcp@0.0.86 mcp-remote@0.18.3 typescript@5.9.3 \
		$(patsubst %,@modelcontextprotocol/server-%@2026.8.31,everything filesystem memory)
	@touch $@
