"""The policy that takes the cuts for the true cost-to-go."""

from typing import Any

import numpy as np

from ghp_env.core.costs import cost_scale
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.optimal.cuts import COUNT, Cuts, term_count
from oracle.optimal.dive import dive, new_simplex
from oracle.solution import Arrays, StoredPolicy, stored_array

_TOLERANCE = 1e-10 / 4  # of the highest price


class GreedyPolicy(StoredPolicy):
    kind = "cuts"
    _revisits_states = True

    def __init__(self, instance: Instance, terms: Floats, counts: Longs) -> None:
        super().__init__(instance)
        self._terms, self._counts = terms, counts

    @classmethod
    def from_cuts(cls, instance: Instance, cuts: Cuts) -> "GreedyPolicy":
        counts = cuts.marks[..., COUNT].copy()
        used = cuts.terms[:, :, : counts.max(), : term_count(instance.model)]
        return cls(instance, used.swapaxes(2, 3).copy(), counts)

    def holds(self, states: States) -> Ints:
        model, holds = self.instance.model, np.empty(states.ready.shape, np.int32)
        groups, room = len(model.durations), self._terms.shape[-1]
        work = np.zeros((2, groups)), np.zeros(room), new_simplex(groups, room)
        dive(
            model,
            self._terms,
            self._counts,
            _TOLERANCE * cost_scale(model),
            states.rows,
            holds,
            *work,
        )
        return holds

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {"terms": self._terms, "counts": self._counts}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "GreedyPolicy":
        stages = instance.horizon, instance.capacity.states
        shape = (*stages, term_count(instance.model), None)
        terms = stored_array(arrays, "terms", np.float64, shape, -1e100, 1e100)
        return cls(
            instance, terms, stored_array(arrays, "counts", np.int64, stages, 1, terms.shape[-1])
        )
