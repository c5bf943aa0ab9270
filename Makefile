# Every target makes the environment it needs. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The newest Python on this machine that runs, or the one named with NEWEST=python3.14.
NEWEST ?= $(shell for minor in 19 18 17 16 15 14 13 12 11; do \
	python3.$$minor -c '' 2>/dev/null && echo python3.$$minor && break; done)

PYTEST := $(BIN)/python -m pytest -q -n 2 --dist worksteal

.PHONY: demo test test-rest test-all test-oldest test-newest test-gpu soak lint docs manual \
	bench bench-gpu clean

demo: $(VENV)/.has-cli
	$(BIN)/python examples/export_breast_cancer.py out/breast_cancer.csv
	$(BIN)/jaxopt-bregman run examples/breast_cancer.toml --out out/demo

test: $(VENV)/.has-test
	$(PYTEST) -m "not exhaustive" $(ARGS)

test-rest: $(VENV)/.has-test
	$(PYTEST) -m exhaustive $(ARGS)

test-all: $(VENV)/.has-test
	$(PYTEST) $(ARGS)

# The lowest versions that pyproject.toml allows. They have wheels for Python 3.11.
test-oldest:
	rm -rf $(VENV)-oldest
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python .ci/floors.py > $(VENV)-oldest/floors.txt
	$(MAKE) test VENV=$(VENV)-oldest PIP_ARGS="--constraint $(VENV)-oldest/floors.txt"

# A new environment each time, so that pip takes the newest JAX that this Python can have.
test-newest:
	rm -rf $(VENV)-newest
	$(MAKE) test PYTHON=$(NEWEST) VENV=$(VENV)-newest

# The two targets for a GPU use PYTHON itself if that has what they need, and so work offline.
HAS_PACKAGES = $(PYTHON) -c 'import equinox, jax, jaxtyping, optax, pytest, scipy, tqdm' 2>/dev/null
WITH_GPU = if $(HAS_PACKAGES); then python='$(PYTHON)'; \
	else $(MAKE) $(VENV)/.has-test-gpu || exit; python=$(BIN)/python; fi; $$python

test-gpu:
	@$(WITH_GPU) -m tests.gpu $(ARGS)

bench-gpu:
	@$(WITH_GPU) -m benchmarks.gpu $(ARGS)

# 100,000 raw-looking problems in both precisions, each judged by independent code.
soak: $(VENV)/.has-test
	$(BIN)/python -m tests.soak $(ARGS)

docs: $(VENV)/.has-docs
	$(BIN)/zensical build --clean --strict

# Runs the tutorials and each page's code, and writes what they print and draw into docs/.
manual: $(VENV)/.has-examples
	$(BIN)/python -m manual $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The two OpenBLAS variables, where a machine sets them, slow the NumPy-based peers.
bench: $(VENV)/.has-bench $(VENV)-adelie/.ready $(VENV)-scico/.ready
	-$(BIN)/python -m pip install --quiet --disable-pip-version-check prox_tv  # It needs LAPACKE.
	-$(BIN)/python -m pip install --quiet --disable-pip-version-check pygambit  # It needs a C++ compiler.
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE ADELIE_PYTHON=$(VENV)-adelie/bin/python \
		SCICO_PYTHON=$(VENV)-scico/bin/python $(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) $(VENV)-adelie $(VENV)-scico $(VENV)-oldest $(VENV)-newest out site .cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_ARGS) -e '.[$*]'
	@touch $@

# adelie needs NumPy 1 and JAX needs NumPy 2. If it does not install, the tables say so.
$(VENV)-adelie/.ready:
	$(PYTHON) -m venv $(VENV)-adelie
	-$(VENV)-adelie/bin/python -m pip install --quiet --disable-pip-version-check adelie 'numpy<2' \
		&& touch $@

# SCICO needs an older JAX.
$(VENV)-scico/.ready:
	$(PYTHON) -m venv $(VENV)-scico
	-$(VENV)-scico/bin/python -m pip install --quiet --disable-pip-version-check scico && touch $@
