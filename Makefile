PYTHON ?= python3
BIN = .venv/bin
OLDEST = .venv-oldest
REGENERATED = tests/system/test_regenerated.py
KEPT = runs/test

PYTEST = $(BIN)/pytest -q -rs
SYSTEM = $(PYTEST) tests/system --ignore $(REGENERATED)
# The notebooks take whatever time of the cores the other tests leave.
NBVAL = nice $(PYTEST) --nbval --nbval-current-env --keep $(KEPT) notebooks $(REGENERATED)

.PHONY: reproduce figures book test test-all lint unit system browser nbval slow-system slow-nbval oldest lab

reproduce: .venv/ready
	$(BIN)/python reproduce.py $(ARGS)

# The paper's four figures alone, at the paper's full size.
figures: .venv/ready
	$(BIN)/python reproduce.py 01 02 03 04 $(ARGS)

book: .venv/ready
	$(BIN)/python -m eki_replication.command.book

test: .venv/ready
	$(MAKE) --no-print-directory --jobs 3 system nbval lint unit

# The slow tests are all those that `make test` leaves out. They reuse its trials and results.
test-all: test
	$(MAKE) --no-print-directory --jobs 2 slow-system slow-nbval

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

unit: .venv/ready
	$(PYTEST) -m "not slow"

system: browser
	$(SYSTEM) -m "not slow"

# Finds or installs Chromium. Without one, the test of the book is skipped and says why.
browser: .venv/ready
	$(BIN)/python tests/browser.py

nbval: .venv/ready
	rm -rf $(KEPT)
	$(NBVAL) -m "not slow"

slow-system: browser
	$(SYSTEM) eki eki_toolbox eki_replication tests/unit -m slow

slow-nbval: .venv/ready
	$(NBVAL) -m slow

# The lower bounds have wheels for Python 3.11 and 3.12 only.
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) tests/oldest.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(OLDEST)/bounds.txt -e '.[cluster,lab,test]'
	$(OLDEST)/bin/python -m pytest
	$(OLDEST)/bin/python reproduce.py 01 --quick --fresh --out $(OLDEST)/run

# JupyterLab shows the sliders only in a notebook that it trusts.
lab: .venv/ready
	$(BIN)/jupyter trust notebooks/*.ipynb
	PATH="$$PWD/$(BIN):$$PATH" $(BIN)/jupyter lab notebooks/00_overview.ipynb --notebook-dir=.

.venv/ready: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@
