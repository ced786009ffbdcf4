"""`measure`: what an agent costs in its own env, and how far that is from the optimum."""

import contextlib
import math
import sys
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.adapters import as_policy
from ghp_env.core.model import Floats, Ints
from ghp_env.env_policy import EnvPolicy, driver
from ghp_env.errors import BudgetExceeded, InputError
from ghp_env.instance import Instance
from ghp_env.instance_file import InstanceLike, load_instance, same_problem
from ghp_env.paths import Paths
from ghp_env.paths_file import given_paths
from ghp_env.policy import Policy, decide
from ghp_env.simulator import Outcomes, Simulation, path_batches
from ghp_env.spaces.actions import ActionSpace
from ghp_env.states import States, distinct_rows
from ghp_env.trial import trial_of
from ghp_env.wrapper_signs import (
    plays_as_bare,
    shows_bare_observations,
    warn_if_wrappers_are_missing,
)
from oracle.budget import DEFAULT_MEMORY_LIMIT, Budget, Progress
from oracle.evaluation.simulating import run_within
from oracle.evaluation.statistics import FEW_PATHS, are_serial, cautious_width, half_width
from oracle.methods import solve_within
from oracle.proof import is_proven
from oracle.solution import Solution
from oracle.valued import ValuedPolicy

TIME_LIMIT = 30.0  # seconds
# A poor agent reaches states that take long to solve, and its gap needs no tight interval.
_PRICING_SHARE = 0.1  # of the time limit
_AT_ONCE = 256  # states between looks at the clock
_FIRST_WORD, _WORD_EVERY = 3.0, 10.0  # seconds


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """An agent's cost. Each `ci95` is the half-width of a 95% interval, or None for one episode.

    Attributes:
        costs: The true cost on each path.
        cost: The tightest estimate of the expected cost, by `estimator`.
        estimator: `losses` is the optimum plus the mean loss of the agent's decisions. `paired` is
            a solution's cost plus the mean difference from it. `mean` is the mean of `costs`.
        lower_bound: Proven to be at most every policy's expected cost, or None.
        proven: Whether `lower_bound` is the optimum itself.
        outcomes: Delays and queues, as from `ghp_env.simulate`.
        solution: What it was measured against, or None. Pass it as `against` to the next call.
        serial: Whether the intervals allow for neighbouring paths sharing their weather.
    """

    instance: Instance = field(repr=False)
    costs: Floats = field(repr=False)
    cost: float
    ci95: float | None
    estimator: str
    lower_bound: float | None
    proven: bool
    outcomes: Outcomes = field(repr=False)
    solution: Solution | None = field(default=None, repr=False)
    serial: bool = False

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    @property
    def mean_ci95(self) -> float | None:
        return half_width(self.costs, self.serial)

    @property
    def gap(self) -> float | None:
        """`cost` less the optimum if that is `proven`, and otherwise less the bound."""
        return None if self.lower_bound is None else self.cost - self.lower_bound

    @property
    def gap_ci95(self) -> float | None:
        return None if self.lower_bound is None else self.ci95

    @property
    def percent_above(self) -> float | None:
        """`gap` in percent of the optimum or bound. None if that is 0 or unknown."""
        return 100 * (self.cost / self.lower_bound - 1) if self.lower_bound else None

    @property
    def percent_ci95(self) -> float | None:
        known = self.lower_bound and self.ci95 is not None
        return 100 * self.ci95 / self.lower_bound if known else None  # type: ignore[operator]

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        names = "cost ci95 estimator mean mean_ci95 lower_bound proven gap gap_ci95 percent_above"
        figures = {name: getattr(self, name) for name in [*names.split(), "percent_ci95"]}
        return {"instance": self.instance.name, "episodes": len(self.costs)} | figures

    def __str__(self) -> str:
        def estimate(value: float, ci95: float | None, digits: int) -> str:
            return f"{value:,.{digits}f}" + ("" if ci95 is None else f" ± {ci95:,.{digits}f}")

        text = (
            f"{self.instance.name}: cost {estimate(self.cost, self.ci95, 3)} "
            f"(estimate from {len(self.costs):,} episodes, with its 95% interval)"
        )
        if self.lower_bound is None:
            return text
        floor = f"the {'optimum' if self.proven else 'proven lower bound'}, {self.lower_bound:,.3f}"
        if self.percent_above is None:
            return f"{text}, against {floor}"
        return f"{text}, {estimate(self.percent_above, self.percent_ci95, 1)}% above {floor}"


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
        model: Anything with `predict()`, as in `ghp_env.as_policy`, or a function of one
            observation.
        env: Ours, under any Gymnasium wrappers, vector env or Stable-Baselines3 `VecEnv` stack.
        episodes: How many paths to sample.
        seed: The paths are `ghp_env.sample_paths(instance, episodes, seed)`.
        instance: The one that a family env is to play.
        paths: Paths to use instead. As they need not follow the chain, there is then no gap.
        against: The method that gives the optimum or bound, or its `Solution`. The result's
            `solution` saves solving again. With None, nothing is solved.
        deterministic: Passed to `predict()`.
        time_limit: In seconds, for solving. Pricing the agent's decisions gets a tenth more.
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
    policy = _policy_in(env, model, instance, deterministic, playing)
    paths = None if paths is None else given_paths(instance, paths)
    batches = path_batches(instance, episodes, seed, paths)  # checked before anything is solved
    solution = reference(instance, against if paths is None else None, budget)
    proven = solution is not None and solution.is_optimal()
    if solution and proven and isinstance(solution.policy, ValuedPolicy):
        policy = _Judged(policy, solution.policy, budget)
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
        ci95, cost, estimator = _tightest(costs, policy, solution, seed, budget)
    if len(costs) >= FEW_PATHS:
        is_proven(cost, bound, ci95)  # raises if the cost is clearly below the bound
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
    )
    if budget.interrupted:
        stop = KeyboardInterrupt(str(result))
        vars(stop)["measurement"] = result
        raise stop
    return result


