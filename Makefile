PYTHON ?= python3
BIN := .venv/bin
NEW_ENOUGH := import sys; sys.version_info >= (3, 11) or sys.exit(1)
# A build with no CUDA, which saves gigabytes. Any release from 2.6 on works.
CPU_TORCH ?= torch==2.13.0+cpu

.PHONY: demo test lint docs benchmark install clean

demo: install
	$(BIN)/ghp compare sfo
	$(BIN)/ghp train mornings-2h --steps 1500000 --split large-test --out out/demo-mornings

test: install
	$(BIN)/pytest -q -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/sphinx-build -q --fail-on-warning --fresh-env docs out/site
	@echo "The manual is out/site/index.html"

benchmark: install
	$(BIN)/ghp benchmark

install: .venv/installed

# If pip's own sources lack the CPU build, uv knows where PyTorch publishes it.
.venv/installed: pyproject.toml
	@$(BIN)/python -c '$(NEW_ENOUGH); import pip' 2>/dev/null || { \
		$(PYTHON) -c '$(NEW_ENOUGH)' 2>/dev/null || \
			{ echo "ghp needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }; \
		$(PYTHON) -m venv --clear .venv; }
	$(BIN)/pip show -qq torch || $(BIN)/pip install -qqq "$(CPU_TORCH)" || \
		($(BIN)/pip install -q uv && $(BIN)/uv pip install --python $(BIN)/python --torch-backend cpu torch)
	$(BIN)/pip install -qq -e ".[agents,dev,docs]"
	touch $@

clean:
	rm -rf .venv out dist .mypy_cache .pytest_cache .ruff_cache
