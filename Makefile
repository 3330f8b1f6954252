PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test test-cluster test-install lint bench

demo: $(READY)
	$(BIN)/linsep demo

test: $(READY)
	$(BIN)/pytest

test-cluster: $(READY)
	$(BIN)/pytest -m cluster -rs

test-install: $(READY)
	$(BIN)/pytest -m install

bench: $(READY)
	$(BIN)/python -m linsep.benchmarks.speed

lint: $(READY) .layout
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .layout && ../$(BIN)/mypy --config-file ../pyproject.toml -p linsep
	cd .layout && ../$(BIN)/lint-imports --config ../pyproject.toml --no-cache

# Ray starts several times slower without bytecode, which uv compiles only when told.
$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "linsep needs Python 3.11 or later")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --editable '.[dev]'
	touch $@

# mypy and editors do not follow setuptools' package-dir, so they get links in the import layout.
.PHONY: .layout
.layout:
	@mkdir -p .layout/linsep
	@ln -sfn $(addprefix ../../,$(wildcard linsep/*.py) linsep/_cli coding runtime benchmarks) .layout/linsep/
