PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-compiled smoke lint docs clean

demo: $(VENV)/.installed
	$(BIN)/bayesfgp demo cooling

# The compiled cores are built once beforehand, rather than by every test process at once.
test: $(VENV)/.installed-test
	$(BIN)/bayesfgp warm
	$(BIN)/pytest -n 2 --dist loadfile -m "not compiles and not long"

test-compiled: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile -m "compiles or long"

smoke: $(VENV)/.installed-test
	$(BIN)/python -m benchmarks.smoke

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict --config-file .ci/mkdocs.yml

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) build dist site demo-output
