"""`ghp_env.as_policy`, which here also takes a method, a baseline or a solution's file by name."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ghp_env import InputError, Instance, Policy, as_policy, checks, files
from ghp_env.adapters.resolver import is_pair
from ghp_env.instance_file import same_problem
from oracle.baselines import BASELINES, Baseline
from oracle.budget import Budget
from oracle.methods import METHODS, parse_method, solve_within
from oracle.search.cost_to_go import ValuedPolicy
from oracle.solution import Solution
from oracle.solution_file import load_solution

GENERALIST = "generalist"


@dataclass(frozen=True)
class Resolved:
    policy: Policy
    solution: Solution | None = None  # only if its figures hold for `policy` on this instance
    note: str | None = None


def resolve(
    instance: Instance, source: Any, budget: Budget, deterministic: bool = True
) -> Resolved:
    """Return the policy that `source` gives. An interrupted method raises `KeyboardInterrupt`."""
    resolved = prepare(instance, source, budget, deterministic)()
    if budget.interrupted:
        raise KeyboardInterrupt
    return resolved


def prepare(
    instance: Instance, source: Any, budget: Budget, deterministic: bool = True
) -> Callable[[], Resolved]:
    """Check a source now, so that a mistake shows at once. Calling the result does any solving."""
    agent, *env = source if is_pair(source) else [source]

    def fitted(agent: Any) -> Resolved:
        policy = as_policy((agent, *env) if env else agent, instance, deterministic=deterministic)
        notes = [getattr(policy, "note", None)]
        if not same_problem(policy.instance, instance):
            planned = f"planned on {policy.instance.name!r}, with other capacities, costs or rules"
            return Resolved(policy, note="; ".join(filter(None, [planned, *notes])))
        holds = isinstance(agent, Solution) and agent.policy is policy
        return Resolved(policy, agent if holds else None, notes[0] or None)

    if isinstance(agent := opened(agent, budget), str):
        return lambda: fitted(solve_within(instance, agent, budget))
    resolved = fitted(agent)
    return lambda: resolved


def is_method(source: Any) -> bool:
    return isinstance(source, str) and source.partition(":")[0] in METHODS


def is_saved_agent(source: Any) -> bool:
    named = isinstance(source, str | os.PathLike) and not is_method(source)
    return named and (source == GENERALIST or os.path.isdir(source))


def is_baseline(source: Any, folder: files.FilePath = ".") -> bool:
    """Return whether `source` names a baseline that no file or folder of that name hides."""
    return isinstance(source, str) and source in BASELINES and not Path(folder, source).exists()


def opened(source: Any, budget: Budget) -> Any:
    """Return the baseline of a name, or the solution in a file. Anything else is returned as it is.

    A method's name is checked.
    """
    if is_baseline(source):
        return Baseline(source)
    if is_method(source):
        parse_method(source)
    if is_method(source) or not isinstance(source, str | os.PathLike):
        return source
    path = os.fspath(source)
    if is_saved_agent(source):  # this package lies below `agents`
        raise InputError(f"{path!r} is no method. For an agent, give agents.load_agent({path!r}).")
    if not os.path.exists(path):
        hint = checks.suggestion(path, (*METHODS, GENERALIST, *BASELINES))
        raise InputError(f"{path}: neither a file nor a method. {hint}")
    solution = load_solution(path)
    if isinstance(solution.policy, ValuedPolicy):
        solution.policy.budget = budget
    return solution
