"""`regret`: split a policy's gap to the optimum over its decisions."""

from typing import Any

from experiments.comparison.contenders import name_of, prepare
from experiments.decision_regret.by_decision import Regret, RegretTally
from experiments.decision_regret.sampling import (
    EstimatedRegret,
    estimated_figures,
    sampled_decisions,
)
from experiments.decision_regret.text import PrintableEstimate, PrintableRegret
from ghp_env import BudgetExceeded, Policy, checks, load_instance
from ghp_env.instance_file import InstanceLike
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.determinism import NotDeterministic
from oracle.evaluation.exact import carry_forward
from oracle.methods import solve_within
from oracle.optimal.search import OptimalPolicy
from oracle.proof import is_proven
from oracle.search.cost_to_go import ValuedPolicy
from oracle.solution import Solution

MAX_LISTED = 100_000
EPISODES, MAX_EPISODES = 2000, 100_000


def regret(
    instance: InstanceLike,
    policy: Any,
    *,
    worst: int = 10,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
    episodes: int = EPISODES,
    seed: int = 0,
) -> Regret | EstimatedRegret:
    """Split a policy's gap to the optimum by period, by airport state and by kind of mistake.

    The split is exact if `optimal` proves the optimum, and the policy is deterministic and reaches
    few enough states. Otherwise it is estimated, against the policy that `optimal` finds.

    Args:
        instance: An `Instance`, a built-in name or a file.
        policy: Anything that `compare` accepts, such as a pair `(model, env)`.
        worst: How many of the costliest decisions an exact split lists.
        time_limit: In seconds, for each of the policy, `optimal`, the exact split and the estimate.
        memory_limit: In GB, likewise.
        gap: In percent, for a `policy` that is solved here. `optimal` gets all its time.
        progress: Called with a line of text about once a second.
        episodes: The most paths for an estimate. It runs fewer if time is up.
        seed: Those paths are the first of `ghp_env.sample_paths(instance, episodes, seed)`.

    Raises:
        BudgetExceeded: If not even an estimate is in reach. Once `optimal` has run, this and
            `KeyboardInterrupt` keep what was finished in their attribute `regret`.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress, gap)
    worst, seed = checks.whole_number(worst, "worst", 0, MAX_LISTED), checks.seed_number(seed)
    episodes = checks.whole_number(episodes, "episodes", 2, MAX_EPISODES)
    budget.check_room(instance, 64 * episodes * instance.horizon, f"{episodes:,} episodes")
    get_contender = prepare(instance, policy, budget)
    proving = budget.renewed()
    proving.gap_percent = None
    best = solve_within(instance, "optimal", proving)
    tally, name = RegretTally(instance, worst), name_of(policy)

    def exact(cost: float | None) -> Regret:
        optimum = best.cost if best.is_optimal() else None
        return PrintableRegret(instance, name, cost, optimum, *tally.finished(), best.lower_bound)

    try:
        # A method that is interrupted returns early, with its best so far.
        contender = None if budget.interrupted else get_contender()
        if not contender or budget.interrupted:
            raise KeyboardInterrupt
        if best.is_optimal() and _split_exactly(tally, best, contender.policy, budget):
            is_proven(tally.cost, best.lower_bound)  # raises if the policy beats the optimum
            return exact(tally.cost)
        estimating = budget.labelled("estimating regret")
        found = sampled_decisions(contender.policy, best, episodes, seed, estimating)
        if not found:
            raise KeyboardInterrupt if budget.interrupted else _out_of_reach(best)
    except (BudgetExceeded, KeyboardInterrupt) as stop:
        vars(stop)["regret"] = exact(None)
        raise
    estimate = PrintableEstimate(instance, name, **estimated_figures(best, found, seed))
    if budget.interrupted:
        interruption = KeyboardInterrupt()
        vars(interruption)["regret"] = estimate
        raise interruption
    return estimate


def _split_exactly(tally: RegretTally, best: Solution, policy: Policy, budget: Budget) -> bool:
    """Fill `tally` from every state that the policy reaches, and return whether that finished."""
    instance, budget = best.policy.instance, budget.labelled("regret")
    # A policy that closed the gap by meeting the bound knows no cost-to-go. The search finds it.
    valued = isinstance(best.policy, ValuedPolicy) and best.policy
    optimal = valued or OptimalPolicy(instance, budget)
    try:
        for visit in carry_forward(instance, policy, budget):
            tally.add(visit, optimal, budget)
    except (BudgetExceeded, NotDeterministic):
        return False
    return True


def _out_of_reach(best: Solution) -> BudgetExceeded:
    return BudgetExceeded(
        "regret needs the reference's cost from each state that the policy reaches, and on "
        f"{best.policy.instance.name} the limits did not allow that even for a few episodes. "
        "Raise --time-limit or --memory-limit, or use `ghp compare` for the whole gap."
    )
