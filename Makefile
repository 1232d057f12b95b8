# Each target makes its own virtual environment. Python 3.11 gets PyMC 5; later versions, PyMC 6.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 2
PYTEST := $(BIN)/python -m pytest -n $(WORKERS) --dist worksteal
# Most of the installed modules are never imported, so Python compiles the others on first use.
INSTALL := $(BIN)/pip install --quiet --no-compile -c constraints.txt
# Without saved bytecode every import of PyMC's stack takes many seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-compiled test-slow test-all lint docs editor bench calibrate notebooks

demo: $(VENV)/.installed
	$(BIN)/arealzoo demo

test: $(VENV)/.dev
	$(PYTEST) -m "not (slow or compiled or long or study or exchange)"

test-compiled: $(VENV)/.dev
	$(PYTEST) -m "compiled or long"

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

test-all: test test-compiled test-slow

# mypy and import-linter cannot follow an editable install whose folders are renamed, so they read
# the package as it installs.
lint: $(VENV)/.dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/installed build/lib
	$(BIN)/pip install --quiet --no-deps --no-compile --target build/installed .
	cd build/installed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml arealzoo
	cd build/installed && $(abspath $(BIN))/lint-imports --no-cache --no-logo ../../pyproject.toml
	$(BIN)/python checks/annotations.py
	$(BIN)/python checks/docstrings.py
	$(BIN)/python checks/released.py

docs: $(VENV)/.docs
	$(BIN)/python docs/build.py

# The same for editors, but of links, so that an edit reaches the real file.
editor:
	@mkdir -p build/editor/arealzoo
	@cd build/editor/arealzoo && for each in ../../../workflow/* ../../../models ../../../data_loaders; \
		do [ -L "$${each##*/}" ] || ln -s "$$each" . || true; done

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/laplace_accuracy.py
	$(BIN)/python benchmarks/laplace.py
	$(BIN)/python benchmarks/loading.py
	$(BIN)/python benchmarks/terms.py
	$(BIN)/python benchmarks/report.py
	$(BIN)/python benchmarks/routes.py
	$(BIN)/python benchmarks/release.py

calibrate: $(VENV)/.dev
	$(BIN)/python benchmarks/calibrate.py
	$(BIN)/python benchmarks/alarms.py
	$(BIN)/python benchmarks/st_lag.py
	$(BIN)/python benchmarks/stm.py
	$(BIN)/python benchmarks/sfc.py
	$(BIN)/python benchmarks/multiscale.py
	$(BIN)/python benchmarks/lee_carter.py
	$(BIN)/python benchmarks/gwr.py
	$(PYTEST) -m study

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/run.py --save

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.installed | editor
	$(INSTALL) -e '.[dev]'
	touch $@

$(VENV)/.docs: $(VENV)/.installed
	$(INSTALL) -e '.[docs]'
	touch $@
