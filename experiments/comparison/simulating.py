"""Simulations that report their progress, keep to a memory limit, and stop with what they have."""

import contextlib
import math
from collections.abc import Iterable, Iterator

from ghp_env import BudgetExceeded
from ghp_env.core.model import Ints
from ghp_env.simulator import Simulation
from oracle.budget import Budget

_FIRST_BATCH, _FIRST_HURRIED_BATCH = 256, 16  # episodes
_SECONDS_AFTER_INTERRUPT = 2.0


class _TimeUp(BudgetExceeded):
    pass


def run_within(
    simulation: Simulation,
    batches: Iterable[Ints],
    total: int,
    budget: Budget,
    seconds: float = math.inf,
) -> None:
    """Run the paths in turn, until `seconds` pass or Ctrl-C sets `budget.interrupted`.

    If that is set already, a method has returned early, and its policy gets a short run.
    """
    seconds = min(seconds, _SECONDS_AFTER_INTERRUPT) if budget.interrupted else seconds
    deadline = budget.elapsed + seconds
    first = _FIRST_BATCH if seconds == math.inf else _FIRST_HURRIED_BATCH

    def tick(period: int) -> None:
        budget.report(f"{simulation.episodes:,} of {total:,} episodes, period {period:,}")
        if seconds < math.inf and budget.elapsed > deadline:
            raise _TimeUp

    try:
        with contextlib.suppress(_TimeUp):
            for paths in _growing(batches, first, 2 if simulation.ticks_throughout else 1):
                simulation.run(paths, tick)
    except KeyboardInterrupt:
        budget.interrupted = True


def _growing(batches: Iterable[Ints], size: int, growth: int) -> Iterator[Ints]:
    """Small batches first, so that a slow policy soon has something to show.

    The sizes never depend on the clock, so a seeded random policy repeats itself.
    """
    for batch in batches:
        while len(batch):
            yield batch[:size]
            batch, size = batch[size:], growth * min(size, 2**30)
