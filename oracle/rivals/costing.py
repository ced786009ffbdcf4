"""A rival's cost under the chain, within the time limit."""

import dataclasses
from typing import Any

import numpy as np

from ghp_env.core.model import Floats
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from oracle.budget import Budget
from oracle.evaluation.control_variates import Control, controlled_mean
from oracle.evaluation.costing import costed
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.evaluation.rare_events import unheld_costs
from oracle.foresight import no_hold_cost
from oracle.rivals.scenarios import gather, path_count
from oracle.rivals.trials import Timed, timed_costs, trial_count
from oracle.solution import Solution, StoredPolicy

LEAST_EPISODES = 20
_FLOOR = 0.5  # mild importance sampling, as in `estimate`
_GRACE = 0.7  # seconds
_RELATIVE_CI95 = 0.01


def costed_in_time(policy: StoredPolicy, budget: Budget, seed: int) -> Solution:
    """Return `costed`. It may overrun a little rather than waste a plan, and is then stopped."""
    timed: Any = Timed(policy, budget, grace=_GRACE + budget.time_limit / 10)
    solution = costed(policy.instance, timed, budget, seed, _RELATIVE_CI95)
    return dataclasses.replace(solution, policy=policy)


def costed_on_few_paths(policy: StoredPolicy, budget: Budget, seed: int, episodes: int) -> Solution:
    """Cost a policy exactly if the chain has at most `episodes` paths, or else as time allows."""
    instance = policy.instance
    if path_count(instance, (0, instance.capacity.initial_state), budget) <= episodes:
        every = gather(instance, budget, episodes)
        exact = timed_costs(policy, every.paths, budget, len(every)) @ every.chances
        return Solution(policy=policy, cost=float(exact))
    sampler = ImportanceSampler(instance, stream_key(seed, Stream.ESTIMATION), _FLOOR)
    costs, size, began = np.empty(0), LEAST_EPISODES, budget.elapsed
    while size > 0:
        paths = sampler.draw(len(costs), size)[0]
        try:
            costs = np.r_[costs, timed_costs(policy, paths, budget, size)]
        except BudgetExceeded:
            if not len(costs):
                raise
            break
        affordable = 0.8 * budget.remaining * len(costs) / (budget.elapsed - began)
        size = int(min(episodes - len(costs), affordable, 2**19 // instance.horizon))
    (cost, ci95), details = _mean_of_few(instance, sampler, costs), {"estimate_paths": len(costs)}
    return Solution(policy=policy, cost=cost, kind="estimate", ci95=ci95, details=details)


def _mean_of_few(
    instance: Instance, sampler: ImportanceSampler, costs: Floats
) -> tuple[float, float]:
    """Return the mean and its 95% half-width, from the costs on the sampler's first paths."""
    # Few paths may miss the costly days. Many show how costly those are if nobody is held.
    paths, weights = sampler.draw(0, max(len(costs), trial_count(instance)))
    unheld, expected = weights * unheld_costs(instance.model, paths), no_hold_cost(instance)
    costs = weights[: len(costs)] * costs
    controls = [] if expected is None else [_martingale_step(costs, unheld[: len(costs)], expected)]
    found = controlled_mean(costs, controls, rare_size=float(max(costs.std(), unheld.std())))
    return max(0.0, found.cost), found.ci95


def _martingale_step(costs: Floats, unheld: Floats, expected: float) -> Control:
    """Return a control variate made from what holding nobody costs on each path.

    A path's weight comes from the other paths alone, so the mean stays unbiased.
    """
    theirs = unheld.sum() - unheld
    weights = np.divide(costs.sum() - costs, theirs, out=np.ones_like(costs), where=theirs > 0)
    return Control(weights.clip(0, 1) * (unheld - expected))
