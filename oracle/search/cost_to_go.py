"""Policies that know their exact cost-to-go."""

import abc
import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bills, period_bills
from ghp_env.core.dynamics import depart, land
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.engine.actions import ActionSpace
from ghp_env.errors import BudgetExceeded, InputError
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.budget import Budget
from oracle.search.state_table import StateTable, build_layout
from oracle.solution import Arrays, StoredPolicy, stored_array


@kernel
def _successors(
    model: Model, rows: Ints, holds: Ints, parents: Ints, weather: Ints, children: Ints
) -> None:
    for child in range(len(children)):
        depart(model, rows[parents[child]], holds[parents[child]], children[child])
        land(model, children[child], weather[child])


def one_at_a_time(method: Callable[..., Any]) -> Callable[..., Any]:
    """Lock a method that reads the table, which moves in memory as another thread fills it."""

    @functools.wraps(method)
    def locked(self: "ValuedPolicy", *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return locked


class ValuedPolicy(StoredPolicy):
    """A policy with a table of costs-to-go. It solves new states under a renewed `budget`."""

    _revisits_states = True

    def __init__(self, instance: Instance, budget: Budget | None = None) -> None:
        super().__init__(instance)
        self.budget = budget or Budget()
        self.table = StateTable(build_layout(instance))
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @abc.abstractmethod
    def _solve(self, state: Ints, budget: Budget) -> None:
        """Put a state before the horizon, with its cost-to-go, into the table."""

    def _entries(self, rows: Ints) -> Longs:
        entries = self.table.find(rows)
        if len(missing := np.flatnonzero(entries < 0)):
            budget = self.budget.renewed()
            try:
                for row in missing:
                    if self.table.find(rows[row : row + 1])[0] < 0:
                        self._solve(rows[row], budget)
            except BudgetExceeded as error:
                raise BudgetExceeded(
                    f"solving a state off the policy's own path {error}. "
                    "Raise the limit, or use the method rate."
                ) from None
            entries[missing] = self.table.find(rows[missing])
        return entries

    @one_at_a_time
    def _values(self, rows: Ints) -> Floats:
        entries = self._entries(rows)
        return self.table.arrays.values[entries]

    def _restore_values(self, arrays: Arrays) -> Longs:
        """Fill the table from a file's `states` and `values`, and return their entries."""
        states = States.from_rows(
            self.instance, stored_array(arrays, "states", np.int32, (None, None))
        )
        entries = self.table.add(states.rows, Budget(memory_limit=math.inf))
        self.table.arrays.values[entries] = stored_array(
            arrays, "values", np.float64, entries.shape
        )
        return entries

    def cost_to_go(self, states: States) -> Floats:
        """Return each state's exact expected cost under this policy, its air queue included."""
        states = self._checked(states)
        values = air_bills(self.instance.model, states.air_queue)
        live = states.period < self.instance.horizon
        values[live] = self._values(states.rows[live])
        return values

    def action_cost(self, states: States, holds: Any) -> Floats:
        """Return the exact expected cost of `holds` in each state, if this policy acts after.

        Less `cost_to_go(states)`, it is what that one decision loses.
        """
        instance, model, states = self.instance, self.instance.model, self._checked(states)
        if (states.period == instance.horizon).any():
            raise InputError("no decision is taken at the horizon. Use states before it.")
        holds = ActionSpace(instance, "groups").holds(states.rows, holds)
        chances = model.transition[states.period, states.weather]
        parents, weather = (index.astype(np.int32) for index in np.nonzero(chances))
        children = np.empty((len(parents), states.rows.shape[1]), np.int32)
        _successors(model, states.rows, holds, parents, weather, children)
        later = (
            self.cost_to_go(States(instance, children, states.memory)) * chances[parents, weather]
        )
        now = period_bills(model, states.rows, holds)
        return np.asarray(now + np.bincount(parents, later, len(states)))

    @one_at_a_time
    def _losses(self, states: States, holds: Ints, budget: Budget) -> Floats:
        """Return what each decision loses. New states are solved under the given `budget`."""
        own, self.budget = self.budget, budget
        try:
            return self.action_cost(states, holds) - self.cost_to_go(states)
        finally:
            self.budget = own
