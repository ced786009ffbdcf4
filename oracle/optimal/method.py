"""The method `optimal`: narrow the gap between a policy and a proven bound until time is up."""

import contextlib
import dataclasses
from collections.abc import Callable

from ghp_env import checks
from ghp_env.core.costs import holding_never_pays
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from oracle.budget import Budget, usable_cores
from oracle.optimal.run import COSTING_MEMORY, Run, closed
from oracle.solution import Solution

_SECONDS_AFTER_INTERRUPT = 3.0


def solve_optimal(
    hold_nobody: Callable[[Instance, Budget], Solution],
    instance: Instance,
    budget: Budget,
    *,
    threads: int | None = None,
    seed: int = 0,
) -> Solution:
    threads = checks.whole_number(
        usable_cores() if threads is None else threads, "threads", 1, 1024
    )
    seed = checks.seed_number(seed)
    if holding_never_pays(instance.model):
        with contextlib.suppress(BudgetExceeded):
            idle = hold_nobody(instance, budget.part(budget.time_limit / 2))
            return closed(idle.policy, idle.cost, idle.states)
    run, details = Run(instance, budget, threads, seed), {"closed": False}
    try:
        run.opening()
        if not run.proven:
            run.narrow()
        if run.proven:
            return run.proven
        solution = run.best_policy(budget.part(0.9 * budget.remaining, COSTING_MEMORY))
    except KeyboardInterrupt:
        details["interrupted"] = True
        solution = run.best_policy(budget.part(_SECONDS_AFTER_INTERRUPT, COSTING_MEMORY))
    bound = max(0.0, run.bound - run.margin)
    return dataclasses.replace(solution, lower_bound=bound, details={**details, **solution.details})
