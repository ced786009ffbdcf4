"""Policies side by side, and their distance from the optimum."""

from experiments.comparison.running import compare

__all__ = ["compare"]
