"""`regret`: split a policy's gap to the optimum over its decisions."""

from typing import Any

from experiments.comparison.contenders import name_of, prepare
from experiments.comparison.losses import Regret, Tally
from experiments.comparison.losses_text import PrintableRegret
from experiments.comparison.standing import best_known
from ghp_env import BudgetExceeded, checks, load_instance
from ghp_env.instance_file import InstanceLike
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.exact import carry_forward
from oracle.optimal.search import OptimalPolicy
from oracle.proof import is_proven
from oracle.valued import ValuedPolicy

MAX_LISTED = 100_000


def regret(
    instance: InstanceLike,
    policy: Any,
    *,
    worst: int = 10,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Regret:
    """Split a deterministic policy's gap to the optimum over its decisions.

    Args:
        instance: One whose optimum the method `optimal` proves within the limits.
        policy: Anything that `compare` accepts.
        worst: How many of the costliest decisions to list.
        time_limit: In seconds, for the policy, for the optimum, and for the split.
        memory_limit: In GB, likewise.
        gap: In percent, for a `policy` that is solved here. The optimum is always proven.
        progress: Called with a line of text about once a second.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress, gap)
    worst = checks.whole_number(worst, "worst", 0, MAX_LISTED)
    get_contender = prepare(instance, policy, budget)
    best = best_known(instance, Budget(time_limit, memory_limit, progress))
    if not best.is_optimal():
        raise BudgetExceeded(
            f"regret needs the exact optimum, which was not proven on {instance.name} within the "
            "limits. Raise --time-limit, or use `ghp compare` for the distance from the bound."
        )
    judged, budget = get_contender().policy, budget.labelled("regret")
    if budget.interrupted:
        raise KeyboardInterrupt
    # A policy that closed the gap by meeting the bound knows no cost-to-go. The search finds it.
    valued = isinstance(best.policy, ValuedPolicy) and best.policy
    tally = Tally(instance, valued or OptimalPolicy(instance, budget), worst)
    try:
        for visit in carry_forward(instance, judged, budget):
            tally.add(visit, budget)
    except BudgetExceeded as error:
        raise BudgetExceeded(
            f"the optimum of {instance.name} is proven, at {best.cost:,.6f}, but regret also needs "
            f"the optimal cost of each state that the policy reaches: {str(error).split('. ')[0]}. "
            "Raise the limit, or use `ghp compare` for the whole gap."
        ) from None
    is_proven(tally.cost, best.lower_bound)  # raises if the policy beats the optimum
    return PrintableRegret(
        instance, name_of(policy), tally.cost, best.cost, tally.parts, tally.states, tally.worst
    )
