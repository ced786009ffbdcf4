"""Run a policy along capacity paths."""

from ghp_env.simulator.running import Outcomes, Trace, replay, simulate

__all__ = ["Outcomes", "Trace", "replay", "simulate"]
