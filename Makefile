PYTHON ?= python3
VENV ?= .venv
RANGE ?= ALL
STEPS ?= 10

BIN := $(VENV)/bin

.PHONY: help run test lint docs speed benchmarks-once regress history

help:
	@echo "make run               evaluate the policies on the built-in suite, and write a report"
	@echo "make test              run the tests"
	@echo "make lint              check style and types"
	@echo "make docs              build the manual as a site, in build/docs"
	@echo "make speed             time kstage beside its peers"
	@echo "make benchmarks-once   run each asv benchmark once"
	@echo "make regress BASE=REV  fail if the work tree is slower or worse than REV"
	@echo "make history           publish asv's site for STEPS=$(STEPS) commits of RANGE=$(RANGE)"
	@echo "Each sets up VENV=$(VENV) with PYTHON=$(PYTHON), and passes ARGS on."

run: $(VENV)/.installed-core
	$(BIN)/kstage run $(ARGS)

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# The pages of the API are written anew, so that none outlives its name.
docs: $(VENV)/.installed-docs
	rm -rf docs/reference/generated
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs $(ARGS)
	@echo "The manual starts at build/docs/index.html"

speed: $(VENV)/.installed-speed
	$(BIN)/python -m tools.speed $(ARGS)

benchmarks-once: $(VENV)/.installed-dev
	$(BIN)/python -m tools.regress once $(ARGS)

regress: $(VENV)/.installed-dev
	$(BIN)/python -m tools.regress regress "$(BASE)" $(ARGS)

# asv exits with 2 when a benchmark fails, as one does on a commit older than its subject.
history: $(VENV)/.installed-dev
	$(BIN)/asv machine --yes > /dev/null
	$(BIN)/asv run "$(RANGE)" --steps $(STEPS) --skip-existing $(ARGS) || [ $$? = 2 ]
	$(BIN)/asv publish
	@echo "The site is in .asv/html. To see it: $(BIN)/asv preview"

ifeq ($(filter regress,$(MAKECMDGOALS))$(BASE),regress)
$(error name the commit to compare with, as in: make regress BASE=main)
endif

# One stamp for each extra, so that pip runs again only when pyproject.toml changes.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null || { \
	  echo "kstage needs Python 3.11 or newer, but $(PYTHON) is $$($(PYTHON) --version 2>&1 | grep ^Python || echo missing)."; \
	  echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; } >&2
	$(PYTHON) -m venv $(VENV)
