"""Group recorded arrival rates into a few states."""

from collections.abc import Sequence

import numpy as np

from ghp_env.core.model import Floats, Longs


def group_rates(samples: Floats, most: int) -> tuple[float, ...]:
    """The means, highest first, of the grouping with the least squared error.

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
