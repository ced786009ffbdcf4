"""The method `optimal`: narrow the gap between a policy and a proven bound until time is up."""

import contextlib
import dataclasses
from collections.abc import Callable

from ghp_env import checks
from ghp_env.compiling.threads import usable_cores
from ghp_env.core.costs import holding_never_pays
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from oracle.budget import Budget
from oracle.foresight import foresight_bound
from oracle.optimal.relaxation import has_room
from oracle.optimal.run import Run, closed, memory_for_cuts, with_bound
from oracle.rate.method import solve_rate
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
    cores = usable_cores()  # more threads would only take turns
    threads = (
        cores if threads is None else min(cores, checks.whole_number(threads, "threads", 1, 1024))
    )
    seed = checks.seed_number(seed)
    if holding_never_pays(instance.model):
        with contextlib.suppress(BudgetExceeded):
            idle = hold_nobody(instance, budget.part(budget.time_limit / 2))
            return closed(idle.policy, idle.cost, idle.states)
    if not has_room(instance.model, memory_for_cuts(budget)):
        return with_bound(solve_rate(instance, budget, seed=seed), foresight_bound(instance))
    run = Run(instance, budget, threads, seed)
    try:
        run.opening()
        if not run.answer:
            run.narrow()
        solution = run.answer or run.costed(run.plan.final_cost())
    except KeyboardInterrupt:
        budget.interrupted = True
        solution = run.costed(_SECONDS_AFTER_INTERRUPT)
    run.record(solution.lower_bound or 0.0, solution.cost, solution.ci95, final=True)
    return dataclasses.replace(solution, details={**solution.details, "history": run.history})
