"""How far a policy stands from the best possible."""

import contextlib
from dataclasses import dataclass
from typing import Any

from ghp_env import BudgetExceeded, Instance, Policy
from oracle import Solution
from oracle.budget import Budget
from oracle.evaluation.costing import costs_of, estimate
from oracle.evaluation.exact import NotDeterministic, evaluate_within
from oracle.methods import solve_within
from oracle.proof import is_proven

_MAX_EXACT_STATES = 500_000  # a network is slow enough that more would outlast an estimate


def best_known(instance: Instance, budget: Budget) -> Solution:
    best = solve_within(instance, "optimal", budget)
    if budget.interrupted:  # it returns early on Ctrl-C, but the caller should stop
        raise KeyboardInterrupt
    return best


def is_proven_optimal(solution: Solution) -> bool:
    return solution.is_optimal()


@dataclass(frozen=True)
class Standing:
    cost: float
    kind: str  # exact or estimate
    ci95: float
    lower_bound: float | None  # proven
    optimum: float | None  # exact, if the bound is known to be reached

    def __post_init__(self) -> None:
        if is_proven(self.cost, self.lower_bound, None if self.kind == "exact" else self.ci95):
            object.__setattr__(self, "optimum", self.cost)

    @property
    def percent_above(self) -> float | None:
        """Above the optimum, or else above the bound. None if that is 0 or unknown."""
        return 100 * (self.cost / self._floor - 1) if self._floor else None

    @property
    def percent_ci95(self) -> float | None:
        return 100 * self.ci95 / self._floor if self._floor else None

    @property
    def _floor(self) -> float | None:
        return self.lower_bound if self.optimum is None else self.optimum

    def summary(self) -> dict[str, Any]:
        return vars(self) | {"percent_above": self.percent_above}


def standing_of(policy: Policy, best: Solution | None, budget: Budget) -> Standing:
    """The cost is exact if that is in reach, and otherwise from paths that nothing else uses."""
    instance = policy.instance
    bound = best.lower_bound if best else None
    optimum = best.cost if best and is_proven_optimal(best) else None
    with contextlib.suppress(BudgetExceeded, NotDeterministic):
        exact = evaluate_within(instance, policy, budget.labelled("exact cost"), _MAX_EXACT_STATES)
        return Standing(exact.cost, "exact", 0.0, bound, optimum)
    cost, ci95, _ = estimate(instance, costs_of(policy), budget.renewed())
    return Standing(cost, "estimate", ci95, bound, optimum)
