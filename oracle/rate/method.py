"""The method `rate`."""

from ghp_env import checks
from ghp_env.instance import Instance
from oracle.budget import Budget
from oracle.evaluation.costing import costed
from oracle.evaluation.selection import Selection
from oracle.rate.policy import RatePolicy, releasing_all, starting_rule
from oracle.rate.tuning import choose_lateness, tune
from oracle.solution import Solution

_TUNING_SHARE = 0.6  # of the time limit, at most


def solve_rate(instance: Instance, budget: Budget, *, steps: int = 3000, seed: int = 0) -> Solution:
    steps, seed = checks.whole_number(steps, "steps", 1, 10**9), checks.seed_number(seed)

    def share_done(step: int) -> float:
        budget.report(f"tuning step {step:,} of {steps:,}")
        # The clock counts only late, so that a run with time to spare repeats exactly.
        return max(step / steps, 2 * budget.elapsed / (_TUNING_SHARE * budget.time_limit) - 1)

    start = choose_lateness(instance, starting_rule(instance.model, budget), seed)
    rule = tune(instance, start, seed, share_done)
    selection = Selection(instance, RatePolicy(instance, releasing_all(rule)), seed)
    selection.offer(RatePolicy(instance, rule), budget.remaining / 4)
    return costed(instance, selection.best, budget, seed)
