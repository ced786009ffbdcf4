"""The rivals as methods. Each gives its policy's true cost, beside what its model promised."""

import dataclasses
import functools
import math
import reprlib
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.paths import Paths, RecordedPaths, path_days, paths_digest
from ghp_env.states import States
from oracle.budget import Budget
from oracle.rivals.branches import (
    BranchPolicy,
    FixedDelays,
    Nearness,
    RevisedHolds,
    Timetable,
    landmarks,
)
from oracle.rivals.costing import LEAST_EPISODES, costed_in_time, costed_on_few_paths
from oracle.rivals.formulations import SolvedPlan
from oracle.rivals.practice import Practice
from oracle.rivals.replanning import FORMULATIONS, PlanRecipe, Replanning
from oracle.rivals.rest_of_day import RestOfDay
from oracle.rivals.scenarios import FEW_PATHS, MAX_SCENARIOS, days_in, gather, path_count
from oracle.rivals.tree import Forecast, forecast
from oracle.rivals.trials import best_settings, timed_costs, trial_paths
from oracle.solution import Solution, StoredPolicy

DEFAULT_BRANCHES = 40
_REPLAN_SCENARIOS, _REPLAN_BRANCHES, _REPLAN_EPISODES = 30, 8, 200  # a program each time is slow
_SWITCH_COSTS = (10.0, 1.0, 1e9)  # the last never changes branch
_SCOPES = 16  # that tuning tries
_BUFFERS = (0, 1, 2, 4, 8, 16, 32)


def _with_details(solution: Solution, details: dict[str, Any]) -> Solution:
    return dataclasses.replace(solution, details={**details, **solution.details})


def _solution(policy: StoredPolicy, budget: Budget, seed: int, **details: Any) -> Solution:
    return _with_details(costed_in_time(policy, budget, seed), details)


def _seen(days: Paths | None) -> dict[str, Any]:
    """Describe the given paths, so that a comparison on the same days can say so."""
    if days is None:
        return {}
    dated = path_days(days)
    return {"paths_digest": paths_digest(days)} | ({"days": dated.span} if dated else {})


def _promise(model: str, plan: SolvedPlan, ahead: Forecast) -> dict[str, Any]:
    return {
        "promised_cost": plan.promised_cost,
        "scenarios": len(ahead.scenarios),
        "scenarios_from": ahead.scenarios.source,
        "optimal_for_its_scenarios": plan.optimal,
    } | ({} if model == "static" else {"branches": ahead.tree.leaves})


def solve_model(
    model: str, instance: Instance, budget: Budget, seed: int = 0, paths: Any = None, **options: Any
) -> Solution:
    """Solve an instance with one of `FORMULATIONS`, once or with replanning."""
    again = "replan" in options
    for name in options.keys() & (Nearness._fields if again else {"episodes"}):
        raise InputError(f"{name} has no meaning {'with' if again else 'without'} replan. Drop it.")
    fixed = {"branches": 1} if model == "static" else {}
    solve: Any = _solve_again if again else _solve_once
    days = days_in(instance, paths)
    solution = solve(model, instance, budget, seed, days, **options, **fixed)
    return _with_details(solution, _seen(days))


