"""Keep the best of several policies, judged on paths used for neither tuning nor the final cost."""

from collections.abc import Callable

import numpy as np

from ghp_env.compiling.jit import work_clock
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from ghp_env.policy import Policy
from ghp_env.simulator.running import batch_size
from oracle.evaluation.costing import PathCosts, costs_of
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.evaluation.statistics import half_width
from oracle.solution import StoredPolicy

_MAX_PATHS = 40_000
_LEAST_PATHS, _LEAST_CONTROLLED = 200, 32


class Selection:
    def __init__(self, instance: Instance, first: StoredPolicy, seed: int) -> None:
        self.best = first
        self._instance, self._key = instance, stream_key(seed, Stream.SELECTION)

    def offer(
        self,
        policy: StoredPolicy,
        seconds: float,
        controlled: Callable[[Policy], PathCosts] | None = None,
        doubted: bool = False,
    ) -> bool:
        """Return whether `policy` beats the best so far, and keep it if so.

        They run on common paths until the winner is clear or time is up. A policy that is
        `doubted` must win by more than the interval.
        """
        instance, began = self._instance, work_clock()
        old, new = map(controlled or costs_of, (self.best, policy))
        sampler = ImportanceSampler(instance, self._key)
        least = _LEAST_CONTROLLED if controlled else _LEAST_PATHS
        gains, size = np.empty(0), max(2, min(least, 2**13 // instance.horizon))
        while len(gains) < _MAX_PATHS:
            paths, weights = sampler.draw(len(gains), size)
            gains = np.r_[gains, weights * (old(paths) - new(paths))]
            clear = len(gains) >= least and abs(gains.mean()) > 2 * (half_width(gains) or 0)
            spent = max(1e-9, work_clock() - began)
            size = int(min(2 * size, batch_size(instance), len(gains) * (seconds / spent - 1)))
            if clear or size < 2:
                break
        if won := bool(gains.mean() > doubted * (half_width(gains) or 0)):
            self.best = policy
        return won
