PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

SPEED = inner_problems iterations peers certifying guards growth start_up trip_rows simulators large_simulators coupled endless deadlines sddp_peer
QUALITY = known_values gallery stages integers histories regret inventory_regret closed_loop rules_of_thumb airline fleet inventory

.PHONY: demo test bench results

demo: $(VENV)/.product
	$(BIN)/pdmcts plan

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q -rs -n 2 --dist worksteal

bench: $(VENV)/.bench
	for name in $(SPEED); do $(BIN)/python benchmarks/$$name.py || exit; done

results: $(VENV)/.bench
	for name in $(QUALITY); do $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
