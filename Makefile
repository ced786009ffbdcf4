PYTHON ?= python3
BIN := .venv/bin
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
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip show -qq torch || $(BIN)/pip install -qqq "$(CPU_TORCH)" || \
		($(BIN)/pip install -q uv && $(BIN)/uv pip install --python $(BIN)/python --torch-backend cpu torch)
	$(BIN)/pip install -qq -e ".[agents,dev,docs]"
	touch $@

clean:
	rm -rf .venv out dist .mypy_cache .pytest_cache .ruff_cache
