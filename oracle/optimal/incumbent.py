"""The upper end of the gap: which policy is the best so far, and what it costs.

A policy's cost on a path can be had in two ways. The *plain* cost is quick. The *controlled* cost
subtracts a martingale control variate: it is slow, but varies little once the cuts are good.
"""

import itertools

from ghp_env.instance import Instance
from ghp_env.policy import Policy
from oracle.budget import Budget
from oracle.evaluation.costing import PathCosts, costed, costs_of, estimate
from oracle.evaluation.selection import Selection
from oracle.optimal.control_variates import controlled_costs
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.relaxation import Relaxation
from oracle.solution import Solution, StoredPolicy

_HANDICAP = 3  # a rough estimate is too short to fit the controls that plain costs will have


class Incumbent:
    def __init__(
        self,
        instance: Instance,
        relaxation: Relaxation,
        first: StoredPolicy,
        threads: int,
        seed: int,
    ) -> None:
        self._instance, self._relaxation = instance, relaxation
        self._threads, self._seed = threads, seed
        self._selection = Selection(instance, first, seed)
        self._attempts = itertools.count()  # so that no two estimates share a path
        self._controlled = False  # whether that was the better way in the last rough estimate
        self.cost: float | None = None  # the last rough estimate
        self.ci95: float | None = None

    @property
    def best(self) -> StoredPolicy:
        return self._selection.best

    @property
    def greedy_leads(self) -> bool:
        """Whether the best policy acts on the cuts, which makes its plain costs slow too."""
        return isinstance(self.best, GreedyPolicy)

    def _controlled_costs(self, policy: Policy) -> PathCosts:
        return controlled_costs(self._relaxation, policy)

    def offer(self, policy: StoredPolicy, seconds: float, doubted: bool = False) -> bool:
        """Return whether `policy` is the new best.

        Two rate rules act so alike that plain costs tell them apart. A policy of cuts is slow and
        meets few paths. If those may miss rare, large losses, it is `doubted` and must win clearly.
        """
        slow = self.greedy_leads or isinstance(policy, GreedyPolicy)
        return self._selection.offer(
            policy, seconds, self._controlled_costs if slow else None, doubted
        )

    def estimate_roughly(self, seconds: float, try_cuts: bool) -> tuple[float, float]:
        """Cost the best policy roughly, and learn whether controlled costs would do that sooner."""
        ways = [True] if self.greedy_leads else [False, True] if try_cuts else [False]
        found = []
        for controlled in ways:
            share = Budget(max(1e-3, seconds / len(ways)))
            cost, ci95, _ = estimate(
                self._instance,
                (self._controlled_costs if controlled else costs_of)(self.best),
                share,
                self._seed,
                relative_ci95=1.0,
                threads=self._threads,
                controlled=controlled,
                attempt=next(self._attempts),
            )
            found.append((ci95**2 * share.elapsed * _HANDICAP**controlled, controlled, cost, ci95))
        _, self._controlled, self.cost, self.ci95 = min(found)
        return self.cost, self.ci95

    def costed(self, budget: Budget, relative_ci95: float) -> Solution:
        """Return the best policy with its cost: exact, or from paths that no estimate has seen."""
        controlled = self._controlled or self.greedy_leads
        return costed(
            self._instance,
            self.best,
            budget,
            self._seed,
            relative_ci95,
            self._threads,
            controlled=self._controlled_costs(self.best) if controlled else None,
            attempt=next(self._attempts),
        )
