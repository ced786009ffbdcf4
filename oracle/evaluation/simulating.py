"""Simulations that report their progress, keep to a memory limit, and stop with what they have."""

import contextlib
import math
from collections.abc import Iterable

from ghp_env import BudgetExceeded
from ghp_env.paths import Paths
from ghp_env.simulator.running import Simulation
from oracle.budget import Budget

_FIRST_BATCH, _FIRST_HURRIED_BATCH = 256, 16  # episodes
_SECONDS_AFTER_INTERRUPT = 2.0
_LONGEST_SILENCE = 2.0  # seconds


class _TimeUp(BudgetExceeded):
    pass


def run_within(
    simulation: Simulation,
    batches: Iterable[Paths],
    total: int,
    budget: Budget,
    seconds: float = math.inf,
) -> None:
    """Run the paths in turn, until `seconds` pass or Ctrl-C sets `budget.interrupted`.

    If that is set already, a method has returned early, and its policy gets a short run.
    """
    seconds = min(seconds, _SECONDS_AFTER_INTERRUPT) if budget.interrupted else seconds
    deadline = budget.elapsed + seconds
    # Small batches first, so that a slow policy soon has something to show. They double whatever
    # the speed, so that a seeded random policy repeats itself, unless a policy plays each batch
    # through before its first period and so keeps progress silent.
    size = _FIRST_BATCH if seconds == math.inf else _FIRST_HURRIED_BATCH
    first_tick = 0.0

    def tick(period: int) -> None:
        nonlocal first_tick
        first_tick = first_tick if period else budget.elapsed
        budget.report(f"{simulation.episodes:,} of {total:,} episodes, period {period:,}")
        if seconds < math.inf and budget.elapsed > deadline:
            raise _TimeUp

    try:
        with contextlib.suppress(_TimeUp), simulation.policy._around_a_run():
            for paths in batches:
                while len(paths):
                    began = budget.elapsed
                    simulation.run(paths[:size], tick)
                    paths = paths[size:]
                    if first_tick - began < _LONGEST_SILENCE:
                        size = min(2 * size, total)
    except KeyboardInterrupt:
        budget.interrupted = True
