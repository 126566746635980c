PYTHON ?= python3
VENV ?= .venv
CHROMIUM ?= chromium
BIN = $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: run test lint docs pictures benchmark

run: $(VENV)/.core
	$(BIN)/sweep run reserve --samples 1000000 --overwrite

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --dist loadfile $(PYTEST_ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

# Redraw docs/images: the figures by the manual's own examples, and the top of the report by a browser.
pictures: run $(VENV)/.test
	SWEEP_REDRAW=1 $(BIN)/python -m pytest -q tests/test_docs.py -k examples $(PYTEST_ARGS)
	$(CHROMIUM) --headless --hide-scrollbars --window-size=1100,1450 --screenshot=outputs/report.png outputs/reserve.html
	$(BIN)/python -c "from PIL import Image; Image.open('outputs/report.png').quantize(method=Image.Quantize.MAXCOVERAGE).save('docs/images/report.png', optimize=True)"

benchmark: $(VENV)/.core
	$(BIN)/python -m pip install -q -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/waiting.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
