"""Trial runs within a budget, and the choice of a rival's settings by them."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ghp_env.core.model import Floats
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Paths, Stream, draw_paths, stream_key
from ghp_env.policy import Policy
from ghp_env.simulator.running import path_batches, run_batches
from ghp_env.states import States
from oracle.budget import Budget
from oracle.solution import StoredPolicy

_TRIAL_PATHS = 2000
_MOMENT = 0.05  # seconds
_FIRST_STATES = 16


@StoredPolicy.register  # it wraps only our own, which exact evaluation need not rehearse
class Timed(Policy):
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
    """Return the policy's cost on each path. Raise `BudgetExceeded` when the time is up."""
    batches = path_batches(policy.instance, 0, paths=paths)
    return run_batches(policy.instance, Timed(policy, budget, at_once), batches).cost


def trial_count(instance: Instance) -> int:
    return min(_TRIAL_PATHS, 2**19 // instance.horizon)


def trial_paths(instance: Instance, seed: int) -> Paths:
    return draw_paths(instance, stream_key(seed, Stream.SELECTION), 0, trial_count(instance))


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
