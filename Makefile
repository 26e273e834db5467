PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs examples notebooks bench

demo: $(VENV)/.has-package
	$(BIN)/bayesdemog run models/demo.toml models/demo_growth.toml --overwrite

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2

test-slow: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 -m slow

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site
	@echo "The manual is build/site/index.html"

examples notebooks: $(VENV)/.has-test
	$(BIN)/python docs/renew.py $@

bench: $(VENV)/.has-bench
	@command -v jags >/dev/null || apt-get install -y jags || { echo "Install JAGS, and run this again."; exit 1; }
	@Rscript -e 'library(nimble)' >/dev/null 2>&1 || { echo "Install R with nimble (r-nimble on conda-forge), and run this again."; exit 1; }
	$(BIN)/python benchmarks/gradients.py
	$(BIN)/python benchmarks/sampling.py
	$(BIN)/python benchmarks/waiting.py 7b61baf
	$(BIN)/python benchmarks/terms.py
	$(BIN)/python benchmarks/releases.py 7b61baf
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/abundance.py cost
	$(BIN)/python benchmarks/abundance.py jags
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/recoveries.py
	$(BIN)/python benchmarks/population.py
	$(BIN)/python benchmarks/integrated.py
	$(BIN)/python benchmarks/energetics.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
