"""Rules about the code as a whole."""

import ast
import os
import subprocess
import sys

import numba
import pytest

from ghp_env.jit import kernel
from support import ROOT

LAYERS = ["ghp_env", "oracle", "agents", "experiments"]
LEARNING = {"torch", "stable_baselines3", "sb3_contrib"}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downward_and_only_agents_import_torch(package):
    banned = set(LAYERS[LAYERS.index(package) + 1 :]) | (LEARNING if package != "agents" else set())
    for path in (ROOT / package).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [
            alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
        ]
        assert not banned & {name.split(".")[0] for name in names}, path


def test_kernels_are_cached_until_a_callee_in_another_file_changes(tmp_path):
    head = "from ghp_env.jit import kernel\n"
    (tmp_path / "outer.py").write_text(
        head + "from inner import g\n@kernel\ndef f():\n    return g()\n"
    )

    def run(value):
        (tmp_path / "inner.py").write_text(head + f"@kernel\ndef g():\n    return {value}\n")
        code = "from outer import f; print(f(), len(f.stats.cache_hits))"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-c", code], env=environment, text=True
        ).split()

    assert [run(1), run(1), run(22)] == [["1", "0"], ["1", "1"], ["22", "0"]]


def test_kernels_compile_when_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", lambda _: open("/"))  # noqa: SIM115
    compiled = kernel(lambda: 5)
    assert compiled() == 5 and compiled.stats.cache_path is None
