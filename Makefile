# Every target sets up what it needs in .venv. It takes a C++20 compiler and Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

CPP := $(shell find cpp bench/cpp -name '*.[ch]pp')
PACKAGE := pyproject.toml CMakeLists.txt $(filter cpp/%,$(CPP)) $(shell find python -name '*.py' -o -name '*.pyi')
JOBS := $(shell getconf _NPROCESSORS_ONLN)

# $(call install,KEYS) installs the list of requirements that KEYS leads to in pyproject.toml.
install = $(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')" \
	> $@.txt && $(BIN)/python -m pip install --quiet --disable-pip-version-check -r $@.txt

.PHONY: demo test lint format bench bench-cpp study clean

demo: $(VENV)/.package
	$(BIN)/qfast demo

test: $(VENV)/.package $(VENV)/.extra-test
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/.package $(VENV)/.extra-lint
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy --strict python/qfast
	$(BIN)/python -m mypy.stubtest --concise --allowlist .ci/stubtest-allowlist qfast._core
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/cmake -S . -B build/strict -G Ninja -DQFAST_WARNINGS_AS_ERRORS=ON -DQFAST_PYTHON=ON \
		-DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DPython_EXECUTABLE=$(BIN)/python \
		-Dpybind11_DIR=$$($(BIN)/python -m pybind11 --cmakedir)
	$(BIN)/cmake --build build/strict --parallel $(JOBS)
	printf '%s\n' $(filter cpp/%.cpp,$(CPP)) | xargs -n 1 -P $(JOBS) $(BIN)/clang-tidy --quiet -p build/strict

format: $(VENV)/.extra-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

bench: bench-cpp $(VENV)/.package $(VENV)/.extra-bench
	$(BIN)/python bench/compare.py $(ARGS)

bench-cpp: $(VENV)/.tools
	$(BIN)/cmake -S . -B build/bench -G Ninja -DQFAST_BENCHMARKS=ON
	$(BIN)/cmake --build build/bench --target run_benchmarks --parallel $(JOBS)

study: $(VENV)/.package
	$(BIN)/python bench/study.py $(ARGS)

clean:
	rm -rf $(VENV) build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	@$(call install,['build-system']['requires']) cmake ninja
	@touch $@

$(VENV)/.extra-%: pyproject.toml | $(VENV)/.tools
	@$(call install,['project']['optional-dependencies']['$*'])
	@touch $@

# Without isolation the build folder stays valid, so only what changed is compiled again.
$(VENV)/.package: $(PACKAGE) $(VENV)/.tools
	@echo "Building qfast. The first time takes a minute or two."
	@CMAKE_BUILD_PARALLEL_LEVEL=$(JOBS) $(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--no-build-isolation --config-settings=build-dir=build/package .
	@touch $@
