PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo docs lint test

install: .venv/compiled

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else \
		"mendgym needs Python 3.11 to 3.14, and this is %d.%d. Name another: make PYTHON=python3.14" \
		% sys.version_info[:2])'
	$(PYTHON) -m venv .venv
	@echo 'Installing the dependencies, which takes a few minutes.'
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

.venv/compiled: .venv/installed $(shell find mendgym -name '*.py')
	@echo 'Compiling for this machine, which takes a few minutes.'
	$(BIN)/python scripts/compile.py
	touch $@

demo: install
	$(BIN)/mendgym demo --site --out runs/site

docs: .venv/installed
	$(BIN)/pip install --quiet -c constraints.txt -e ".[docs]"
	$(BIN)/mkdocs build --strict

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint install
	$(BIN)/pytest -q -n 2 --dist loadfile
