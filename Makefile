# Each target sets up what it needs. The machine supplies Python, make and a C++ compiler.
PYTHON ?= python3
export CMAKE_BUILD_PARALLEL_LEVEL ?= $(shell nproc 2>/dev/null || sysctl -n hw.ncpu)

# An environment that has QGIS. `make qgis` creates it if need be, which takes 3 GB.
QGIS ?= build/qgis

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The last two build the dependencies that come only as source.
TOOLS := cmake ninja setuptools wheel
ACTIVATE := export PATH="$$PWD/$(BIN):$$PATH" &&
CMAKE := $(ACTIVATE) cmake -S . -G Ninja --log-level=WARNING -DSSCAG_PYTHON=OFF \
	-DPython_EXECUTABLE="$$PWD/$(BIN)/python"
CPP := $(shell find cpp bench -name '*.[ch]pp')
# Folders are listed too, because removing a file changes only its folder.
CORE_SOURCES := CMakeLists.txt pyproject.toml $(shell find cpp)
PYTHON_SOURCES := $(shell find python -name '*.py' -o -name '*.pyi' -o -path '*/static/*')

.PHONY: help demo docs test lint sanitize bench wheel wheel-page jupyter qgis lowest portability old-cpu aarch64 clean
.NOTPARALLEL:
.DELETE_ON_ERROR:

help: ## List the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "%-12s %s\n", $$1, $$2 }'

demo: .venv/with-demo ## Cluster Indian Pines, draw the map and write the tutorial's files
	$(BIN)/sscag demo

docs: .venv/with-docs ## Build the manual into site/
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/docs docs site

test: .venv/with-test ## Run the tests; ARGS goes to pytest
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: .venv/with-lint ## Run ruff, mypy, import-linter and clang-format
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	@echo clang-format && $(BIN)/clang-format --dry-run --Werror $(CPP)

sanitize: .venv/build-tools ## Check the kernels under AddressSanitizer and UBSan
	$(CMAKE) -B build/sanitize -DSSCAG_CHECKS=ON -DSSCAG_BENCH=ON -DSSCAG_SANITIZE=ON -DSSCAG_WERROR=ON
	$(BIN)/cmake --build build/sanitize
	build/sanitize/sscag_checks

bench: .venv/with-bench ## Install the peers and build the microbenchmarks
	$(CMAKE) -B build/bench -DSSCAG_BENCH=ON
	$(BIN)/cmake --build build/bench
	@echo "Ready: run build/bench/sscag_bench, or a script in bench/ with $(BIN)/python."

wheel: dist/.built ## Build the sdist and wheel into dist/, and try the wheel in a clean environment
	bash .ci/try-wheel demo $(BIN)/python dist/*.whl

wheel-page: dist/.built ## Drive the page of the installed wheel in a browser (needs chromium)
	bash .ci/try-wheel page $(BIN)/python dist/*.whl

qgis: .venv/with-test $(QGIS)/bin/qgis_process ## Test the plugin in a real QGIS (needs micromamba)
	SSCAG_QGIS=$(abspath $(QGIS)) $(BIN)/python -m pytest tests/qgis $(ARGS)

jupyter: .venv/with-test ## Drive the page inside a real JupyterLab (needs chromium)
	@hash chromium # Without it the tests would be skipped.
	$(INSTALL) jupyterlab jupyter-server-proxy ipykernel
	SSCAG_TEST_JUPYTER=1 $(BIN)/python -m pytest tests/explore/test_explore_jupyter.py $(ARGS)

lowest: dist/.built ## Run the tests on the lowest versions that pyproject.toml allows
	bash .ci/try-wheel lowest $(BIN)/python dist/*.whl

portability: old-cpu aarch64 ## Both emulated checks below

old-cpu: dist/.built ## Run the wheel on a CPU without AVX (needs qemu-user)
	bash .ci/try-wheel old-cpu $(BIN)/python dist/*.whl

aarch64: .venv/build-tools ## Check the kernels on aarch64 (needs qemu-user, g++-aarch64-linux-gnu)
	$(CMAKE) -B build/aarch64 -DSSCAG_CHECKS=ON -DSSCAG_WERROR=ON -DCMAKE_SYSTEM_NAME=Linux \
		-DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++
	$(BIN)/cmake --build build/aarch64
	qemu-aarch64 -L /usr/aarch64-linux-gnu build/aarch64/sscag_checks

clean: ## Remove the environment and everything built
	rm -rf .venv build dist site

# The build tools stay in the environment, so that a rebuild compiles only what has changed.
.venv/build-tools: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing the build tools."
	@sed -n 's/^requires = \[\(.*\)\]/\1/p' pyproject.toml | tr -d , | xargs $(INSTALL) $(TOOLS)
	@touch $@

# An editable install with one extra: edits to Python files need no rebuild.
.venv/with-%: .venv/build-tools $(CORE_SOURCES)
	@echo "Compiling sscag and installing its '$*' extra. The first time takes a minute or two."
	@$(ACTIVATE) $(INSTALL) --no-build-isolation --editable ".[$*]"
	@touch $@

$(QGIS)/bin/qgis_process:
	@hash micromamba || { echo "Install micromamba, or set QGIS to a conda environment."; exit 1; }
	micromamba create --quiet --yes --prefix $(abspath $(QGIS)) --channel conda-forge qgis

# `build` makes the wheel from the sdist, which shows that the sdist is complete.
dist/.built: .venv/build-tools $(CORE_SOURCES) $(PYTHON_SOURCES) README.md
	$(INSTALL) build auditwheel patchelf
	rm -rf build/unrepaired dist
	$(ACTIVATE) python -m build --outdir build/unrepaired
	$(ACTIVATE) auditwheel repair --wheel-dir dist build/unrepaired/*.whl
	mv build/unrepaired/*.tar.gz dist
	@touch $@
