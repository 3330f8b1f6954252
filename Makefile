PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Ray's job server needs more packages. They stay apart, so that tests see what users install.
CLUSTER := .venv/cluster
DOCS := .venv/docs
OLDEST := .venv/oldest
TORCH := .venv/torch
# On Linux plain `torch` is a CUDA build of several GB. docs/torch.md says where pip finds this one.
TORCH_BUILD ?= torch==2.13.0$(if $(filter Linux,$(shell uname)),+cpu)

.PHONY: demo docs test test-slow test-versions test-oldest test-newest
.PHONY: test-cluster test-install test-torch lint bench bench-adaptive bench-links bench-torch chaos
.PHONY: bench-advice bench-simulate

demo: $(READY)
	$(BIN)/linsep demo

# Every warning, such as a broken link, is an error.
docs: $(DOCS)/.ready
	rm -rf build/site
	$(DOCS)/bin/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

test: $(READY)
	$(BIN)/pytest

test-slow: $(READY)
	$(BIN)/pytest -m 'slow and not cluster and not install and not torch'

# Rounds, faults, and starting and joining Ray; then what rests most on the other dependencies.
POOL_TESTS := $(addprefix tests/runtime/test_,pool.py faults.py join.py process.py)
SMOKE_TESTS := tests/install/test_oldest.py tests/cli/test_plan.py tests/cli/test_predict.py \
	tests/coding/fields/test_inputs.py tests/files/test_binary_files.py
QUICK := -m 'not cluster and not install and not slow and not torch'

test-versions: test-oldest test-newest

test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/pytest $(QUICK) $(POOL_TESTS) $(SMOKE_TESTS)

# `make test` has the others on this Ray too, unless its environment is old.
test-newest: $(CLUSTER)/.ready
	$(INSTALL) --python $(CLUSTER)/bin/python --upgrade-package ray --editable '.[jobs]'
	$(CLUSTER)/bin/pytest $(QUICK) $(filter %pool.py %join.py,$(POOL_TESTS))

test-cluster: $(CLUSTER)/.ready
	$(CLUSTER)/bin/pytest -m cluster -rs tests/cluster $(addprefix tests/runtime/test_,join.py process.py)

test-install: $(READY) docs
	$(BIN)/pytest -m install

test-torch: $(TORCH)/.ready
	$(TORCH)/bin/pytest -m torch $$(grep -rl --include="test_*.py" mark.torch tests)

bench: $(READY)
	$(BIN)/python -m linsep.benchmarks._speed $(PARTS)

bench-adaptive: $(READY)
	$(BIN)/python -m linsep.benchmarks._adaptive $(PARTS)

bench-links: $(CLUSTER)/.ready
	$(CLUSTER)/bin/python tests/cluster/links.py $(PARTS)

bench-torch: $(TORCH)/.ready
	$(INSTALL) --python $(TORCH)/bin/python 'transformers>=5,<6'
	$(TORCH)/bin/python -m linsep.benchmarks._torch $(PARTS)

bench-advice: $(READY)
	$(BIN)/python -m linsep.benchmarks._advice.validation

bench-simulate: $(READY)
	$(BIN)/python -m linsep.benchmarks._experiment.scaling

chaos: $(READY)
	$(BIN)/python -m linsep.benchmarks._chaos $(PARTS)

lint: $(READY) .layout
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .layout && ../$(BIN)/mypy --config-file ../pyproject.toml -p linsep
	cd .layout && ../$(BIN)/lint-imports --config ../pyproject.toml --no-cache

# Ray starts several times slower without bytecode, which uv compiles only when told.
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "linsep needs Python 3.11 or later")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(INSTALL) --python $(BIN)/python --editable '.[dev]'
	touch $@

$(CLUSTER)/.ready: $(READY)
	test -x $(CLUSTER)/bin/python || $(PYTHON) -m venv --without-pip $(CLUSTER)
	$(INSTALL) --python $(CLUSTER)/bin/python --editable '.[jobs]' pytest pytest-timeout
	touch $@

$(DOCS)/.ready: $(READY)
	test -x $(DOCS)/bin/python || $(PYTHON) -m venv --without-pip $(DOCS)
	$(INSTALL) --python $(DOCS)/bin/python --editable '.[docs]'
	touch $@

# galois needs numba, whose newest release would bring the newest llvmlite.
$(OLDEST)/.ready: $(READY)
	$(PYTHON) -m venv --without-pip --clear $(OLDEST)
	$(INSTALL) --python $(OLDEST)/bin/python --resolution lowest-direct --only-binary :all: \
		--editable '.[excel,parquet]' 'numba>=0.62' 'pytest>=8' 'pytest-timeout>=2.3'
	touch $@

$(TORCH)/.ready: $(READY)
	test -x $(TORCH)/bin/python || $(PYTHON) -m venv --without-pip $(TORCH)
	$(BIN)/python -m pip --python $(TORCH)/bin/python install --quiet '$(TORCH_BUILD)'
	$(INSTALL) --python $(TORCH)/bin/python --editable '.[torch]' pytest pytest-timeout
	touch $@

# mypy and editors do not follow setuptools' package-dir, so they get links in the import layout.
.PHONY: .layout
.layout:
	@mkdir -p .layout/linsep
	@ln -sfn $(addprefix ../../,$(wildcard linsep/*.py) $(patsubst %/__init__.py,%,$(wildcard linsep/*/__init__.py)) coding runtime benchmarks) .layout/linsep/
