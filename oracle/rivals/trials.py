"""Trial runs within a budget: to choose a rival's settings, and to find its cost."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ghp_env.core.model import Floats
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Paths, Stream, draw_paths, stream_key
from ghp_env.policy import Policy
from ghp_env.simulator import path_batches, run_batches
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.costing import costed
from oracle.evaluation.statistics import half_width
from oracle.rivals.scenarios import gather, path_count
from oracle.solution import Solution, StoredPolicy

LEAST_EPISODES = 20
_TRIAL_PATHS = 2000
_MOMENT, _GRACE = 0.05, 0.7  # seconds
_FIRST_STATES = 16
_RELATIVE_CI95 = 0.01


class _Timed(Policy):
    """Another policy, asked about so few states at a time that the time limit is kept."""

    def __init__(
        self, policy: Policy, budget: Budget, size: int = _FIRST_STATES, grace: float = 0.0
    ) -> None:
        super().__init__(policy.instance)
        self.memory_size, self._policy, self._budget = policy.memory_size, policy, budget
        self._size, self._grace, self._revisits_states = size, grace, policy._revisits_states

    def holds(self, states: States) -> Any:
        holds, first = np.empty_like(states.ready), 0
        while first < len(states):
            if self._budget.remaining + self._grace <= 0:
                raise BudgetExceeded(
                    f"reached the time limit of {self._budget.time_limit:g} s (--time-limit) "
                    "before its policy had been tried on enough paths"
                )
            part, began = slice(first, first + self._size), self._budget.elapsed
            holds[part] = self._policy.holds(
                States(self.instance, states.rows[part], states.memory[part])
            )
            first = part.stop
            if first < len(states) and self._budget.elapsed - began < _MOMENT:
                self._size *= 2
        return holds


def timed_costs(
    policy: Policy, paths: Paths, budget: Budget, at_once: int = _FIRST_STATES
) -> Floats:
    """Raises `BudgetExceeded` when the time is up."""
    batches = path_batches(policy.instance, 0, paths=paths)
    return run_batches(policy.instance, _Timed(policy, budget, at_once), batches).cost


def trial_paths(instance: Instance, seed: int) -> Paths:
    count = min(_TRIAL_PATHS, 2**19 // instance.horizon)
    return draw_paths(instance, stream_key(seed, Stream.SELECTION), 0, count)


def best_settings(
    make: Callable[..., Policy],
    choices: Mapping[str, Sequence[Any]],
    paths: Paths,
    budget: Budget,
    chances: Floats | None = None,
) -> tuple[dict[str, Any], bool]:
    """Change one setting at a time, from the first of each, until no change lowers the mean cost.

    It has half of the time that is left. The flag says whether that was enough.
    """
    best, settled = {name: values[0] for name, values in choices.items()}, 0
    means: dict[tuple[Any, ...], float] = {}
    share, least = budget.part(budget.remaining / 2), math.inf
    with contextlib.suppress(BudgetExceeded):
        while settled < len(choices):
            for name, values in choices.items():
                settled += 1
                for trial in [best | {name: value} for value in values]:
                    if (key := tuple(trial.values())) not in means:
                        share.report(f"trying settings, {len(means)} so far")
                        costs = timed_costs(make(**trial), paths, share)
                        means[key] = float(np.average(costs, weights=chances))
                    if means[key] < least:
                        best, least, settled = trial, means[key], 1
        return best, True
    return best, False


def costed_in_time(policy: StoredPolicy, budget: Budget, seed: int) -> Solution:
    """`costed`, which overruns a little rather than waste a plan, but is stopped if that fails."""
    timed: Any = _Timed(policy, budget, grace=_GRACE + budget.time_limit / 10)
    solution = costed(policy.instance, timed, budget, seed, _RELATIVE_CI95)
    return dataclasses.replace(solution, policy=policy)


def costed_on_few_paths(policy: StoredPolicy, budget: Budget, seed: int, episodes: int) -> Solution:
    """Exact if the chain has no more paths than `episodes`, and else on as many as time allows."""
    instance = policy.instance
    if path_count(instance, (0, instance.capacity.initial_state), budget) <= episodes:
        every = gather(instance, budget, episodes)
        costs = timed_costs(policy, every.paths, budget, len(every))
        return Solution(policy=policy, cost=float(costs @ every.chances))
    key, costs, size = stream_key(seed, Stream.ESTIMATION), np.empty(0), LEAST_EPISODES
    began = budget.elapsed
    while size > 0:
        try:
            more = timed_costs(policy, draw_paths(instance, key, len(costs), size), budget, size)
        except BudgetExceeded:
            if not len(costs):
                raise
            break
        costs = np.r_[costs, more]
        affordable = 0.8 * budget.remaining * len(costs) / (budget.elapsed - began)
        size = int(min(episodes - len(costs), affordable, 2**19 // instance.horizon))
    return Solution(
        policy=policy,
        cost=float(costs.mean()),
        kind="estimate",
        ci95=half_width(costs) or 0.0,
        details={"estimate_paths": len(costs)},
    )
