PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: benchmark demo test lint lessons

demo: $(VENV)/.core
	$(BIN)/gause-bayes fit paramecium --kind competition --seed 1 --out output/demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lessons: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks

# Without NumPyro's environment the benchmark still runs, and skips that peer.
benchmark: $(VENV)/.core
	-$(MAKE) $(VENV)-peers/.ready
	$(BIN)/python -m benchmarks.speed --numpyro-python $(VENV)-peers/bin/python

$(VENV)-peers/.ready: benchmarks/speed/peers.txt
	$(PYTHON) -m venv $(VENV)-peers
	$(VENV)-peers/bin/python -m pip install --quiet -r $<
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
