import ast
import os
import subprocess
import sys

import pytest

from ghp_env.compiling import jit, threads
from support import ROOT


def run_python(code, folder=ROOT, **variables):
    words = [sys.executable, "-W", "error", "-c", code]
    return subprocess.check_output(words, cwd=folder, env=os.environ | variables, text=True).split()


def test_the_papers_methods_run_without_compiling():
    code = """
import importlib, pkgutil, oracle
for package in ("ghp_env", "oracle"):
    for module in pkgutil.walk_packages([package], package + "."):
        if not module.name.endswith("sb3"):
            importlib.import_module(module.name)
import agents.agent
for method in ("exact", "lgf", "lgf-h1", "rbs-h2", "no-hold"):
    solution = oracle.solve("toy", method)
    print(solution.cost, oracle.evaluate("toy", solution.policy).cost)
"""
    costs = [*map(float, run_python(code, NUMBA_DISABLE_JIT="1"))]
    assert costs == pytest.approx([1.97] * 8 + [3.57] * 2)


def test_a_newer_numba_compiles_the_plain_way(tmp_path):
    (tmp_path / "newer.py").write_text("""
import sys, numba, numpy as np
numba.version_info = numba.version_info._replace(short=(99, 0))
sys.modules["numba.core.cpu"].CPUTargetOptions = None  # as if its inner parts had moved
sys.modules["ghp_env.compiling.linking"] = None
from ghp_env import load_instance
from ghp_env.compiling.jit import _OPTIONS, kernel
from ghp_env.compiling.lanes import load, prefetch, total
from ghp_env.core.dynamics import air_queue

@kernel
def both(model, numbers):
    prefetch(numbers, 0)
    return air_queue(model, 1, 0, 9) + total(load(numbers, 0))

model = load_instance("toy").model
print(both(model, np.ones(16)) + model.capacity[1, 0], "_nrt" in _OPTIONS)
""")
    found = run_python("import newer", tmp_path, PYTHONPATH=str(ROOT))
    assert found == ["25.0", "False"]


def test_only_linking_imports_numbas_private_names():
    documented = ("numba.core.cgutils", "numba.core.event", "numba.extending.", "numba.types")
    found = set()
    for package in ("ghp_env", "oracle", "agents", "experiments"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    found |= {(path.name, start + alias.name) for alias in node.names}
    inner = {(file, name) for file, name in found if name.startswith("numba.")}
    private = {file for file, name in inner if "._" in name or not name.startswith(documented)}
    assert private == {"linking.py"}


def test_the_cache_key_covers_how_kernels_are_compiled(monkeypatch):
    def fingerprint():
        return jit._fingerprint(run_python)

    keys, source = [fingerprint(), fingerprint()], jit._source
    monkeypatch.setitem(jit._OPTIONS, "error_model", "python")
    keys.append(fingerprint())
    monkeypatch.setitem(jit._SETTINGS, "BOUNDSCHECK", not jit._SETTINGS["BOUNDSCHECK"])
    keys.append(fingerprint())
    for edited in (jit.__name__, jit.dispatcher.__module__):
        monkeypatch.setattr(jit, "_source", lambda name, e=edited: source(name) + "#" * (name == e))
        keys.append(fingerprint())
    assert keys[0] == keys[1] and len(set(keys)) == 5


def version_1(group, quota):
    return {f"cpu/{group}cpu.cfs_quota_us": quota, f"cpu/{group}cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("0::/pod/box", {"pod/box/cpu.max": "400000 100000", "pod/cpu.max": "30000 10000"}, 3),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/1f", version_1("", 20_000), 1),
        ("1:cpu:/job\n0::/", version_1("", -1) | version_1("job/", 400_000), 4),
        ("1:cpuacct:/", version_1("", 100_000), 8),
        (None, {}, 8),
    ],
)
def test_usable_cores_keep_to_a_quota(tmp_path, monkeypatch, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(threads, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert threads.usable_cores() == cores


def test_seconds_count_no_import_and_no_reading(tmp_path):
    code = f"""
import sys, ghp_env, oracle
from ghp_env.compiling import jit
ghp_env.save_instance(ghp_env.load_instance("toy"), path := {str(tmp_path / "toy.json")!r})
hour = 0.0  # passes whenever a file is opened while the clock runs

def note(event, _):
    global hour
    hour += 3600 * (event == "open" and jit._COMPILING.reading[1] is None)

oracle.budget.work_clock = lambda: jit.work_clock() + hour
sys.addaudithook(note)
for method in ("rbs-h2", "static", "practice"):
    print(oracle.solve(path, method, time_limit=1e9).seconds < 3600)
"""
    assert run_python(code) == ["True"] * 3


def test_a_damaged_cache_is_compiled_again(tmp_path):
    (tmp_path / "small.py").write_text("""
from ghp_env.compiling.jit import kernel

@kernel
def twice(x):
    return 2 * x

def hits_after_damage(folder, suffix, share):
    for file in folder.rglob(f"small.twice*.{suffix}"):
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    twice._reset_overloads()
    before = twice.stats.cache_hits.total()
    assert twice(2) == 4
    return twice.stats.cache_hits.total() - before
""")
    code = """
import pathlib, small
small.twice(1)
for damage in [("nbi", 0), ("nbi", 0.5), ("nbc", 0), ("nbc", 0.5), ("nbc", 1)]:
    print(small.hits_after_damage(pathlib.Path(), *damage))
"""
    found = run_python(code, tmp_path, PYTHONPATH=str(ROOT), NUMBA_CACHE_DIR=str(tmp_path))
    assert found == ["0", "0", "0", "0", "1"]
