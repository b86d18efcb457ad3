PYTHON ?= python3
BIN := .venv/bin

.PHONY: help demo test lint bench soak

help:  ## Show this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-6s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: .venv/.installed  ## Serve maps and tiles from a small built-in WMS
	$(BIN)/ogc-facade demo

test: .venv/.installed-dev tests/node_modules/.installed  ## Run the tests
	$(BIN)/pytest -n 2 -rfEs

lint: .venv/.installed-dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev  ## Measure speed beside MapProxy
	$(BIN)/python -m bench.compare

soak: .venv/.installed-dev  ## Run a mixed load while servers fail
	$(BIN)/python -m bench.soak

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed

tests/node_modules/.installed: tests/package.json
ifeq ($(shell command -v npm),)
	@echo "There is no npm, so the OpenLayers and MapLibre tests will be skipped."
else
	cd tests && npm install --no-package-lock --ignore-scripts --no-audit --no-fund
	@touch $@
endif
