PYTHON ?= python3
VENV ?= .venv
DATA ?= ../shared/data
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PEERS := .venv-peers

# Without its bytecode cache, importing PyMC takes several times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-matrix test-slow lint docs figures notebooks replicate calibrate bench

demo: $(VENV)/with-nothing
	$(BIN)/ucm demo

test: $(VENV)/with-test
	$(BIN)/pytest -n 2 --dist loadfile

test-matrix: $(VENV)/with-test
	$(BIN)/pytest -m slow -n 2 --dist loadgroup tests/test_matrix.py

test-slow: $(VENV)/with-test
	$(BIN)/pytest -m slow

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build --strict

figures: $(VENV)/with-nothing
	$(BIN)/python docs/examples.py

notebooks: $(VENV)/with-notebooks
	unset MPLBACKEND; PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

replicate: $(VENV)/with-nothing
	$(BIN)/python models/kildemark_2024.py $(DATA)
	$(BIN)/python models/harvey_trimbur_van_dijk_2005.py $(DATA)
	$(BIN)/python models/bini_reichlin_ricco_2023.py $(DATA)
	$(BIN)/python models/kim_nelson_1999.py $(DATA)
	$(BIN)/python models/ireland_2004.py $(DATA)
	$(BIN)/python models/kamber_morley_wong_2018.py $(DATA)
	$(BIN)/python models/commission_2021.py $(DATA)
	$(BIN)/python models/holston_laubach_williams_2023.py $(DATA)

calibrate: $(VENV)/with-nothing
	$(BIN)/python -m benchmarks.calibration

bench: $(VENV)/with-dask $(PEERS)/ready
	$(BIN)/python -m benchmarks --data $(DATA) --peers $(PEERS)/bin/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-nothing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# pymc-extras pins its own PyMC.
$(PEERS)/ready:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet pymc-extras nutpie dynamax
	touch $@
