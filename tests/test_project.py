"""Rules about the code as a whole."""

import ast
import collections
import graphlib
import re
import subprocess
import sys

import numba
import pytest

from ghp_env.compiling.jit import kernel
from support import ROOT

LAYERS = ["ghp_env", "oracle", "agents", "experiments"]
LEARNING = {"torch", "stable_baselines3", "sb3_contrib"}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downward_and_only_agents_import_torch(package):
    banned = set(LAYERS[LAYERS.index(package) + 1 :]) | (LEARNING if package != "agents" else set())
    for path in (ROOT / package).rglob("*.py"):
        allowed = {"stable_baselines3"} if path.name == "sb3.py" else set()  # loaded on first use
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [
            alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
        ]
        assert not (banned - allowed) & {name.split(".")[0] for name in names}, path


def _imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                parts = [*node.module.split("."), alias.name]
                inner = ROOT.joinpath(*parts)
                yield parts if inner.is_dir() or inner.with_suffix(".py").exists() else parts[:-1]


def test_no_imports_run_in_a_circle_between_files_or_folders():
    """In each folder, its files and its subfolders, each taken whole, must have an order."""
    needs = collections.defaultdict(set)
    for path in (path for package in LAYERS for path in (ROOT / package).rglob("*.py")):
        source = path.relative_to(ROOT).with_suffix("").parts
        for module in (module for module in _imported_modules(path) if module[0] in LAYERS):
            target = (*module, "__init__") if ROOT.joinpath(*module).is_dir() else tuple(module)
            shared = sum(source[:n] == target[:n] for n in range(1, len(source) + 1))
            needs[source[: shared + 1]].add(target[: shared + 1])
    assert ("oracle", "optimal") in needs["oracle", "paper"]
    graphlib.TopologicalSorter(needs).prepare()


def modules_with(pattern):
    modules = (path for package in LAYERS for path in (ROOT / package).rglob("*.py"))
    return {path.stem for path in modules if re.search(pattern, path.read_text("utf-8"))}


def test_only_the_costs_module_works_out_bills():
    assert modules_with(r"model\.(ground|air)_\w+") == {"costs"}
    # Whoever takes both the marks and the rises of a price states its bill again. Linear programs
    # and an expectation over queues must, and the frozen estimate of the shaped reward does.
    restating = {"formulations", "foresight_days", "foresight", "stack", "cost_ahead", "shaping"}
    found = modules_with(r"_tiers\([\w.]+\)(?!\[)|\bRISE\b")
    assert found == {"costs", *restating}


def test_kernels_are_cached_until_something_imported_changes(tmp_path):
    head, kernel = "from ghp_env.compiling.jit import kernel\n", "@kernel\ndef g():\n    return {}"
    ways = [
        (kernel, "from inner0 import g", "g()"),
        (kernel, "import inner1", "inner1.g()"),
        ("G = {}", "from inner2 import G", "G"),
        ("G = (0, {})", "import inner3", "inner3.G[1]"),
    ]
    code = ""
    for n, (_, imported, used) in enumerate(ways):
        outer = f"{head}{imported}\n@kernel\ndef f():\n    return {used}\n"
        (tmp_path / f"outer{n}.py").write_text(outer)
        code += f"from outer{n} import f; print(f(), len(f.stats.cache_hits))\n"

    def run(value):
        for n, (inner, _, _) in enumerate(ways):
            (tmp_path / f"inner{n}.py").write_text(head + inner.format(value))
        words = [sys.executable, "-c", code]
        return subprocess.check_output(words, cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(22)] == [["1", "0"] * 4, ["1", "1"] * 4, ["22", "0"] * 4]


def test_kernels_compile_when_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", lambda _: open("/"))  # noqa: SIM115
    compiled = kernel(lambda: 5)
    assert compiled() == 5 and compiled.stats.cache_path is None


def test_importing_the_envs_leaves_the_familys_kernels_for_their_first_use():
    code = "import sys, ghp_env; print('ghp_env.frozen.family_generator' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
