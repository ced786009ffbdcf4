"""The paper's solvers: the recursion, with a choice of the actions tried at each state."""

import math
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.dynamics import PERIOD, state_width
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.model import Ints
from ghp_env.orders import build_order
from ghp_env.states import States
from oracle import recursion
from oracle.budget import Budget
from oracle.evaluation import reachable_rows
from oracle.optimal.relaxation import no_cuts
from oracle.solution import Arrays, Solution, stored_array
from oracle.valued import ValuedPolicy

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
        self._walk = recursion.WALKS.index(checks.one_of(walk, "walk", recursion.WALKS))
        self._weight = checks.real_number(weight, "weight", -1e9, math.inf)
        self._prune = prune
        self._cuts, self._offsets = no_cuts(), np.zeros((0, 0))
        self._order = build_order(instance, self._weight)
        self._stack = recursion.new_stack(
            instance.model, state_width(instance.model), self.table.words
        )

    def holds(self, states: States) -> Ints:
        holds = np.zeros(states.ready.shape, np.int32)
        if self._walk != recursion.NONE:
            entries = self._entries(states.rows)
            actions = self.table.arrays.notes[entries]
            recursion.actions_to_holds(self._walk, self._order, states.rows, actions, holds)
        return holds

    def _solve(self, state: Ints, budget: Budget) -> None:
        self.search(state, budget)

    def search(self, state: Ints, budget: Budget) -> None:
        """Put a state and all that its value rests on into the table."""
        table, stack, model = self.table, self._stack, self.instance.model
        period = root = int(state[PERIOD])
        stack.state[root] = state
        recursion.open_frame(table.layout, stack, root)
        steps = 1 + _WORK_BETWEEN_CHECKS // (len(state) + 8 * self.instance.capacity.states)
        while period != recursion.DONE:
            budget.check_time(len(table))
            table.reserve(1, budget)
            period = recursion.descend(
                model,
                self._order,
                self._walk,
                self._prune,
                self._cuts,
                self._offsets,
                table.layout,
                table.arrays,
                stack,
                root,
                period,
                steps,
            )

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        # Only states that the policy can reach are kept. Others are solved again on demand.
        holding = self._walk != recursion.NONE
        rows = reachable_rows(self) if holding else States.initial(self.instance).rows
        entries, arrays = self._entries(rows), self.table.arrays
        weight = None if self._weight == math.inf else self._weight
        settings = {"walk": recursion.WALKS[self._walk], "weight": weight}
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
    policy.search(start[0], budget)
    cost = float(policy._values(start)[0])
    return Solution(
        policy=policy,
        cost=cost,
        lower_bound=cost if walk == "every" else None,
        states=len(policy.table),
    )
