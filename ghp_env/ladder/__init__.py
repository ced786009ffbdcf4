"""The benchmark's instances, and their reference values."""

from ghp_env.ladder.references import load_ladder

__all__ = ["load_ladder"]
