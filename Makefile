PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
AXE := .venv/axe.min.js
AXE_VERSION := 4.10.3
AXE_SHA256 := 880970c081707360e64f34cea25ff91892f5bc95675b0776925b9709dd8a68bb

# Many tests start the command, which would otherwise compile its source each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench faults setup axe lock

demo: $(READY)
	$(BIN)/trialwatch demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'not slow'

test-slow: $(READY) $(if $(shell command -v npm),$(AXE))
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff check --preview --select PLC2701 shared services workers  # no import of another library's private name
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA is the International Stroke Trial extract; docs/benchmarks.md says what that is.
bench: $(READY)
	PYTHONPATH=tests:benchmarks $(BIN)/python -m load
	PYTHONPATH=tests $(BIN)/python benchmarks/growth.py
	PYTHONPATH=tests:benchmarks $(BIN)/python benchmarks/laboratory.py
	PYTHONPATH=tests:benchmarks $(BIN)/python benchmarks/safety_reports.py
	$(BIN)/python benchmarks/looks.py
	$(if $(DATA),PYTHONPATH=tests $(BIN)/python benchmarks/real_trial.py $(DATA))
	PYTHONPATH=tests $(BIN)/python benchmarks/inspection.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/boundaries.py
	$(BIN)/python benchmarks/simulation.py
	$(BIN)/python benchmarks/early_phase.py
	$(BIN)/python benchmarks/multi_arm.py
	$(BIN)/python benchmarks/case_split.py
	$(BIN)/python benchmarks/population_pk.py
	PYTHONPATH=tests $(BIN)/python benchmarks/alerts_during_a_fit.py serve
	PYTHONPATH=tests $(BIN)/python benchmarks/population_coverage.py
	$(BIN)/python benchmarks/antibody_trial.py 10

# SEED repeats a run, and COUNT is the number of faults for each set-up. docs/faults.md gives the method.
faults: $(READY)
	for set_up in separate embedded; do \
		PYTHONPATH=tests $(BIN)/python -m faults $$set_up $(if $(SEED),--seed $(SEED)) $(if $(COUNT),--count $(COUNT)) || exit; \
	done

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trialwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --require-hashes -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

# axe-core, for the check of accessibility. Needs npm.
axe: $(AXE)

$(AXE): Makefile
	mkdir -p .venv
	cd .venv && tar -xzOf "$$(npm pack --silent axe-core@$(AXE_VERSION))" package/axe.min.js >axe.new && rm axe-core-*.tgz
	test "$$($(PYTHON) -c 'import hashlib; print(hashlib.sha256(open(".venv/axe.new", "rb").read()).hexdigest())')" = $(AXE_SHA256)
	mv .venv/axe.new $@

# Needs uv. Unlike uv.lock, this form records no download address.
lock:
	uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--generate-hashes --no-header -o requirements.lock
