"""The air queue if no flight is held: what sets the horizon, and shows whether capacity binds."""

import numpy as np

from ghp_env.backlog import backlog
from ghp_env.model import Floats, Longs

_NEGLIGIBLE = 1e-15


def worst_queue(arrivals: Longs, levels: Longs) -> Longs:
    """By period, if the airport is always in its worst state. No path's queue is longer."""
    return backlog(arrivals - levels.min(axis=1))


def expected_queue(arrivals: Longs, levels: Longs, transition: Floats, initial: int) -> Floats:
    """By period, from the joint distribution of the airport's state and the queue."""
    chances = np.eye(levels.shape[1])[initial][:, None]  # [state, queue]
    means = np.zeros(len(arrivals))
    for period in range(1, len(arrivals)):
        moved = transition[period - 1].T @ chances
        lengths = np.arange(moved.shape[1]) + arrivals[period]
        chances = np.array(
            [
                np.bincount(np.maximum(lengths - level, 0), weights, lengths[-1] + 1)
                for level, weights in zip(levels[period], moved, strict=True)
            ]
        )
        by_length = chances.sum(axis=0)
        means[period] = by_length @ np.arange(len(by_length))
        chances = chances[:, : np.flatnonzero(by_length > _NEGLIGIBLE)[-1] + 1]
    return means
