"""The rivals as methods. Each gives its policy's true cost, beside what its model promised."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.simulator import simulate
from oracle.budget import Budget
from oracle.evaluation.costing import costed
from oracle.rivals.branches import BranchPolicy, Nearness, landmarks
from oracle.rivals.formulations import Plan, fixed_delays
from oracle.rivals.practice import Practice
from oracle.rivals.scenarios import MAX_SCENARIOS, Scenarios, gather
from oracle.rivals.timetable import Timetable
from oracle.rivals.tree import Tree, grow_tree
from oracle.solution import Solution, StoredPolicy

DEFAULT_BRANCHES = 40
_RELATIVE_CI95 = 0.01
_SWITCH_COSTS = (10.0, 1.0, 1e9)  # the last never changes branch
_TRIAL_PATHS = 2000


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
    nodes = landmarks(instance, scenarios, tree)

    def following(switch_cost: float) -> BranchPolicy:
        rule = nearness._replace(switch_cost=switch_cost)
        return policy_class(instance, nodes, rule, plan.decisions)

    switch_cost = nearness.switch_cost
    if "switch_cost" not in weights:
        trial = _trial_paths(instance, scenarios, seed, recorded=options.get("paths") is not None)
        switch_cost = _best_switch_cost(following, trial, budget)
    details = _promise(plan, scenarios) | {
        "branches": int((tree.period == instance.horizon).sum()),
        "switch_cost": switch_cost,
    }
    return _solution(following(switch_cost), budget, seed, **details)


def _trial_paths(instance: Instance, scenarios: Scenarios, seed: int, recorded: bool) -> Scenarios:
    """A model that was given recorded paths learns nothing from the chain."""
    if recorded:
        return scenarios
    count = min(_TRIAL_PATHS, 2**19 // instance.horizon)
    paths = draw_paths(instance, stream_key(seed, Stream.SELECTION), 0, count)
    return Scenarios(paths, np.full(count, 1 / count), "trial paths")


def _best_switch_cost(
    following: Callable[[float], BranchPolicy], trial: Scenarios, budget: Budget
) -> float:
    """Changing branch rescues a plan on some instances, and ruins it on others."""
    means = {}
    for switch_cost in _SWITCH_COSTS:
        policy = following(switch_cost)
        costs = simulate(policy.instance, policy, paths=trial.paths).cost
        means[switch_cost] = (costs * trial.chances).sum()
        if budget.remaining <= 0:
            break
    return min(means, key=means.__getitem__)


def solve_practice(instance: Instance, budget: Budget, seed: int = 0, **options: Any) -> Solution:
    """Its one scenario is that the airport stays as it starts."""
    policy = Practice(instance, **options)
    unchanging = np.full(instance.horizon + 1, instance.capacity.initial_state)
    promised = float(simulate(instance, policy, paths=unchanging).cost[0])
    return _solution(policy, budget, checks.seed_number(seed), promised_cost=promised, scenarios=1)
