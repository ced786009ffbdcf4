"""The policy that takes the cuts for the true cost-to-go."""

from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.core.costs import cost_scale
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.optimal.cohorts import Cohorts, build_cohorts, most_waits
from oracle.optimal.dive import dive, new_simplex
from oracle.optimal.store import COUNT, FIRST, Cuts, term_count
from oracle.solution import Arrays, StoredPolicy, stored_array

_TOLERANCE = 1e-10 / 4  # of the highest price


class GreedyPolicy(StoredPolicy):
    kind = "cuts"
    _revisits_states = True

    def __init__(self, instance: Instance, cohorts: Cohorts, terms: Floats, counts: Longs) -> None:
        """`terms` is flat: each stage's [term, cut] in turn, with `counts[period, state]` cuts."""
        super().__init__(instance)
        self._cohorts, self._terms, self._counts = cohorts, terms, counts
        self._starts = np.r_[0, counts.cumsum()] * term_count(instance.model, cohorts)

    @classmethod
    def from_cuts(cls, instance: Instance, cuts: Cuts) -> "GreedyPolicy":
        counts, width = cuts.marks[..., COUNT].copy(), cuts.quick.shape[1]
        policy = cls(instance, cuts.cohorts, np.empty(counts.sum() * width), counts)
        for stage, first in enumerate(cuts.marks[..., FIRST].flat):
            policy._stage(stage)[:] = cuts.terms[first : first + counts.flat[stage], :width].T
        return policy

    def _stage(self, stage: int) -> Floats:
        terms = self._terms[self._starts[stage] : self._starts[stage + 1]]
        return terms.reshape(-1, self._counts.flat[stage])

    def holds(self, states: States) -> Ints:
        model, holds = self.instance.model, np.zeros(states.ready.shape, np.int32)
        size, room = self._cohorts.table.shape[1], int(self._counts.max())
        whole, box = np.zeros(size, np.int32), np.zeros((2, size))
        work, tolerance = (np.zeros(room), new_simplex(size, room)), _TOLERANCE * cost_scale(model)
        stages = np.ravel_multi_index((states.period, states.weather), self._counts.shape)
        for stage in np.unique(stages):
            rows, found = states.rows[stages == stage], holds[stages == stage]
            dive(
                model, self._cohorts, self._stage(stage), tolerance, rows, found, whole, box, *work
            )
            holds[stages == stage] = found
        return holds

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"waits": self._cohorts.waits}, {"terms": self._terms, "counts": self._counts}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "GreedyPolicy":
        model, given = instance.model, checks.record(settings, "settings", (), ("waits",))
        waits = checks.whole_number(given.get("waits", 0), "waits", 0, most_waits(model))
        cohorts, stages = build_cohorts(model, waits), (model.horizon, model.capacity.shape[1])
        width = term_count(model, cohorts)
        if "waits" in given:
            counts = stored_array(arrays, "counts", np.int64, stages, 1, 2**20)
            shape = (int(counts.sum()) * width,)
            terms = stored_array(arrays, "terms", np.float64, shape, -1e100, 1e100)
        else:  # the first files give all stages the same room
            terms = stored_array(arrays, "terms", np.float64, (*stages, width, None), -1e100, 1e100)
            counts = stored_array(arrays, "counts", np.int64, stages, 1, terms.shape[-1])
            used = np.arange(terms.shape[-1]) < counts[..., None, None]
            terms = terms[np.broadcast_to(used, terms.shape)]
        return cls(instance, cohorts, terms, counts)
