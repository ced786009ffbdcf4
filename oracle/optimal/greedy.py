"""The policy that takes the cuts for the true cost-to-go.

Cuts underestimate the cost far from where they were made, which draws this policy there. So
it may have a *guide*, and then holds at most one flight more or fewer of each group than that.
"""

import copy
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.core.costs import NO_LIMIT, cost_scale
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.instance import Instance
from ghp_env.policy import decide
from ghp_env.states import States
from oracle.optimal.cohorts import Cohorts, build_cohorts, most_waits
from oracle.optimal.frozen.dive import dive, new_simplex
from oracle.optimal.store import COUNT, FIRST, Cuts, term_count
from oracle.rate.policy import RatePolicy
from oracle.solution import Arrays, StoredPolicy, stored_array

_TOLERANCE = 1e-10 / 4  # of the highest price


class GreedyPolicy(StoredPolicy):
    kind = "cuts"
    _revisits_states = True
    _guide: RatePolicy | None = None

    def __init__(self, instance: Instance, cohorts: Cohorts, terms: Floats, counts: Longs) -> None:
        """Take flat `terms`: each stage's [term, cut] in turn, `counts[period, state]` cuts."""
        super().__init__(instance)
        self._cohorts, self._terms, self._counts = cohorts, terms, counts
        self._tolerance = _TOLERANCE * cost_scale(instance.model)
        self._starts = np.r_[0, counts.cumsum()] * term_count(instance.model, cohorts)

    @classmethod
    def from_cuts(cls, instance: Instance, cuts: Cuts) -> "GreedyPolicy":
        counts, width = cuts.marks[..., COUNT].copy(), cuts.quick.shape[1]
        policy = cls(instance, cuts.cohorts, np.empty(counts.sum() * width), counts)
        for stage, first in enumerate(cuts.marks[..., FIRST].flat):
            policy._stage(stage)[:] = cuts.terms[first : first + counts.flat[stage], :width].T
        return policy

    def guided_by(self, guide: RatePolicy) -> "GreedyPolicy":
        guided = copy.copy(self)
        guided._guide = guide
        return guided

    def _ranges(self, states: States) -> Ints:
        """Return the range of holds to choose from, as [state, fewest or most, group]."""
        if self._guide is None:
            return np.tile(np.array([[0], [NO_LIMIT]], np.int32), states.ready[:, None].shape)
        return decide(self._guide, states)[:, None] + np.array([[-1], [1]], np.int32)

    def _stage(self, stage: int) -> Floats:
        terms = self._terms[self._starts[stage] : self._starts[stage + 1]]
        return terms.reshape(-1, self._counts.flat[stage])

    def holds(self, states: States) -> Ints:
        model, holds = self.instance.model, np.zeros(states.ready.shape, np.int32)
        if not states.ready.any():
            return holds
        size, room = self._cohorts.table.shape[1], int(self._counts.max())
        whole, box = np.zeros(size, np.int32), np.zeros((2, size))
        work, tolerance = (np.zeros(room), new_simplex(size, room)), self._tolerance
        stages = np.ravel_multi_index((states.period, states.weather), self._counts.shape)
        ranges = self._ranges(states)
        for stage in np.unique(stages):
            here, known = stages == stage, (model, self._cohorts, self._stage(stage), tolerance)
            found = holds[here]
            dive(*known, states.rows[here], ranges[here], found, whole, box, *work)
            holds[here] = found
        return holds

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        settings, arrays = (
            {"waits": self._cohorts.waits},
            {"terms": self._terms, "counts": self._counts},
        )
        if self._guide is None:
            return settings, arrays
        guide_settings, guide_arrays = self._guide.stored()
        return {**settings, "guide": guide_settings}, {**arrays, **guide_arrays}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "GreedyPolicy":
        model, given = instance.model, checks.record(settings, "settings", (), ("waits", "guide"))
        waits = checks.whole_number(given.get("waits", 0), "waits", 0, most_waits(model))
        cohorts, stages = build_cohorts(model, waits), (model.horizon, model.capacity.shape[1])
        width = term_count(model, cohorts)
        if "waits" in given:
            counts = stored_array(arrays, "counts", np.int64, stages, 1, 2**20)
            shape = (int(counts.sum()) * width,)
            terms = stored_array(arrays, "terms", np.float64, shape, -1e100, 1e100)
        else:  # older files give all stages the same room
            terms = stored_array(arrays, "terms", np.float64, (*stages, width, None), -1e100, 1e100)
            counts = stored_array(arrays, "counts", np.int64, stages, 1, terms.shape[-1])
            used = np.arange(terms.shape[-1]) < counts[..., None, None]
            terms = terms[np.broadcast_to(used, terms.shape)]
        policy = cls(instance, cohorts, terms, counts)
        if "guide" in given:
            return policy.guided_by(RatePolicy.restore(instance, given["guide"], arrays))
        return policy
