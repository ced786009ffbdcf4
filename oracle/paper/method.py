"""The paper's solvers as methods: they run the kernels within a budget, and keep the policy."""

import math
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.core.dynamics import PERIOD, state_width
from ghp_env.core.model import Ints
from ghp_env.core.orders import build_order
from ghp_env.errors import BudgetExceeded, InputError
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.exact import reachable_rows
from oracle.foresight import foresight_bound, no_hold_cost
from oracle.paper import depth_first
from oracle.paper.depth_first import NONE, ORDERED, WALKS
from oracle.paper.pruning.pruner import Pruner, cuts_fit
from oracle.search.cost_to_go import ValuedPolicy, one_at_a_time
from oracle.solution import Arrays, Solution, stored_array

STEPS_BEFORE_CUTS = 3_000_000
_WORK_BETWEEN_CHECKS = 2**23  # state entries: a few hundredths of a second


class RecursionPolicy(ValuedPolicy):
    kind = "recursion"

    def __init__(
        self,
        instance: Instance,
        walk: str,
        weight: float,
        prune: bool = True,
        budget: Budget | None = None,
    ) -> None:
        super().__init__(instance, budget)
        self._walk = WALKS.index(checks.one_of(walk, "walk", WALKS))
        self._weight = checks.real_number(weight, "weight", -1e9, math.inf)
        self._prune = prune
        self._pruner: Pruner | None = None
        self._order = build_order(instance.model, self._weight)
        self._stack = depth_first.new_stack(
            instance.model, state_width(instance.model), self.table.words
        )

    @one_at_a_time
    def holds(self, states: States) -> Ints:
        holds = np.zeros(states.ready.shape, np.int32)
        if self._walk != NONE:
            entries = self._entries(states.rows)
            actions = self.table.arrays.notes[entries]
            model = self.instance.model
            depth_first.actions_to_holds(
                model, self._walk, self._order, states.rows, actions, holds
            )
        return holds

    def _solve(self, state: Ints, budget: Budget) -> None:
        if self._pruner is None:
            # Cuts take a moment to build, which most searches do not need.
            wants_cuts = self._prune and self._walk != NONE and cuts_fit(self.instance, budget)
            if self._descend(state, budget, STEPS_BEFORE_CUTS if wants_cuts else math.inf):
                return
            self._pruner = Pruner(self.instance, budget)
        if self._walk == ORDERED and self._pruner.fits_best_first:
            self._pruner.solve_ordered(self._order, self.table, state, budget)
        else:
            self._descend(state, budget, math.inf)

    def _descend(self, state: Ints, budget: Budget, allowed: float) -> bool:
        """Return whether `allowed` steps solve the state. States solved on the way are kept."""
        table, stack, model, pruner = self.table, self._stack, self.instance.model, self._pruner
        period = root = int(state[PERIOD])
        stack.state[root] = state
        depth_first.open_frame(table.layout, stack, root)
        steps = 1 + _WORK_BETWEEN_CHECKS // (len(state) + 8 * self.instance.capacity.states)
        cuts, work = None, None
        while period != depth_first.DONE:
            if allowed <= 0:
                return False
            budget.check_time(len(table))
            if pruner:
                pruner.learn(stack.state, root, period, budget, len(table))
                cuts, work, steps = pruner.relaxation.cuts, pruner.work, pruner.steps
            table.reserve(1, budget, pruner.nbytes if pruner else 0)
            search = model, self._order, self._walk, self._prune, cuts, work
            period = depth_first.descend(
                *search, table.layout, table.arrays, stack, root, period, steps
            )
            allowed -= steps
        return True

    def _proven_range(self, start: Ints) -> tuple[float, float] | None:
        """Return bounds on an unfinished search's cost. Every walk first tries holding nobody."""
        idle = no_hold_cost(self.instance)
        if idle is None or self._walk == NONE:
            return None
        searched = self._pruner.bound(start) if self._pruner else 0.0
        return max(searched, foresight_bound(self.instance) or 0.0), idle

    @one_at_a_time
    def stored(self) -> tuple[dict[str, Any], Arrays]:
        # Only states that the policy can reach are kept. Others are solved again on demand.
        holding = self._walk != NONE
        rows = reachable_rows(self) if holding else States.initial(self.instance).rows
        entries, arrays = self._entries(rows), self.table.arrays
        weight = None if self._weight == math.inf else self._weight
        settings = {"walk": WALKS[self._walk], "weight": weight}
        return settings, {
            "states": rows,
            "values": arrays.values[entries],
            "actions": arrays.notes[entries],
        }

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "RecursionPolicy":
        given = checks.record(settings, "settings", ("walk", "weight"))
        policy = cls(
            instance, given["walk"], math.inf if given["weight"] is None else given["weight"]
        )
        entries = policy._restore_values(arrays)
        policy.table.arrays.notes[entries] = stored_array(
            arrays, "actions", np.int64, entries.shape, low=0
        )
        return policy


def solve_by_recursion(
    instance: Instance, budget: Budget, *, walk: str, weight: float = 0.0, prune: bool = True
) -> Solution:
    if not isinstance(prune, bool):
        raise InputError(f"prune is {prune!r}. Use true or false.")
    policy = RecursionPolicy(instance, walk, weight, prune, budget)
    start = States.initial(instance).rows
    try:
        policy._solve(start[0], budget)
    except BudgetExceeded as error:
        if not (ends := policy._proven_range(start[0])):
            raise
        low, high = math.floor(ends[0] * 1000) / 1000, math.ceil(ends[1] * 1000) / 1000
        raise BudgetExceeded(
            f"{error}; its cost is proven to lie between {low:,.3f} and {high:,.3f}"
        ) from None
    cost = float(policy._values(start)[0])
    return Solution(
        policy=policy,
        cost=cost,
        lower_bound=cost if walk == "every" else None,
        states=len(policy.table),
    )