def _tightest(
    costs: Floats, policy: Policy, solution: Solution, seed: int, budget: Budget
) -> tuple[float, float, str]:
    """A half-width, the estimate and its name."""
    name, excess = "paired", costs[:0]
    if isinstance(policy, _Judged) and policy.finished:
        name, excess = "losses", np.concatenate(policy.losses)[: len(costs)]
    else:
        twin = Simulation(policy.instance, solution.policy)
        batches = path_batches(policy.instance, len(costs), seed)
        with contextlib.suppress(BudgetExceeded):
            run_within(twin, batches, len(costs), budget.labelled(solution.method))
        if twin.episodes:
            excess = costs[: twin.episodes] - twin.outcomes().cost
    scale = float(costs.std()) or solution.cost
    estimates = [(cautious_width(costs, scale), float(costs.mean()), "mean")]
    if len(excess) > 1:
        width = math.hypot(cautious_width(excess, scale), solution.ci95)
        estimates.append((width, solution.cost + float(excess.mean()), name))
    return min(estimates)


def occasional_progress() -> Progress:
    """So that a call from a script is never silent for long, and a quick one says nothing."""
    due = time.monotonic() + _FIRST_WORD

    def write(message: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _WORD_EVERY
            print(f"ghp: {message}", file=sys.stderr, flush=True)

    return write


def instance_of(env: Any, instance: InstanceLike | None) -> Instance:
    named = None if instance is None else load_instance(instance)
    with trial_of(env, named) as trial:
        return named or trial.instances[0]


def _policy_in(
    env: Any, model: Any, instance: Instance, deterministic: bool, budget: Budget
) -> Policy:
    model = model.policy if isinstance(model, Solution) else model
    if isinstance(model, Policy) or hasattr(model, "for_instance"):
        model = as_policy(model, instance)
        if not _acts_through(env, instance):
            return model
    policy = EnvPolicy(model, env, instance, deterministic, lambda: budget.report("playing"))
    warn_if_wrappers_are_missing(model, env, instance)
    return policy


def _acts_through(env: Any, instance: Instance) -> bool:
    """A `Policy` reads states and gives holds, so only wrappers of those holds concern it."""
    takes_holds = driver(env).action_space == ActionSpace(instance, "groups").space
    return (
        takes_holds and shows_bare_observations(env, instance) and not plays_as_bare(env, instance)
    )


def reference(instance: Instance, against: Any, budget: Budget) -> Solution | None:
    """The solution to measure against."""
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
        solution = solve_within(instance, against, budget)
    except BudgetExceeded as error:
        warnings.warn(f"there is no optimum or bound to measure against, as {error}", stacklevel=3)
        return None
    if budget.interrupted:
        raise KeyboardInterrupt
    return solution


class _Judged(Policy):
    """Adds up, by episode, what the policy's decisions lose. The mean of that is its gap."""

    def __init__(self, policy: Policy, optimal: ValuedPolicy, budget: Budget) -> None:
        super().__init__(optimal.instance)
        self.memory_size, self._policy, self._optimal = policy.memory_size, policy, optimal
        self._budget, self._seconds_left = budget, _PRICING_SHARE * budget.time_limit
        self.losses: list[Floats] = []
        self.finished = True

    def _along(self, paths: Paths) -> Policy:
        self._acting = self._policy._along(paths)
        self.losses.append(np.zeros(len(paths)))
        return self

    def holds(self, states: States) -> Ints:
        holds = decide(self._acting, states)
        if self.finished:
            # The optimal policy solves new states under a budget of its own, which may be larger.
            budget, own = self._budget.part(self._seconds_left), self._optimal.budget
            try:
                self.losses[-1] += self._losses(states.rows, holds, budget)
            except BudgetExceeded:
                self.finished = False
            finally:
                self._optimal.budget = own
            self._seconds_left = budget.remaining
        return holds

    def _losses(self, rows: Ints, holds: Ints, budget: Budget) -> Floats:
        distinct, place, _ = distinct_rows(np.hstack((rows, holds)))
        optimal, losses = self._optimal, []
        for first in range(0, len(distinct), _AT_ONCE):
            budget.check_time(len(optimal.table))
            optimal.budget = budget.part(budget.remaining)
            some = distinct[first : first + _AT_ONCE]
            states = States.from_rows(self.instance, rows[some])
            losses.append(optimal.action_cost(states, holds[some]) - optimal.cost_to_go(states))
        return np.concatenate(losses)[place]
