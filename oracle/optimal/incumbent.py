"""The upper end of the gap: which policy is the best so far, and what it costs."""

import functools
import itertools
from collections.abc import Callable

from ghp_env.instance import Instance
from ghp_env.policy import Policy
from oracle.budget import Budget
from oracle.evaluation.costing import PathCosts, costed, costs_of, estimate
from oracle.evaluation.selection import Selection
from oracle.optimal.control_variates import steadied_costs
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.relaxation import Relaxation
from oracle.solution import Solution, StoredPolicy


class Appraisal:
    def __init__(
        self,
        instance: Instance,
        relaxation: Relaxation,
        first: StoredPolicy,
        threads: int,
        seed: int,
    ) -> None:
        self._instance, self._relaxation, self._threads, self._seed = (
            instance,
            relaxation,
            threads,
            seed,
        )
        self._selection, self._attempts = Selection(instance, first, seed), itertools.count()
        self.steadied: Callable[[Policy], PathCosts] | None = None  # once that is the better way
        self.cost: float | None = None  # at the last glance
        self.ci95: float | None = None

    @property
    def best(self) -> StoredPolicy:
        return self._selection.best

    def offer(self, policy: StoredPolicy, seconds: float) -> bool:
        """True if it is the new best. Two rate rules act so alike that plain costs part them.

        Acting on the cuts is slow, so it meets few paths, which may miss its rare, large losses.
        """
        greedy = [isinstance(each, GreedyPolicy) for each in (self.best, policy)]
        steadied = functools.partial(steadied_costs, self._relaxation) if any(greedy) else None
        return self._selection.offer(policy, seconds, steadied, greedy == [False, True])

    def glance(self, seconds: float, try_cuts: bool) -> tuple[float, float]:
        """Cost the best policy roughly, and learn whether the cuts make that tighter."""
        steadied, found = functools.partial(steadied_costs, self._relaxation), []
        ways = [steadied] if self.steadied else [None, steadied] if try_cuts else [None]
        for way in ways:
            share, path_costs = Budget(max(1e-3, seconds / len(ways))), (way or costs_of)(self.best)
            settings = self._seed, 1.0, self._threads, way is not None, next(self._attempts)
            cost, ci95, _ = estimate(self._instance, path_costs, share, *settings)
            found.append((ci95**2 * share.elapsed, cost, ci95, way))
        _, cost, ci95, self.steadied = min(found, key=lambda entry: entry[0])
        self.cost, self.ci95 = cost, ci95
        return cost, ci95

    def costed(self, budget: Budget, relative_ci95: float) -> Solution:
        """On paths that no glance has seen."""
        steadied = self.steadied(self.best) if self.steadied else None
        settings = self._seed, relative_ci95, self._threads, steadied, next(self._attempts)
        return costed(self._instance, self.best, budget, *settings)
