PYTHON ?= python3
BIN := .venv/bin
RUN := runs/demo-$(shell date +%Y-%m-%d_%H-%M-%S)

.PHONY: install demo docs test test-slow test-clusters test-versions install-versions lint

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs,photoinjector,test]'
	touch $@

demo: install
	$(BIN)/orchestrate run examples/fidelity/study.yaml run_dir=$(RUN)
	$(BIN)/orchestrate report $(RUN) -o $(RUN)/report.html

docs: install
	$(BIN)/mkdocs build

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not cluster and not slow'

test-slow: install
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

test-clusters: install
	$(BIN)/pytest -q -m cluster

# Two more environments, in which micromamba supplies Python and a CPU build of torch. Xopt demands a newer numpy and
# pydantic than we do, so the lowest one goes without it. TESTS uses each dependency.
VERSIONS ?= .venv/versions
TESTS ?= tests/archive tests/config tests/surrogates tests/cli tests/api/test_reading.py tests/bench/test_table.py \
	tests/optimizers/test_auto_parts.py tests/optimizers/test_building_blocks.py tests/reporting/test_report.py \
	tests/simulators/test_contract.py tests/simulators/test_beam.py tests/test_package.py
NEWEST_PYTHON := 3.14
LOWEST_PYTHON = $(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)
LOWEST = $(shell grep -oE '[a-z0-9.-]+(\[default\])?>=[0-9.]+' pyproject.toml | sed 's/\[default\]//; s/>=/==/')
TEST_TOOLS = $(shell sed -n '/^test = /,/^]/s/ *"\(.*\)",/\1/p' pyproject.toml)
CREATE = rm -rf $(@D) && micromamba create --yes --quiet --prefix $(abspath $(@D)) --channel conda-forge pip
FILL = $(@D)/bin/python -m pip install --quiet --editable '.[photoinjector]'

install-versions: $(VERSIONS)/newest/installed $(VERSIONS)/lowest/installed

$(VERSIONS)/newest/installed: pyproject.toml
	$(CREATE) python=$(NEWEST_PYTHON) pytorch-cpu
	$(FILL) $(TEST_TOOLS)
	touch $@

$(VERSIONS)/lowest/installed: pyproject.toml
	$(CREATE) python=$(LOWEST_PYTHON) $(patsubst torch==%,pytorch-cpu=%,$(filter torch==%,$(LOWEST)))
	$(FILL) $(filter-out xopt,$(TEST_TOOLS)) $(filter-out torch==%,$(LOWEST))
	touch $@

test-versions: install-versions
	$(VERSIONS)/newest/bin/python -m pytest -q -m 'not cluster' $(TESTS)
	$(VERSIONS)/lowest/bin/python -m pytest -q -m 'not cluster' $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
