"""Every benchmark suite runs once at a tiny size. No time is judged here."""

import importlib
import math
import shutil

import pytest

from experiments.commands.benchmark import SUITES
from ghp_env.compiling.threads import usable_cores

# For each suite: its arguments, the sizes that are shrunk, and how many figures it then gives.
TINY = {
    "speed": (
        "",
        {"_COPIES": 2, "_PAIRS": 1, "_SEARCH_GB": 0.002, "_STEPS": 5, "_EPISODES": 50},
        14,
    ),
    "optimal": ("case4 --time-limit 1 --plot p.png", {"_ON_SFO": {"rbs-h2": 60}}, 5),
    "sddp": ("toy --time-limit 0.2", {}, 1),
    "advice": ("case4", {}, 3),
    "scaling": ("", {"_FLIGHTS": 4, "_DAY": 4, "_GAP": 1000}, 7),
    "training": ("", {"_RUNS": [("case4", "dqn", 10)], "_SECONDS": 0, "_COPIES": 2}, 2),
    "importing": ("", {"_ROWS": 900}, 3),
    "workers": ("", {"_CELLS": 2, "_FLIGHTS": 4}, 1),
    "coverage": (
        "",
        {"_CHEAP_TRIALS": 2, "_COSTLY_TRIALS": 1, "LARGE_TRACKS": (), "_LARGE_SPLIT": "validation"},
        None,
    ),
}


@pytest.mark.parametrize("suite", SUITES)
def test_a_suite_runs(ghp, monkeypatch, suite):
    if suite == "speed" and not (shutil.which("g++") or shutil.which("clang++")):
        pytest.skip("needs a C++ compiler")
    if suite == "workers" and usable_cores() < 2:
        pytest.skip("needs two cores")
    if suite == "training":
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(f"experiments.benchmarks.{suite}")
    words, sizes, count = TINY[suite]
    stand_ins = {
        "in_fresh_process": lambda function, *arguments: function(*arguments),
        "best_seconds": lambda *jobs, **_: [job() is job or 1.0 for job in jobs],
    }
    for name, value in (sizes | {n: f for n, f in stand_ins.items() if hasattr(module, n)}).items():
        monkeypatch.setattr(module, name, value)
    result = ghp("benchmark", suite, *words.split(), "--json")
    assert result.code == 0, result.err
    values = [item["value"] for item in result.json["measurements"]]
    assert len(values) == (count or len(values)) > 0
    assert all(math.isfinite(value) and value > -1e-6 for value in values)
