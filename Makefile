PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow examples docs lint benchmarks gpu-check lowest

run: .venv/.core
	$(BIN)/holojax run $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m "not examples and not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m slow
	HOLOJAX_USERS_COMPILER=1 $(BIN)/pytest -n 2 --dist loadfile -m users_compiler

examples: .venv/.dev
	$(BIN)/pytest -n 2 -m examples

docs: .venv/.docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	$(BIN)/python docs/check_site.py build/site

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.bench
	for name in peers release quality random_problems unknowns gallery discrete radiated goals signals named hardware surfaces states latency waiting throughput growth scaling steps memory "commands --long"; do $(BIN)/python -m benchmarks.$$name || exit; done

gpu-check: .venv/.cuda
	$(BIN)/python -m benchmarks.gpu_check $(ARGS)

lowest: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv run --isolated --resolution lowest-direct --extra dev pytest -n 2 --dist loadfile -m "not examples"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.bench .venv/.cuda: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
