"""`evaluate`: a policy's exact cost."""

from typing import Any

from ghp_env.errors import BudgetExceeded
from ghp_env.instance_file import InstanceLike, load_instance
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.exact import Evaluation, evaluate_within
from oracle.resolving import resolve


def evaluate(
    instance: InstanceLike,
    policy: Any,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    progress: Progress | None = None,
) -> Evaluation:
    """Return the exact expected cost of a deterministic policy.

    `policy` is a method's name, a solution's file, or anything that `ghp_env.as_policy` accepts.
    The limits hold for solving, and then again for the evaluation.

    A user's policy is simulated first, and `NotDeterministic` is raised if it ever acts in two
    ways in one state. Raises `BudgetExceeded` if it reaches too many states for the limits.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress)
    policy = resolve(instance, policy, budget).policy
    try:
        return evaluate_within(instance, policy, budget.renewed())
    except BudgetExceeded as error:
        raise BudgetExceeded(
            f"exact evaluation {error}. "
            "Raise the limit, or estimate the cost with ghp_env.simulate."
        ) from None
