PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: benchmark demo test test-lowest lint lessons

demo: $(VENV)/.core
	$(BIN)/gause-bayes fit paramecium --kind competition --seed 1 --out output/demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile

# The oldest versions that pyproject.toml allows, and the newest test tools that suit them.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct \
		--no-deps pyproject.toml --output-file $(VENV)-lowest/lowest.txt
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest -c $(VENV)-lowest/lowest.txt -e ".[test]"
	$(VENV)-lowest/bin/pytest -n 2 --dist loadfile $(TESTS)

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
