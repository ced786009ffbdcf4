"""The method `optimal`: narrow the gap between a policy and a proven bound until time is up."""

import contextlib
import dataclasses
import math

from ghp_env import checks
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.instance_file import load_instance
from oracle.budget import Budget, usable_cores
from oracle.costing import costed
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.run import COSTING_MEMORY, Run, closed
from oracle.paper import solve_by_recursion
from oracle.solution import Solution

_SECONDS_AFTER_INTERRUPT = 3.0


def solve_optimal(
    instance: Instance, budget: Budget, *, threads: int | None = None, seed: int = 0
) -> Solution:
    threads = checks.whole_number(
        usable_cores() if threads is None else threads, "threads", 1, 1024
    )
    seed = checks.seed_number(seed)
    if instance.air_cost <= instance.ground_cost:
        # A period on the ground spares at most one in the air, so holding never pays.
        with contextlib.suppress(BudgetExceeded):
            half = Budget(budget.time_limit / 2, budget.memory_limit, budget.progress)
            idle = solve_by_recursion(instance, half, walk="none")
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


def load_code() -> None:
    """Run every kernel once, so that compiling is not charged to a user's time limit."""
    toy = load_instance("toy")
    run = Run(toy, Budget(math.inf), threads=1, seed=0)
    run.tune_policy(1, math.inf)
    run.opening()
    run.cost_roughly()
    costed(toy, GreedyPolicy(toy, run.relaxation.cuts), Budget(math.inf))
    run.best_policy(Budget(1e-3))
