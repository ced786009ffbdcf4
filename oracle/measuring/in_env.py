"""`measure`: what an agent costs in its own env, and how far that is from the optimum."""

import warnings
from typing import Any

from ghp_env import checks
from ghp_env.adapters.pinning import pinned
from ghp_env.core.model import Floats
from ghp_env.errors import BudgetExceeded, InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance, same_problem
from ghp_env.paths_file import given_paths
from ghp_env.simulator.running import Simulation, path_batches
from oracle.budget import DEFAULT_MEMORY_LIMIT, Budget, Progress, occasional_progress
from oracle.evaluation.control_variates import Control, Estimate, controlled_mean, narrowest
from oracle.evaluation.rare_events import RareEventCheck, below_the_bound, largest_sampling_error
from oracle.evaluation.simulating import run_within
from oracle.evaluation.statistics import are_serial, half_width
from oracle.measurement import Measurement
from oracle.measuring.controls import LossCounter, controls_from, knows_losses
from oracle.methods import solve_or_stop
from oracle.proof import is_proven
from oracle.resolving import resolve
from oracle.solution import Solution

TIME_LIMIT = 30.0  # seconds


def measure(
    model: Any,
    env: Any,
    *,
    episodes: int = 1000,
    seed: int = 0,
    instance: InstanceLike | None = None,
    paths: Any = None,
    against: str | Solution | None = "optimal",
    deterministic: bool = True,
    time_limit: float = TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Run an agent in its own env, on the paths that every other policy gets.

    Costs are the true ones, whatever wrappers do to rewards. Running statistics are frozen, and
    the env and its wrappers are left as they were, even in mid-episode.

    Args:
        model: Anything with `predict()`, a function of one observation, or anything else that
            can stand first in a pair for `ghp_env.as_policy`; a method's name too.
        env: Ours, under any Gymnasium wrappers, vector env or Stable-Baselines3 `VecEnv` stack.
        episodes: How many paths to sample.
        seed: The paths are `ghp_env.sample_paths(instance, episodes, seed)`.
        instance: The one that a family env is to play.
        paths: Paths to use instead. As they need not follow the chain, there is then no gap.
        against: The method that gives the optimum or bound, or its `Solution`. The result's
            `solution` saves solving again. With None, nothing is solved.
        deterministic: Passed to `predict()`.
        time_limit: In seconds, for solving. LossCounting the agent's decisions gets a tenth more.
        memory_limit: In GB, likewise.
        gap: In percent, as for `oracle.solve`.
        progress: Called with a line of text about once a second. By default, a long call writes
            a line to standard error now and then.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its attribute `measurement` has the finished episodes' result.
    """
    budget = Budget(time_limit, memory_limit, progress or occasional_progress(), gap)
    instance, seed = instance_of(env, instance), checks.seed_number(seed)
    playing = budget.labelled("measuring")
    paths = None if paths is None else given_paths(instance, paths)
    batches = path_batches(instance, episodes, seed, paths)  # checked before anything is solved
    policy = resolve(instance, (model, env), budget, deterministic).policy
    solution = reference(instance, against if paths is None else None, budget)
    proven = solution is not None and solution.is_optimal()
    optimal = solution if knows_losses(solution) else None
    policy = LossCounter(policy, optimal, budget) if optimal else policy
    simulation = Simulation(instance, policy)
    run_within(simulation, batches, episodes if paths is None else len(paths), playing)
    if not simulation.episodes:
        raise KeyboardInterrupt
    outcomes, serial = simulation.outcomes(), are_serial(instance, paths)
    costs, bound = outcomes.cost, None
    ci95, cost, estimator = half_width(costs, serial), float(costs.mean()), "mean"
    if solution:
        bound = solution.cost if proven else solution.lower_bound
    if solution and len(costs) > 1:
        controls = controls_from(solution, policy, costs, seed, budget)
        estimator, found = narrowest(costs, controls)
        cost, ci95 = found.cost, found.ci95
        _refuse_foresight(instance, costs, controls.get("losses"), found, bound)
    warning = None
    if paths is None and ci95 is not None:
        warning = RareEventCheck(instance, len(costs), seed).warning(ci95)
        warning = warning or below_the_bound(cost, ci95, bound)
    result = Measurement(
        instance=instance,
        costs=costs,
        cost=cost,
        ci95=ci95,
        estimator=estimator,
        lower_bound=bound,
        proven=proven,
        outcomes=outcomes,
        solution=solution,
        serial=serial,
        warning=warning,
    )
    if warning:
        warnings.warn(f"on {instance.name}, {warning}", stacklevel=2)
    if budget.interrupted:
        stop = KeyboardInterrupt(str(result))
        vars(stop)["measurement"] = result
        raise stop
    return result


def _refuse_foresight(
    instance: Instance, costs: Floats, losses: Control | None, found: Estimate, bound: float | None
) -> None:
    """Raise `Contradiction` if the agent does clearly better than any policy can.

    Losses are priced under the chain, so they hide an agent that knows its path. Its cost less
    those losses shows it: for an honest agent, the mean of that is the optimum.
    """
    sampling_error = largest_sampling_error(instance, len(costs))
    for estimate in (controlled_mean(losses.values if losses else costs), found):
        is_proven(estimate.cost, bound, estimate.ci95, sampling_error)


def instance_of(env: Any, instance: InstanceLike | None) -> Instance:
    named = None if instance is None else load_instance(instance)
    with pinned(env, named) as envs:
        return named or envs.setup.instance


def reference(instance: Instance, against: Any, budget: Budget) -> Solution | None:
    if against is None:
        return None
    if isinstance(against, Solution):
        if not same_problem(against.policy.instance, instance):
            raise InputError(
                f"`against` solves {against.policy.instance.name!r}, which is another problem "
                f"than {instance.name!r}. Solve the env's instance."
            )
        return against
    try:
        return solve_or_stop(instance, against, budget)
    except BudgetExceeded as error:
        warnings.warn(f"there is no optimum or bound to measure against, as {error}", stacklevel=3)
        return None
