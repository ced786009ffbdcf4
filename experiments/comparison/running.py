"""Monte Carlo comparison of policies on common capacity paths."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from experiments.comparison.contenders import Contender, name_of, prepare
from experiments.comparison.distance import relate
from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.text import PrintableComparison
from ghp_env import BudgetExceeded, InputError, Instance, checks, load_instance
from ghp_env.core.model import Ints
from ghp_env.instance_file import InstanceLike
from ghp_env.paths import check_paths
from ghp_env.simulator import MAX_EPISODES, Outcomes, path_batches, run_batches
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.exact import MAX_EXACT_STATES, NotDeterministic, evaluate_within
from oracle.evaluation.statistics import half_width, tail
from oracle.foresight import perfect_foresight

DEFAULT_POLICIES = ("optimal", "rbs-h2", "lgf-h2", "no-hold")
DEFAULT_EPISODES = 10_000


def compare(
    instance: InstanceLike,
    policies: Mapping[str, Any] | Iterable[Any] | None = None,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    paths: Any = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run policies on the same paths, and give each one's exact cost where that is in reach.

    Args:
        instance: An `Instance`, a built-in name or a file.
        policies: A list, or a mapping from names. Each is a method's name, a `Solution`, a saved
            one's path, an agent's folder, or anything that `ghp_env.as_policy` accepts.
            Gaps are against the first.
            With the default list, a method that runs out of budget gets a row that says so.
        episodes: How many paths to sample.
        seed: The paths are `ghp_env.sample_paths(instance, episodes, seed)`.
        paths: Paths to use instead of sampled ones.
        time_limit: In seconds, for each method and each exact evaluation.
        memory_limit: In GB, likewise.
        gap: In percent, as for `oracle.solve`.
        progress: Called with a line of text about once a second.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress, gap)
    paths = None if paths is None else check_paths(instance, paths)
    episodes = checks.whole_number(
        episodes if paths is None else len(paths), "episodes", 1, MAX_EPISODES
    )
    seed = checks.seed_number(seed)
    sources = _named(DEFAULT_POLICIES if policies is None else policies)
    prepared = [(name, prepare(instance, source, budget)) for name, source in sources]
    results, bounds = [], []
    for name, get_contender in prepared:
        try:
            contender = get_contender()
            batches = path_batches(instance, episodes, seed, paths)
            batches = _reported(batches, episodes, budget.labelled(name))
            result = _summarise(name, run_batches(instance, contender.policy, batches))
        except BudgetExceeded as error:
            if policies is not None:
                raise
            results.append(PolicyResult(name=name, error=str(error)))
            continue
        _add_model_figures(result, instance, contender, budget.labelled(f"{name}, exact cost"))
        results.append(result)
        if contender.solution and contender.solution.lower_bound is not None:
            bounds.append(contender.solution.lower_bound)
    optimum = relate(results, bounds, sampled=paths is None)
    return PrintableComparison(
        instance=instance,
        episodes=episodes,
        seed=seed if paths is None else None,
        paths=paths,
        policies=results,
        optimum=optimum,
        perfect_foresight=perfect_foresight(instance),
    )


def _named(policies: Any) -> list[tuple[str, Any]]:
    if isinstance(policies, Mapping):
        named = [(str(name), source) for name, source in policies.items()]
    else:
        alone = isinstance(policies, str | os.PathLike) or not isinstance(policies, Iterable)
        named = [(name_of(source), source) for source in ([policies] if alone else policies)]
    if not named:
        raise InputError("the list of policies is empty. Name at least one.")
    return named


def _reported(batches: Iterator[Ints], episodes: int, budget: Budget) -> Iterator[Ints]:
    done = 0
    for batch in batches:
        budget.report(f"{done:,} of {episodes:,} episodes")
        yield batch
        done += len(batch)


def _summarise(name: str, outcomes: Outcomes) -> PolicyResult:
    p95, cvar95 = tail(outcomes.cost)
    return PolicyResult(
        name=name,
        mean=float(outcomes.cost.mean()),
        ci95=half_width(outcomes.cost),
        ground_delay=float(outcomes.ground_delay.mean()),
        ground_delay_ci95=half_width(outcomes.ground_delay),
        air_delay=float(outcomes.air_delay.mean()),
        air_delay_ci95=half_width(outcomes.air_delay),
        unlanded=float(outcomes.unlanded.mean()),
        unlanded_ci95=half_width(outcomes.unlanded),
        p95=p95,
        cvar95=cvar95,
        longest_hold=int(outcomes.longest_hold.max()),
        delay_by_duration=outcomes.delay_by_duration,
        costs=outcomes.cost,
    )


def _add_model_figures(
    result: PolicyResult, instance: Instance, contender: Contender, budget: Budget
) -> None:
    """What is known of a policy under the chain, whatever the paths."""
    result.policy, result.note = contender.policy, contender.note
    if solution := contender.solution:
        result.details = dict(solution.details)
        result.model_cost, result.model_cost_ci95 = solution.cost, solution.ci95
        result.expected = solution.cost if solution.kind == "exact" else None
        if (promised := result.details.get("promised_cost")) is not None:
            result.note = f"its model promises {promised:,.3f} on its own scenarios (no bound)"
    else:
        with contextlib.suppress(BudgetExceeded, NotDeterministic):
            exact = evaluate_within(instance, contender.policy, budget, MAX_EXACT_STATES)
            result.model_cost = result.expected = exact.cost
