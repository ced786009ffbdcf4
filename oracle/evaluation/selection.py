"""Keep the best of several policies, judged on paths used for neither tuning nor the final cost."""

import numpy as np

from ghp_env.core.jit import work_clock
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.simulator import batch_size, run_batches
from oracle.evaluation.statistics import half_width
from oracle.solution import StoredPolicy

_MAX_PATHS = 40_000
_LEAST_PATHS = 200


class Selection:
    def __init__(self, instance: Instance, first: StoredPolicy, seed: int) -> None:
        self.best = first
        self._instance, self._key = instance, stream_key(seed, Stream.SELECTION)

    def offer(self, policy: StoredPolicy, seconds: float) -> bool:
        """Compare on common paths until the winner is clear or time is up. True if `policy` won."""
        instance, until = self._instance, work_clock() + seconds
        gains, size = np.empty(0), max(2, min(_LEAST_PATHS, 2**13 // instance.horizon))
        while len(gains) < _MAX_PATHS:
            paths = [draw_paths(instance, self._key, len(gains), size)]
            old, new = (run_batches(instance, each, paths).cost for each in (self.best, policy))
            gains, size = np.r_[gains, old - new], min(2 * size, batch_size(instance))
            clear = len(gains) >= _LEAST_PATHS and abs(gains.mean()) > 2 * (half_width(gains) or 0)
            if clear or work_clock() > until:
                break
        if won := bool(gains.mean() > 0):
            self.best = policy
        return won
