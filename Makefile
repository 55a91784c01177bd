PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

export DO_NOT_TRACK = 1
export PREFECT_SERVER_ANALYTICS_ENABLED = false

.PHONY: demo test test-slow home-assistant lint benchmark wheel-check install

demo: install
	$(BIN)/tclplan demo

# The tests start many processes, so bytecode and kernels are compiled once beforehand.
# The third worker keeps two cores busy while another waits for a server.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q tclcore flows
	$(BIN)/python -c 'from tclcore.planning.kernels import load_kernels; load_kernels()'
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

test-slow: $(VENV)/.dev
	$(BIN)/pytest -m slow

# For the slow tests of the blueprint. It needs Python 3.14, which uv finds or fetches.
home-assistant:
	uv venv --quiet --allow-existing --python 3.14 .venv-home-assistant
	uv pip install --quiet --python .venv-home-assistant homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor==0.11.0

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: install
	$(BIN)/python -m benchmarks.planning $(ARGS)

wheel-check:
	PYTHON="$(PYTHON)" bash .ci/check-wheel

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tclplan needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	@echo "Installing tclplan into $(VENV). The first time takes a few minutes."
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@
