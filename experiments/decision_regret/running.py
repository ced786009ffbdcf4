"""`regret`: split a policy's gap to the optimum over its decisions."""

from collections.abc import Callable
from typing import Any

from experiments.comparison.contenders import name_of, prepare
from experiments.decision_regret.by_decision import Regret, RegretTally
from experiments.decision_regret.text import PrintableRegret
from ghp_env import BudgetExceeded, checks, load_instance
from ghp_env.instance_file import InstanceLike
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.exact import carry_forward
from oracle.methods import solve_within
from oracle.optimal.search import OptimalPolicy
from oracle.proof import is_proven
from oracle.resolving import Resolved
from oracle.search.cost_to_go import ValuedPolicy
from oracle.solution import Solution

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

    Raises:
        BudgetExceeded: If the optimum or the split is out of reach. Once `optimal` has run, this
            and `KeyboardInterrupt` keep what was finished in their attribute `regret`.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress, gap)
    worst = checks.whole_number(worst, "worst", 0, MAX_LISTED)
    get_contender = prepare(instance, policy, budget)
    proving = budget.renewed()
    proving.gap_percent = None
    best = solve_within(instance, "optimal", proving)
    if not (best.is_optimal() or budget.interrupted):
        raise BudgetExceeded(
            f"regret needs the exact optimum, which was not proven on {instance.name} within the "
            "limits. Raise --time-limit, or use `ghp compare` for the distance from the bound."
        )
    tally = RegretTally(instance, worst)

    def result(cost: float | None) -> Regret:
        optimum = best.cost if best.is_optimal() else None
        parts = tally.finished()
        return PrintableRegret(instance, name_of(policy), cost, optimum, *parts, best.lower_bound)

    try:
        _split(tally, best, get_contender, budget)
    except (BudgetExceeded, KeyboardInterrupt) as stop:
        vars(stop)["regret"] = result(None)
        raise
    is_proven(tally.cost, best.lower_bound)  # raises if the policy beats the optimum
    return result(tally.cost)


def _split(
    tally: RegretTally, best: Solution, get_contender: Callable[[], Resolved], budget: Budget
) -> None:
    # A method that is interrupted returns early, with its best so far.
    contender = None if budget.interrupted else get_contender()
    if not contender or budget.interrupted:
        raise KeyboardInterrupt
    instance, budget = best.policy.instance, budget.labelled("regret")
    # A policy that closed the gap by meeting the bound knows no cost-to-go. The search finds it.
    valued = isinstance(best.policy, ValuedPolicy) and best.policy
    optimal = valued or OptimalPolicy(instance, budget)
    try:
        for visit in carry_forward(instance, contender.policy, budget):
            tally.add(visit, optimal, budget)
    except BudgetExceeded as error:
        raise BudgetExceeded(
            f"the optimum of {instance.name} is proven, at {best.cost:,.6f}, but regret also needs "
            f"the optimal cost of each state that the policy reaches: {str(error).split('. ')[0]}. "
            "Raise the limit, or use `ghp compare` for the whole gap."
        ) from None
