# `make demo` and `make test` set up their own environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS ?= ros,test,basilisk,deep
BUILD_INPUTS := pyproject.toml requirements.txt setup.py CMakeLists.txt $(wildcard msg/*.msg)

# The ROS wheels mark a Python whose library path they have set; another environment needs its own.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test lint test-numpy1 kernels browser

demo: $(VENV)/.ros kernels
	$(BIN)/startracker demo

test: $(VENV)/.test kernels browser
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-numpy1:
	$(MAKE) test VENV=.venv-numpy1 PINS="numpy==1.26.4"

# The live page's test needs Chromium, and skips without it. Only root, with apt, can be given it here.
browser:
	-@if ! command -v chromedriver >/dev/null && [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium chromium-driver; \
	fi

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.ros: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --editable ".[ros]"
	touch $@

$(VENV)/.test: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --editable ".[$(EXTRAS)]" $(PINS)
	touch $@ $(VENV)/.ros

# Numba notices a change to a kernel's own file, but not to the files of the kernels that it calls.
kernels: build/kernels
build/kernels: $(shell grep -rlE '^@(kernel|helper|inlined|maker|intrinsic)' --include='*.py' startracker_ros)
	find startracker_ros -name '*.nb[ic]' -delete
	mkdir -p build && touch $@
