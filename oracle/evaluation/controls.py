"""Control variates: numbers that move with a path's cost and whose means are known exactly.

They describe the path's capacity, and the air queue that it would build if nobody were held.
"""

import numpy as np

from ghp_env.core.model import Floats, Ints
from ghp_env.core.unheld import backlog, excess_in_reach, scheduled_arrivals
from ghp_env.instance import Instance

_SPANS = 8  # parts of the horizon, each with its own controls


class Controls:
    def __init__(self, instance: Instance) -> None:
        model, initial = instance.model, instance.capacity.initial_state
        self._capacity, self._arrivals = model.capacity, scheduled_arrivals(model)
        # A queue passes the mark -K by its own length plus the capacity K.
        marks = model.capacity[..., None] * np.array([-1, 0, 0, 2]) + [0, 0, 1, 0]
        self._means = excess_in_reach(model, self._arrivals, initial, marks)
        spans = np.arange(model.horizon) * _SPANS // model.horizon
        self._starts = 1 + np.unique(spans, return_index=True)[1]

    def centred(self, paths: Ints) -> Floats:
        """[path, control], each with the mean 0 under the chain."""
        if self._means is None:
            return np.zeros((len(paths), 0))
        capacity = self._capacity[np.arange(paths.shape[1]), paths]
        queue = backlog(self._arrivals - capacity)
        seen = (capacity, queue, np.minimum(queue, 1), np.minimum(queue, 2 * capacity))
        with_capacity, whole, past_one, past_two_periods = self._means.T
        means = (with_capacity - whole, whole, whole - past_one, whole - past_two_periods)
        return np.hstack(
            [np.add.reduceat(a - b, self._starts, 1) for a, b in zip(seen, means, strict=True)]
        )
