# Every target sets up .venv by itself. PYTHON chooses the interpreter, and ARGS is passed on:
#     make test ARGS="tests/cli -x"

PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' \
	2>/dev/null && echo $$python && break; done)
INSTALL = .venv/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
RUN = PATH="$(CURDIR)/.venv/bin:$(CURDIR)/.tools/bin:$$PATH"
PROCESSES = $(shell .venv/bin/python -c 'from statecast.analysis.cores import CORES; print(min(8, CORES + 1))')
NUMERICAL_TESTS = tests/kinds tests/golden/test_golden.py tests/analysis/test_awkward_input.py \
	tests/auto/test_bands.py tests/linear/test_exactness.py tests/linear/test_hard_cases.py \
	tests/switching/test_extremes.py tests/learning/test_blocks.py tests/particle/test_parts.py

.PHONY: demo test test-other-cpu lint proto benchmark chaos redis clean

demo: .venv/with-statecast
	@.venv/bin/statecast demo $(ARGS)

# Compiling first saves every test process from doing so. Many tests wait for servers, so there is
# one process more than there are cores.
test: .venv/with-test redis
	$(RUN) python -m statecast.cli compile
	$(RUN) OPENBLAS_NUM_THREADS=1 python -m pytest --numprocesses $(PROCESSES) --dist loadfile $(ARGS)

# The tests in which rounding matters most, compiled with no fused multiply-add and narrow vectors.
test-other-cpu: export NUMBA_CPU_NAME = generic
test-other-cpu: export NUMBA_CPU_FEATURES =
test-other-cpu: .venv/with-test
	$(RUN) python -m statecast.cli compile
	$(RUN) OPENBLAS_NUM_THREADS=1 python -m pytest --numprocesses auto --maxprocesses 8 \
		$(NUMERICAL_TESTS) -k "not hot_loops_are_vectorised" $(ARGS)

lint: .venv/with-test .venv/with-dev
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(RUN) lint-imports --no-cache
	$(RUN) python proto/generate.py --check

proto: .venv/with-dev
	$(RUN) python proto/generate.py

benchmark: .venv/with-test redis
	$(RUN) python -m benchmarks $(ARGS)

chaos: .venv/with-test redis
	$(RUN) OPENBLAS_NUM_THREADS=1 python -m tests.chaos $(ARGS)

redis:
	@.ci/find-redis || true

clean:
	rm -rf .venv .tools dist

.venv/bin/pip:
	@test -n "$(PYTHON)" || { echo "statecast needs Python 3.11, 3.12 or 3.13." >&2; exit 1; }
	@$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/with-statecast: pyproject.toml constraints.txt | .venv/bin/pip
	@echo "Installing statecast in .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/with-%: pyproject.toml constraints.txt | .venv/bin/pip
	@echo "Installing statecast and its $* tools in .venv"
	@$(INSTALL) --editable ".[$*]"
	@touch $@ .venv/with-statecast
