"""Policies and bounds computed from the model."""

from oracle.evaluation.exact import evaluate
from oracle.foresight import perfect_foresight
from oracle.methods import METHODS, solve
from oracle.solution import Solution
from oracle.solution_file import load_solution, save_solution

__all__ = [
    "METHODS",
    "Solution",
    "evaluate",
    "load_solution",
    "perfect_foresight",
    "save_solution",
    "solve",
]
