"""Monte Carlo comparison of policies on common capacity paths."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from typing import Any

from experiments.comparison.contenders import name_of, prepare
from experiments.comparison.distance import relate
from experiments.comparison.pricing import LossCounting
from experiments.comparison.recorded import foresight, under_the_chain
from experiments.comparison.results import Comparison, PolicyResult, caveats
from experiments.comparison.text import PrintableComparison
from experiments.comparison.who_pays import who_pays
from ghp_env import BudgetExceeded, GhpError, InputError, Instance, Policy, checks, load_instance
from ghp_env.adapters.resolver import is_pair
from ghp_env.instance_file import InstanceLike
from ghp_env.paths import Paths, RecordedPaths
from ghp_env.paths_file import given_paths
from ghp_env.simulator.flight_log import FlightLog
from ghp_env.simulator.running import MAX_EPISODES, Simulation, path_batches
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation.determinism import NotDeterministic, with_determinism_check
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.simulating import run_within
from oracle.evaluation.statistics import are_serial, half_width, tail
from oracle.resolving import Resolved

DEFAULT_POLICIES = ("optimal", "rbs-h2", "lgf-h2", "no-hold")
DEFAULT_EPISODES = 10_000
_PATH_COPIES = 4  # while given paths are checked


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
        paths: Paths to use instead of sampled ones, or their file.
        time_limit: In seconds, for each method and each exact evaluation.
        memory_limit: In GB, likewise, and for the episodes' figures.
        gap: In percent, as for `oracle.solve`.
        progress: Called with a line of text about once a second.

    Raises:
        BudgetExceeded: If a policy that was named runs out of budget, once the others have run.
            This error, any other that stops a policy, and `KeyboardInterrupt` keep what was
            finished in their attribute `comparison`.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress, gap)
    paths = None if paths is None else given_paths(instance, paths)
    episodes = checks.whole_number(
        episodes if paths is None else len(paths), "episodes", 1, MAX_EPISODES
    )
    seed = checks.seed_number(seed)
    sources = _named(DEFAULT_POLICIES if policies is None else policies)
    needed = episodes * (Simulation.BYTES_AN_EPISODE + 8 * (len(sources) + 2))
    needed += 0 if paths is None else _PATH_COPIES * paths.nbytes
    budget.check_room(instance, needed, f"{episodes:,} episodes")
    prepared = [prepare(instance, source, budget) for _, source in sources]
    results = [PolicyResult(name=name, error="not run") for name, _ in sources]
    bounds: list[float] = []
    recorded, serial = isinstance(paths, RecordedPaths), are_serial(instance, paths)
    stop: BaseException | None = None
    pricing = LossCounting(instance, episodes, seed, budget, wanted=paths is None)
    for result, get_contender in zip(results, prepared, strict=True):
        try:
            result.error = "interrupted"  # unless it gets as far as having figures
            contender = get_contender()
            _add_solution(result, contender, bounds, paths)
            policy = contender.policy if recorded else with_determinism_check(contender.policy)
            watched = pricing.watched(result, contender, policy)
            simulation = Simulation(instance, watched, log=FlightLog(instance))
            batches = path_batches(instance, episodes, seed, paths)
            run_within(simulation, batches, episodes, budget.labelled(result.name))
            _add_outcomes(result, simulation, episodes, serial)
            del simulation
            if not (contender.solution or recorded or budget.interrupted):
                _add_exact_cost(result, instance, policy, budget)
        except KeyboardInterrupt:
            budget.interrupted = True
        except BudgetExceeded as error:
            result.error = str(error)
            stop = stop or (None if policies is None else error)
        except (GhpError, MemoryError) as error:
            result.error, stop = str(error) or "out of memory", error
            break
        if budget.interrupted:
            stop = KeyboardInterrupt()
            break
    try:
        losses = pricing.losses(results, again=not stop)
    except (GhpError, MemoryError) as error:  # the policy failed on its second run
        losses, stop = {}, error
    try:
        foreseen = foresight(instance, paths, budget)
    except KeyboardInterrupt:
        foreseen, budget.interrupted = {}, True
    stop = stop or (KeyboardInterrupt() if budget.interrupted else None)
    comparison = PrintableComparison(
        instance=instance,
        episodes=episodes,
        seed=seed if paths is None else None,
        paths=paths,
        policies=results,
        optimum=relate(instance, results, bounds, seed if paths is None else None, serial, losses),
        **foreseen,
        interrupted=budget.interrupted,
    )
    if stop:
        vars(stop)["comparison"] = comparison
        raise stop
    return comparison


def _named(policies: Any) -> list[tuple[str, Any]]:
    if isinstance(policies, Mapping):
        named = [(str(name), source) for name, source in policies.items()]
    else:
        alone = isinstance(policies, str | os.PathLike) or not isinstance(policies, Iterable)
        alone = alone or is_pair(policies)
        named = [(name_of(source), source) for source in ([policies] if alone else policies)]
    if not named:
        raise InputError("the list of policies is empty. Name at least one.")
    return named


def _add_solution(
    result: PolicyResult, contender: Resolved, bounds: list[float], paths: Paths | None
) -> None:
    """Record a contender's policy, and its cost under the chain: on recorded days only a note."""
    result.policy, result.note = contender.policy, contender.note
    if solution := contender.solution:
        result.details = dict(solution.details)
        if isinstance(paths, RecordedPaths):
            result.add_note(under_the_chain(solution))
        else:
            result.model_cost, result.model_cost_ci95 = solution.cost, solution.ci95
            result.expected = solution.cost if solution.kind == "exact" else None
            bounds += [] if solution.lower_bound is None else [solution.lower_bound]
        if "scenarios_from" in result.details:
            promised = result.details["promised_cost"]
            result.add_note(
                f"it would cost {promised:,.3f} on its own scenarios, which is no bound"
            )
        for caveat in caveats(result.details, paths):
            result.add_note(caveat)


def _add_outcomes(result: PolicyResult, simulation: Simulation, asked: int, serial: bool) -> None:
    if not simulation.episodes:
        return
    outcomes = simulation.outcomes()
    figures = who_pays(simulation.instance, outcomes, simulation.log, serial)
    for name in ("ground_delay", "air_delay", "unlanded"):
        samples = getattr(outcomes, name)
        figures |= {name: float(samples.mean()), f"{name}_ci95": half_width(samples, serial)}
    p95, cvar95 = tail(outcomes.cost)
    vars(result).update(
        figures,
        episodes=simulation.episodes,
        mean=float(outcomes.cost.mean()),
        ci95=half_width(outcomes.cost, serial),
        p95=p95,
        cvar95=cvar95,
        held_at_least=outcomes.held_at_least.tolist(),
        delay_by_duration=outcomes.delay_by_duration,
        costs=outcomes.cost,
        error=None,
    )
    if simulation.episodes < asked:
        result.add_note(f"interrupted after the first {simulation.episodes:,} paths")


def _add_exact_cost(
    result: PolicyResult, instance: Instance, policy: Policy, budget: Budget
) -> None:
    budget = budget.labelled(f"{result.name}, exact cost")
    with contextlib.suppress(BudgetExceeded, NotDeterministic):
        exact = evaluate_within(instance, policy, budget, MAX_EXACT_STATES)
        result.model_cost = result.expected = exact.cost