def _solve_once(
    model: str,
    instance: Instance,
    budget: Budget,
    seed: int,
    days: Paths | None,
    scenarios: int | None = None,
    branches: int | None = None,
    **weights: float,
) -> Solution:
    nearness = Nearness(**weights).checked()
    gathered = gather(instance, budget, scenarios, seed, days)
    if branches is None:
        branches = len(gathered) if gathered.complete else DEFAULT_BRANCHES
    branches = checks.whole_number(branches, "branches", 1, MAX_SCENARIOS)
    ahead = forecast(instance, gathered, branches, budget)
    plan = FORMULATIONS[model](RestOfDay(instance.model), ahead, budget)
    details = _promise(model, plan, ahead)
    if model == "static":
        return _solution(Timetable.from_delays(instance, plan.decisions), budget, seed, **details)
    nodes = landmarks(instance, gathered, ahead.tree)
    policy_class = FixedDelays if model == "richetta-odoni" else RevisedHolds

    def following(switch_cost: float) -> BranchPolicy:
        rule = nearness._replace(switch_cost=switch_cost)
        return policy_class(instance, nodes, rule, plan.decisions)

    # Changing branch rescues a plan on some instances, and ruins it on others.
    chosen = {"switch_cost": nearness.switch_cost}
    if "switch_cost" not in weights:
        # A model that was given recorded paths learns nothing from the chain.
        trial = (
            trial_paths(instance, seed)
            if days is None
            else RecordedPaths(gathered.paths, gathered.capacities)
        )
        chances = None if days is None else gathered.chances
        choices = {"switch_cost": _SWITCH_COSTS}
        chosen, details["tuning_finished"] = best_settings(
            following, choices, trial, budget, chances
        )
    return _solution(following(**chosen), budget, seed, **details, **chosen)


def _solve_again(
    model: str,
    instance: Instance,
    budget: Budget,
    seed: int,
    days: Paths | None,
    replan: int,
    scenarios: int | None = None,
    branches: int | None = None,
    episodes: int | None = None,
) -> Solution:
    """Return the solution of a policy that replans. Its promised cost is the first plan's."""
    start = 0, instance.capacity.initial_state
    few = path_count(instance, start, budget) <= FEW_PATHS
    if episodes is None:
        episodes = FEW_PATHS if few else _REPLAN_EPISODES
    episodes = checks.whole_number(episodes, "episodes", LEAST_EPISODES, MAX_SCENARIOS)
    whole = few and days is None and scenarios is None
    if scenarios is None:
        scenarios = FEW_PATHS if whole else _REPLAN_SCENARIOS
    if branches is None:
        branches = FEW_PATHS if whole else _REPLAN_BRANCHES
    policy = Replanning(instance, PlanRecipe(model, replan, scenarios, branches, seed), days)
    policy.budget = budget
    ahead = policy.forecast(start)
    plan = policy.plan(States.initial(instance).rows[0], ahead)
    solution = costed_on_few_paths(policy, budget, seed, episodes)
    policy.budget = Budget(math.inf, budget.memory_limit)  # in use, no plan depends on the clock
    return _with_details(solution, _promise(model, plan, ahead) | {"replan": replan})


def solve_practice(
    instance: Instance,
    budget: Budget,
    seed: int = 0,
    paths: Any = None,
    tune: Any = None,
    **settings: Any,
) -> Solution:
    """Return `practice`, tuned if asked. It promises the cost if the airport never changes."""
    policy, days = Practice(instance, **settings), days_in(instance, paths)
    seed, details = checks.seed_number(seed), dict[str, Any]()
    if tune is not None and not isinstance(tune, bool):
        raise InputError(f"tune is {reprlib.repr(tune)}. Use true or false.")
    if tune is False and days is not None:
        raise InputError("practice uses paths only to tune on. Drop paths, or tune=false.")
    if tune or days is not None:
        scopes = np.quantile(instance.durations, np.linspace(1, 0, _SCOPES), method="nearest")
        choices: Any = {"scope": [*dict.fromkeys(scopes.tolist()), 0], "buffer": _BUFFERS}
        choices |= {name: [value] for name, value in settings.items()}
        trial = trial_paths(instance, seed) if days is None else days
        make = functools.partial(Practice, instance)
        settings, finished = best_settings(make, choices, trial, budget)
        tuned_on = f"{len(trial):,} {'sampled' if days is None else 'recorded'} paths"
        policy = make(**settings)
        details = settings | {"tuned_on": tuned_on, "tuning_finished": finished} | _seen(days)
    unchanging = np.full(instance.horizon + 1, instance.capacity.initial_state)
    promised = float(timed_costs(policy, unchanging, budget)[0])
    return _solution(policy, budget, seed, promised_cost=promised, scenarios=1, **details)
