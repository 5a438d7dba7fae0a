PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
USABLE := $(VENV)/.usable
READY := $(VENV)/.ready

.PHONY: demo test test-slow test-browser lint test-wheel test-slurm bench reference

$(USABLE): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fleetbid needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable ".[cluster]"
	@touch $@

# The tests' tools and sample networks are a large download, which the demo does without.
$(READY): $(USABLE)
	"$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@

demo: $(USABLE)
	"$(BIN)/fleetbid" run new-york --out out/demo --force

test: $(READY)
	"$(BIN)/pytest" --numprocesses 2

# Workers, studies, learning, and the manual's code.
test-slow: $(READY)
	"$(BIN)/pytest" --numprocesses 2 -m slow

# Needs Chromium on PATH.
test-browser: $(READY)
	"$(BIN)/pytest" -m browser tests/experiments/report/test_browser.py

# mypy and import-linter need the folders under the package's name.
lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && mkdir "$$tree/fleetbid" \
	&& cp -R core grid market agents experiments "$$tree/fleetbid" && cd "$$tree" \
	&& "$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" fleetbid \
	&& "$(BIN)/lint-imports" --config "$(CURDIR)/pyproject.toml" --no-cache \
	&& PYTHONPATH=. "$(BIN)/python" "$(CURDIR)/tests/support/import_circles.py" core grid market agents experiments

# Build the wheel, install it in a fresh environment outside the checkout, and run it there.
test-wheel: $(READY)
	away=$$(mktemp -d) && trap 'rm -rf "$$away"' EXIT \
	&& "$(BIN)/python" -m build --outdir "$$away" . > "$$away/build.log" && cd "$$away" \
	&& "$(BIN)/python" -m venv env \
	&& env/bin/python -m pip install --quiet --constraint "$(CURDIR)/constraints.txt" ./*.whl \
	&& env/bin/fleetbid run tiny --out out && test -s out/report.html

# Submits real jobs. FLEETBID_CLUSTER may name a TOML file with the [cluster] table that your Slurm needs.
test-slurm: $(READY)
	"$(BIN)/pytest" -m slurm tests/experiments/batch/test_slurm.py

bench: $(READY)
	for script in benchmarks/bench_*.py; do "$(BIN)/python" "$$script" || exit 1; done

reference: $(READY)
	"$(BIN)/python" docs/make_reference.py
