PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test

# Runs the sample job. The report is demo/results/report.html.
demo: .venv/installed
	test -f demo/job.toml || $(BIN)/xvagraph init demo
	$(BIN)/xvagraph run demo/job.toml --out demo/results

test: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "xvagraph needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed-dev: EXTRAS := [dev]
.venv/installed .venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --compile -c constraints.txt -e ".$(EXTRAS)"
	$(BIN)/python -m compileall -q xvagraph nodes pipelines
	touch .venv/installed $@
