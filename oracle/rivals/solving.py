"""The rivals as methods. Each gives its policy's true cost, beside what its model promised."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.instance import Instance
from ghp_env.simulator import simulate
from oracle.budget import Budget
from oracle.costing import costed
from oracle.rivals.branches import BranchPolicy, Nearness, landmarks
from oracle.rivals.formulations import Plan, fixed_delays
from oracle.rivals.practice import Practice
from oracle.rivals.scenarios import MAX_SCENARIOS, Scenarios, gather
from oracle.rivals.timetable import Timetable
from oracle.rivals.tree import Tree, grow_tree
from oracle.solution import Solution, StoredPolicy

DEFAULT_BRANCHES = 40
_RELATIVE_CI95 = 0.01


def _solution(policy: StoredPolicy, budget: Budget, seed: int, **details: Any) -> Solution:
    solution = costed(policy.instance, policy, budget, seed, _RELATIVE_CI95)
    return dataclasses.replace(solution, details={**details, **solution.details})


def _promise(plan: Plan, scenarios: Scenarios) -> dict[str, Any]:
    return {
        "promised_cost": plan.promised_cost,
        "scenarios": len(scenarios),
        "scenarios_from": scenarios.source,
        "optimal_for_its_scenarios": plan.optimal,
    }


def solve_static(instance: Instance, budget: Budget, seed: int = 0, **source: Any) -> Solution:
    scenarios = gather(instance, budget, seed=seed, **source)
    plan = fixed_delays(instance, scenarios, grow_tree(instance, scenarios, 1, budget), budget)
    policy = Timetable.from_delays(instance, plan.decisions)
    return _solution(policy, budget, seed, **_promise(plan, scenarios))


def solve_on_tree(
    formulation: Callable[[Instance, Scenarios, Tree, Budget], Plan],
    policy_class: type[BranchPolicy],
    instance: Instance,
    budget: Budget,
    seed: int = 0,
    branches: int | None = None,
    **options: Any,
) -> Solution:
    weights = {name: options.pop(name) for name in Nearness._fields if name in options}
    nearness = Nearness(**weights).checked()
    scenarios = gather(instance, budget, seed=seed, **options)
    if branches is None:
        branches = len(scenarios) if scenarios.complete else DEFAULT_BRANCHES
    branches = checks.whole_number(branches, "branches", 1, MAX_SCENARIOS)
    tree = grow_tree(instance, scenarios, branches, budget)
    plan = formulation(instance, scenarios, tree, budget)
    policy = policy_class(instance, landmarks(instance, scenarios, tree), nearness, plan.decisions)
    leaves = int((tree.period == instance.horizon).sum())
    return _solution(policy, budget, seed, **_promise(plan, scenarios), branches=leaves)


def solve_practice(instance: Instance, budget: Budget, seed: int = 0, **options: Any) -> Solution:
    """Its one scenario is that the airport stays as it starts."""
    policy = Practice(instance, **options)
    unchanging = np.full(instance.horizon + 1, instance.capacity.initial_state)
    promised = float(simulate(instance, policy, paths=unchanging).cost[0])
    return _solution(policy, budget, checks.seed_number(seed), promised_cost=promised, scenarios=1)
