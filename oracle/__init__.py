"""Policies and bounds computed from the model."""

import importlib
from typing import Any

from ghp_env.ladder.track import load_track
from oracle.foresight import perfect_foresight
from oracle.measurement import Measurement
from oracle.measuring import measure
from oracle.measuring.exactly import evaluate
from oracle.methods import METHODS, solve
from oracle.scoring import Aggregate, Score, aggregate, load_score, save_score, score
from oracle.solution import Solution
from oracle.solution_file import load_solution, save_solution

__all__ = [
    "METHODS",
    "Aggregate",
    "Measurement",
    "Score",
    "Solution",
    "aggregate",
    "evaluate",
    "load_score",
    "load_solution",
    "load_track",
    "measure",
    "perfect_foresight",
    "save_score",
    "save_solution",
    "score",
    "solve",
]


def __getattr__(name: str) -> Any:
    """Import `GapCallback` on demand. It is not in `__all__`, as it needs Stable-Baselines3."""
    if name != "GapCallback":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("oracle.sb3").GapCallback
