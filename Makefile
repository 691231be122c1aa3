PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lint pages docs

# Two steps, so that the demo does not wait for the tools of development.
$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-tools: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

test: $(VENV)/installed-tools
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not long"

# ONLY narrows the choice, as in: make test-long ONLY="arviz or numpyro"
test-long: $(VENV)/installed-tools
	$(BIN)/python -m pytest -q -n 2 -m long -k "$(ONLY)"

lint: $(VENV)/installed-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs the manual's code, and writes its output and pictures into the pages.
pages: $(VENV)/installed-tools
	$(BIN)/python docs/pages.py

docs: $(VENV)/installed-tools
	$(BIN)/mkdocs build --strict --quiet
