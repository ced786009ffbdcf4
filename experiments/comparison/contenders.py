"""From what a user calls a policy (a method, a file, a folder, an object) to one that can act."""

import importlib.util
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ghp_env import InputError, Instance, Policy, as_policy, checks
from ghp_env.instance_file import same_problem
from oracle import METHODS, Solution, load_solution
from oracle.budget import Budget
from oracle.methods import parse_method, solve_within
from oracle.search.cost_to_go import ValuedPolicy

GENERALIST = "generalist"


@dataclass(frozen=True)
class Contender:
    policy: Policy
    solution: Solution | None = None  # only if its figures hold on the instance at hand
    note: str | None = None


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    if isinstance(source, Solution):
        return source.method
    if isinstance(source, tuple) and source:
        return name_of(source[0])
    return str(getattr(source, "__name__", type(source).__name__))


def prepare(instance: Instance, source: Any, budget: Budget) -> Callable[[], Contender]:
    """Check a source now, so that a mistake shows at once. Calling the result does any solving."""
    loaded = load_source(source, budget)
    if isinstance(loaded, str):
        return lambda: _fitted(instance, solve_within(instance, loaded, budget))
    with checks.located(f"{name_of(source)}: "):
        contender = _fitted(instance, loaded)
    return lambda: contender


def load_source(source: Any, budget: Budget) -> Any:
    """What a file, a folder or `generalist` holds. A method's name is checked and returned."""
    if isinstance(source, str) and source.partition(":")[0] in METHODS:
        parse_method(source)
        return source
    if not isinstance(source, str | os.PathLike):
        return source
    if source == GENERALIST or os.path.isdir(source):
        return _load_agent(source)
    if not os.path.exists(path := os.fspath(source)):
        hint = checks.suggestion(path, (*METHODS, GENERALIST))
        raise InputError(f"{path}: neither a file nor a method. {hint}")
    solution = load_solution(path)
    if isinstance(solution.policy, ValuedPolicy):
        solution.policy.budget = budget
    return solution


def _load_agent(folder: Any) -> Any:
    """Imported only now, as a user's project may have an `agents` of its own."""
    spec = importlib.util.find_spec("agents")
    found = spec.origin if spec else None
    if not found or Path(found).resolve().parent != Path(__file__).resolve().parents[2] / "agents":
        raise InputError(
            f"{folder}: a saved agent needs ghp's package `agents`, but that name leads to "
            f"{found or 'another folder'}. Rename yours, or run from another folder."
        )
    import agents

    return agents.load_agent(folder)


def _fitted(instance: Instance, source: Any) -> Contender:
    solution = source if isinstance(source, Solution) else None
    policy = as_policy(solution.policy if solution else source, instance)
    own = getattr(policy, "note", None) or None
    if same_problem(policy.instance, instance):
        return Contender(policy, solution, own)
    planned = f"planned on {policy.instance.name!r}, with other capacities, costs or rules"
    return Contender(policy, note=f"{planned}; {own}" if own else planned)
