"""The policy that takes the cuts for the true cost-to-go."""

from typing import Any

import numpy as np

from ghp_env.core.model import Ints
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.optimal.branching import dive
from oracle.optimal.cuts import Cuts
from oracle.optimal.relaxation import cuts_from, new_work
from oracle.solution import Arrays, StoredPolicy, stored_array


class GreedyPolicy(StoredPolicy):
    kind = "cuts"
    _revisits_states = True

    def __init__(self, instance: Instance, cuts: Cuts) -> None:
        super().__init__(instance)
        self._cuts = cuts

    def holds(self, states: States) -> Ints:
        model, holds = self.instance.model, np.empty(states.ready.shape, np.int32)
        dive(model, self._cuts, states.rows, holds, new_work(model, self._cuts.terms.shape[-1]))
        return holds

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {"terms": self._cuts.terms, "counts": self._cuts.counts}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "GreedyPolicy":
        model, stages = instance.model, (instance.horizon, instance.capacity.states)
        shape = (*stages, 1 + model.reach + len(model.durations), None)
        terms = stored_array(arrays, "terms", np.float64, shape, -1e100, 1e100)
        counts = stored_array(arrays, "counts", np.int64, stages, 1, terms.shape[-1])
        return cls(instance, cuts_from(model, terms, counts))
