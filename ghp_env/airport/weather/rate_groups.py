"""Group recorded arrival rates into a few states, and choose how many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ghp_env.core.model import Floats, Longs

# A policy sees only the state, so what the states round away is lost to it. On two airports' days,
# costs fell with that error until it was about 1%, and more states then only slowed the solver.
FINE_ENOUGH, TOO_COARSE = 0.01, 0.02  # rounding errors, as shares of the mean rate
MOST_CHOSEN = 14
SPELLS_A_STATE = 10  # on average; fewer say too little about where a state leads
_ALWAYS_ALLOWED = 3


@dataclass(frozen=True)
class Grouping:
    """How well a number of states describes a history."""

    states: int
    error: float  # the root mean square of what is rounded away, in landings an hour
    error_share: float  # that, over the mean rate
    spells: int  # unbroken stays in one state


@dataclass(frozen=True)
class StateChoice:
    states: int
    reason: str
    tried: list[Grouping]


def grouping(samples: Floats, rates: Sequence[float]) -> Grouping:
    """Describe what becomes of samples, in order of time, when each takes the nearest rate."""
    state = nearest_state(samples, rates)
    error = float(np.sqrt(np.mean((samples - np.array(rates)[state]) ** 2)))
    spells = 1 + int(np.count_nonzero(np.diff(state)))
    return Grouping(len(rates), error, error / (float(samples.mean()) or 1.0), spells)


def choose_states(samples: Floats) -> StateChoice:
    """Return the fewest states that round away little, unless the history is too short for them."""
    tried: list[Grouping] = []
    for count in range(1, MOST_CHOSEN + 1):
        tried.append(found := grouping(samples, group_rates(samples, count)))
        if count > _ALWAYS_ALLOWED and found.spells < SPELLS_A_STATE * count:
            reason = f"with more, the history has under {SPELLS_A_STATE} spells a state"
            return StateChoice(count - 1, reason, tried)
        if found.error_share <= FINE_ENOUGH:
            reason = (
                f"the fewest whose rounding error is at most {FINE_ENOUGH:.0%} of the mean rate"
            )
            return StateChoice(found.states, reason, tried)
    return StateChoice(tried[-1].states, "more would slow the solver, and gain little", tried)


def group_rates(samples: Floats, most: int) -> tuple[float, ...]:
    """Return the means, highest first, of the grouping with the least squared error.

    On a line the best groups are intervals, so dynamic programming finds them exactly.
    """
    values, counts = np.unique(samples.round(1 if samples.max() < 500 else 0), return_counts=True)
    weight, total = (np.append(0.0, np.cumsum(sums)) for sums in (counts, counts * values))
    # Least error is greatest sum of total² / weight. `best[n]` is that for the first n values.
    best = np.append(0.0, np.full(len(values), -np.inf))
    starts = np.zeros((min(most, len(values)), len(values) + 1), np.int64)
    for group in range(len(starts)):
        extended = np.full_like(best, -np.inf)
        for end in range(1, len(best)):
            scores = best[:end] + (total[end] - total[:end]) ** 2 / (weight[end] - weight[:end])
            starts[group, end], extended[end] = scores.argmax(), scores.max()
        best = extended
    means, end = [], len(values)
    for start in starts[::-1]:
        mean = (total[end] - total[start[end]]) / (weight[end] - weight[start[end]])
        means.append(round(float(mean), 2))
        end = start[end]
    return tuple(means)


def nearest_state(values: Floats, rates: Sequence[float]) -> Longs:
    distinct, where = np.unique(values, return_inverse=True)
    return abs(distinct[:, None] - np.array(rates)).argmin(axis=1)[where]
