"""The optimal policy: states solved by branch and bound, and new ones solved when asked for."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from ghp_env.core.dynamics import PERIOD
from ghp_env.core.model import Ints
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.exact import reachable_rows
from oracle.optimal import branching
from oracle.optimal.minimax import Simplex
from oracle.optimal.relaxation import Relaxation
from oracle.search.cost_to_go import ValuedPolicy, one_at_a_time
from oracle.search.state_table import resized
from oracle.solution import Arrays, stored_array

_STEPS_BETWEEN_CHECKS = 500


class OptimalPolicy(ValuedPolicy):
    kind = "optimal"

    def __init__(
        self, instance: Instance, budget: Budget | None = None, relaxation: Relaxation | None = None
    ) -> None:
        super().__init__(instance, budget)
        model = instance.model
        if relaxation:
            self._relaxation = relaxation
        self._chosen = np.zeros((0, len(model.durations)), np.int32)

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.instance, self.budget.bytes / 2)

    @functools.cached_property
    def _frames(self) -> branching.Frames:
        cohorts = self._relaxation.cuts.cohorts
        return branching.new_frames(self.instance.model, cohorts, self.table.words)

    @functools.cached_property
    def _work(self) -> Simplex:
        return self._relaxation.new_work()

    @one_at_a_time
    def holds(self, states: States) -> Ints:
        entries = self._entries(states.rows)
        return self._chosen[entries]

    def _solve(self, state: Ints, budget: Budget) -> None:
        # A state far from those seen so far needs cuts of its own before branching pays.
        for attempt in itertools.count():
            if self.search(state, 2000 << attempt, budget):
                return
            self._relaxation.make_room()
            for _ in range(8 << attempt):
                budget.check_time(len(self.table))
                self._relaxation.sweep(state, paths=4)

    def search(self, state: Ints, steps: int, budget: Budget) -> bool:
        """Return whether a state gets solved within `steps`. States solved on the way are kept."""
        model, table, period = self.instance.model, self.table, int(state[PERIOD])
        root, self._frames.top[0], self._frames.state[period] = period, -1, state
        for _ in range(math.ceil(steps / _STEPS_BETWEEN_CHECKS)):
            budget.check_time(len(table))
            self._reserve(_STEPS_BETWEEN_CHECKS, budget)
            known = self._relaxation.cuts, table.layout, table.arrays, self._chosen
            place = self._frames, self._work, root, period
            period = branching.branch(model, *known, *place, _STEPS_BETWEEN_CHECKS)
            if period == branching.DONE:
                return True
        return False

    def _reserve(self, more: int, budget: Budget) -> None:
        boxes = self._frames.boxes
        if max(1, self._frames.top[0]) + more + branching.SPARE_BOXES > len(boxes):
            self._frames = self._frames._replace(
                boxes=np.pad(boxes, [(0, len(boxes) + more), (0, 0), (0, 0)])
            )
        self.table.reserve(more, budget, self._relaxation.nbytes + 2 * self._chosen.nbytes)
        self._chosen = resized(self._chosen, len(self.table.arrays.values))

    @one_at_a_time
    def stored(self) -> tuple[dict[str, Any], Arrays]:
        rows = reachable_rows(self)
        entries = self._entries(rows)
        return {}, {
            "states": rows,
            "values": self.table.arrays.values[entries],
            "holds": self._chosen[entries],
        }

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "OptimalPolicy":
        policy = cls(instance)
        entries = policy._restore_values(arrays)
        policy._chosen = resized(policy._chosen, len(policy.table.arrays.values))
        policy._chosen[entries] = stored_array(
            arrays, "holds", np.int32, (len(entries), len(instance.durations)), low=0
        )
        return policy
