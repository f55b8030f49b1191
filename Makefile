PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow examples docs lint benchmarks gpu-bench gpu-check lowest

run: .venv/.core
	$(BIN)/holojax run $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not examples and not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow
	HOLOJAX_USERS_COMPILER=1 $(BIN)/pytest -n 2 --dist worksteal -m users_compiler

examples: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m examples

docs: .venv/.docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	$(BIN)/python docs/check_site.py build/site

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

gpu-bench: .venv/.core
	$(BIN)/python -m benchmarks.gpu_bench $(ARGS)

gpu-check: .venv/.cuda
	$(BIN)/python -m benchmarks.gpu_check $(ARGS)

lowest: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable ".[dev]"
	build/lowest/bin/pytest -n auto --maxprocesses 4 --dist worksteal -m "not examples and not slow"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.bench .venv/.cuda: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
