"""How far a trained agent is from the best possible."""

import contextlib
from dataclasses import dataclass
from typing import Any

from experiments.display.terminal import interval, labelled_cost, number, rounded_down
from ghp_env import BudgetExceeded, Policy
from oracle import Solution
from oracle.budget import Budget
from oracle.evaluation.costing import costs_of, estimate
from oracle.evaluation.determinism import NotDeterministic
from oracle.evaluation.exact import evaluate_within
from oracle.proof import CostAndBound

_MAX_EXACT_STATES = 500_000  # a network is slow enough that more would outlast an estimate


@dataclass
class AgentGap(CostAndBound):
    cost: float
    kind: str
    ci95: float
    lower_bound: float | None
    optimum: float | None  # exact, if the bound is known to be reached

    def __post_init__(self) -> None:
        self.optimum = self.cost if self.is_optimal() else self.optimum

    def summary(self) -> dict[str, Any]:
        return vars(self) | {"percent_above": self.percent_above}

    def lines(self) -> dict[str, str]:
        lines = {"cost": labelled_cost(self.cost, self.kind, self.ci95)}
        if self.optimum is not None:
            lines["optimum"] = f"{number(self.optimum, 6)} (exact)"
        elif self.lower_bound is not None:
            lines["lower bound"] = f"{rounded_down(self.lower_bound)} (proven, for every policy)"
        if (above := self.percent_above) is not None:
            spread = None if self.kind == "exact" else self.percent_ci95
            floor = "the lower bound" if self.optimum is None else "the optimum"
            lines["gap"] = f"{interval(above, spread, 2)}% above {floor}"
        return lines


def agent_gap(policy: Policy, best: Solution | None, budget: Budget) -> AgentGap:
    """Return a policy's cost and gap: exact if in reach, or else from paths used nowhere else."""
    instance = policy.instance
    bound = best.lower_bound if best else None
    optimum = best.cost if best and best.is_optimal() else None
    with contextlib.suppress(BudgetExceeded, NotDeterministic):
        exact = evaluate_within(instance, policy, budget.labelled("exact cost"), _MAX_EXACT_STATES)
        return AgentGap(exact.cost, "exact", 0.0, bound, optimum)
    cost, ci95, _ = estimate(instance, costs_of(policy), budget.renewed())
    return AgentGap(cost, "estimate", ci95, bound, optimum)
