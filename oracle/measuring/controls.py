"""Control variates from a solution, which reduce the sampling noise in an agent's cost."""

import contextlib
from typing import Any, cast

import numpy as np

from ghp_env.core.model import Floats, Ints
from ghp_env.errors import BudgetExceeded
from ghp_env.paths import Paths
from ghp_env.policy import Policy, Tick, decide
from ghp_env.simulator.running import Simulation, path_batches
from ghp_env.states import States, distinct_rows
from oracle.budget import Budget
from oracle.evaluation.control_variates import Control
from oracle.evaluation.simulating import run_within
from oracle.search.cost_to_go import ValuedPolicy
from oracle.solution import Solution

# A poor agent reaches states that take long to solve, and its gap needs no tight interval.
_PRICING_SHARE = 0.1  # of the time limit
_AT_ONCE = 256  # states between looks at the clock


def knows_losses(solution: Solution | None) -> bool:
    """Return whether a solution is proven optimal, and can price any decision against its own."""
    return bool(solution and solution.is_optimal() and isinstance(solution.policy, ValuedPolicy))


class LossCounter(Policy):
    """A wrapper that sums what a policy's decisions lose in each episode. The mean is its gap."""

    def __init__(self, policy: Policy, optimal: Solution, budget: Budget) -> None:
        super().__init__(optimal.policy.instance)
        self.memory_size, self._policy = policy.memory_size, policy
        self._optimal, self._optimum = cast(ValuedPolicy, optimal.policy), optimal.cost
        self._budget, self._seconds_left = budget, _PRICING_SHARE * budget.time_limit
        self.losses: list[Floats] = []
        self.finished = True

    def _around_a_run(self) -> contextlib.AbstractContextManager[Any]:
        return self._policy._around_a_run()

    def _along(self, paths: Paths, tick: Tick | None = None) -> Policy:
        self._acting = self._policy._along(paths, tick)
        self.losses.append(np.zeros(len(paths)))
        return self

    def holds(self, states: States) -> Ints:
        holds = decide(self._acting, states)
        if self.finished:
            budget = self._budget.part(self._seconds_left)
            try:
                self.losses[-1] += self.losses_of(states.rows, holds, budget)
            except BudgetExceeded:
                self.finished = False
            self._seconds_left = budget.remaining
        return holds

    def control(self, costs: Floats) -> Control | None:
        """Return the episodes' costs less their losses, or None if not all were priced in time."""
        if not self.finished:
            return None
        return Control(costs - np.concatenate(self.losses)[: len(costs)], self._optimum)

    def losses_of(self, rows: Ints, holds: Ints, budget: Budget) -> Floats:
        """Return what each decision loses against an optimal one."""
        distinct, place, _ = distinct_rows(np.hstack((rows, holds)))
        optimal, losses = self._optimal, []
        for first in range(0, len(distinct), _AT_ONCE):
            budget.check_time(len(optimal.table))
            some = distinct[first : first + _AT_ONCE]
            states = States.from_rows(self.instance, rows[some])
            losses.append(optimal._losses(states, holds[some], budget.part(budget.remaining)))
        return np.concatenate(losses)[place]


def controls_from(
    solution: Solution, policy: Policy, costs: Floats, seed: int, budget: Budget
) -> dict[str, Control]:
    """Return a control, by estimator: the decisions' losses if all were priced, or a pairing."""
    if isinstance(policy, LossCounter) and (losses := policy.control(costs)):
        return {"losses": losses}
    twin = Simulation(policy.instance, solution.policy)
    batches = path_batches(policy.instance, len(costs), seed)
    with contextlib.suppress(BudgetExceeded):
        run_within(twin, batches, len(costs), budget.labelled(solution.method))
    if not twin.episodes:
        return {}
    return {"paired": Control(twin.outcomes().cost, solution.cost, solution.ci95)}
