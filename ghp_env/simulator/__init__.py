"""Run a policy along capacity paths."""

from ghp_env.simulator.running import replay, simulate

__all__ = ["replay", "simulate"]
