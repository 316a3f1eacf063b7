PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

# Where the tests find the targets' own software, once `make foton pyrpl linien` has installed it.
export CAVLOCK_FOTON_PYTHON ?= $(CURDIR)/build/foton/bin/python
export CAVLOCK_PYRPL_PYTHON ?= $(CURDIR)/build/pyrpl/$(notdir $(BIN))/python
export CAVLOCK_LINIEN_PYTHON ?= $(CURDIR)/build/linien/$(notdir $(BIN))/python

.PHONY: baseline test test-slow docs develop foton pyrpl linien check-wheel test-lowest clean

baseline: $(VENV)/.installed
	$(BIN)/cavlock run studies/baseline --out out/baseline

test: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto -m "not slow"

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -q -n auto -m slow

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -W --keep-going -b html docs docs/_build/html

# What both `test` and `docs` need, in one install, and Finesse, which both can do without.
develop: | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[test,docs,finesse]"
	touch $(VENV)/.installed $(VENV)/.installed-test $(VENV)/.installed-docs

# Each has an environment of its own: foton comes only from conda-forge, PyRPL brings Qt, and Linien an old NumPy.
foton: build/foton/.installed
pyrpl: build/pyrpl/.installed
linien: build/linien/.installed

build/foton/.installed: Makefile
	rm -rf $(@D)
	micromamba create -q -y -p "$(CURDIR)/$(@D)" --override-channels -c conda-forge python-foton=4.1.4
	touch $@

build/pyrpl/.installed: Makefile
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/$(notdir $(BIN))/python -m pip install -q --no-compile pyrpl==0.9.9.1 PyQt5
	touch $@

build/linien/.installed: Makefile
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/$(notdir $(BIN))/python -m pip install -q --no-compile linien-client==2.1.0 linien-server==2.1.0
	touch $@

check-wheel: $(VENV)/.installed-test
	$(BIN)/python .ci/check_wheel.py

# The tests, on the lowest version of each dependency that pyproject.toml allows. Use the lowest Python, too.
LOWEST := build/lowest/$(notdir $(BIN))
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(LOWEST)/python -m pip install -q uv
	$(LOWEST)/uv pip install -q -p build/lowest --resolution lowest-direct -e ".[dask,dtt,tdms,uff]"
	$(LOWEST)/uv pip freeze -p build/lowest --exclude-editable > build/lowest/pinned.txt
	$(LOWEST)/uv pip install -q -p build/lowest -c build/lowest/pinned.txt cmsisdsp ctrlsys hypothesis mpmath pytest
	$(LOWEST)/pytest -q

clean:
	rm -rf $(VENV) out build dist docs/_build docs/generated

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
