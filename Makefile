# Every target makes the environment it needs. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench clean

demo: $(VENV)/.has-examples
	$(BIN)/python examples/breast_cancer.py

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not exhaustive" $(ARGS)

test-all: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The two OpenBLAS variables, where a machine sets them, slow the NumPy-based peers.
bench: $(VENV)/.has-bench $(VENV)-adelie/.ready
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE ADELIE_PYTHON=$(VENV)-adelie/bin/python \
		$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) $(VENV)-adelie out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	@touch $@

# adelie needs NumPy 1 and JAX needs NumPy 2. If it does not install, the tables say so.
$(VENV)-adelie/.ready:
	$(PYTHON) -m venv $(VENV)-adelie
	-$(VENV)-adelie/bin/python -m pip install --quiet --disable-pip-version-check adelie 'numpy<2' \
		&& touch $@
