# Each target sets up what it needs in .venv. To choose the interpreter: make demo PYTHON=python3.12

VENV ?= .venv
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python
BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test test-slow kernels lint bench multinest cosmosis

# --force replaces the chains of an earlier demo, and keeps its exact results.
demo: $(VENV)/.installed-cmb
	$(BIN)/layg run examples/forecast.py --force

# A file's tests stay on one worker, as they share costly fixtures.
PYTEST := $(ONE_THREAD) $(BIN)/python -m pytest -n 2 --dist loadfile

test: lint kernels
	$(PYTEST) -m "not slow"

test-slow: kernels
	$(PYTEST) -m slow

# Compiled before the tests, or else each worker would compile them.
kernels: $(VENV)/.installed-dev
	$(BIN)/python -c "import layg; layg.Learning(); layg.Learning.paper()"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

multinest: $(VENV)/.installed-dev
	$(BIN)/python -m layg_samplers.multinest

# pip builds it with gfortran, g++ and LAPACK. Without it, its tests are skipped.
cosmosis: $(VENV)/.installed-cosmosis

$(VENV)/.installed-%: pyproject.toml $(VENV)/.created
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable ".[$*]"
	@touch $@

$(VENV)/.created:
	@for python in $(PYTHON); do \
	    "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue; \
	    found="$$python"; \
	    echo "$$python -m venv $(VENV)"; \
	    "$$python" -m venv "$(VENV)" && touch $@ && exit 0; \
	done; \
	if [ -n "$$found" ]; then \
	    echo "$$found cannot make a venv. On Debian or Ubuntu: apt-get install python3-venv"; \
	else \
	    echo "layg needs Python 3.11 or later, and found none among: $(PYTHON)."; \
	    echo "Install one, or name yours: make $(or $(MAKECMDGOALS),demo) PYTHON=/path/to/python"; \
	fi >&2; \
	exit 1
