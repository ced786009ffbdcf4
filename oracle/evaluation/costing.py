"""A policy's cost for a `Solution`: exact if that is in reach, and otherwise a tight estimate."""

import contextlib
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ghp_env.core.model import Floats, Ints
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.policy import Policy
from ghp_env.simulator.running import batch_size, run_batches
from oracle.budget import Budget
from oracle.evaluation.control_variates import controlled_mean
from oracle.evaluation.controls import Controls
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.solution import Solution, StoredPolicy

RELATIVE_CI95 = 0.002
SMALL_BYTES = 3e7  # tables this small are allowed under any memory limit
_MAX_PATHS = 20_000_000
_FIRST_PATHS = 16
_PILOT_PATHS = 4096
_LEAST_PATHS = 20_000  # if time allows: few paths may miss the rare costly ones
_STEADIED_SAVING = 16  # of both counts, where the luck is already out of the paths' costs
_MIN_SUPPORT = 100  # a control that moves on fewer pilot paths would be fitted to noise

PathCosts = Callable[[Ints], Floats]


def costs_of(policy: Policy) -> PathCosts:
    return lambda paths: run_batches(policy.instance, policy, [paths]).cost


def estimate(
    instance: Instance,
    path_costs: PathCosts,
    budget: Budget,
    seed: int = 0,
    relative_ci95: float = RELATIVE_CI95,
    threads: int = 1,
    steadied: bool = False,
    attempt: int = 0,
) -> tuple[float, float, int]:
    """The mean cost, its 95% half-width, and the number of paths, which nothing was tuned on.

    Pilot paths fit the control variates and fix how many paths to draw. They are then set aside,
    so the estimate is unbiased. Fewer paths are drawn only if time runs out. Costs that are
    `steadied` have a control of their own. Each `attempt` has its own paths.
    """
    controls, saving = (None, _STEADIED_SAVING) if steadied else (Controls(instance), 1)
    key, drawn = stream_key(seed, Stream.ESTIMATION), 0
    full = min(batch_size(instance), _PILOT_PATHS // 2 // saving, 2**20 // instance.horizon)
    full, size, seconds_a_path = max(_FIRST_PATHS, full), _FIRST_PATHS, 0.0

    def sample(first: int) -> Floats:
        paths = draw_paths(instance, key, attempt * 2**40 + first, size)
        return np.column_stack(
            (path_costs(paths), *([controls.centred(paths)] if controls else []))
        )

    def draw(wanted: float, until: float, reduce: Callable[[Floats], Floats]) -> Floats:
        """Batches grow from a small one, and only as far as the time allows."""
        nonlocal drawn, size, seconds_a_path
        parts: list[Floats] = []
        left = full * math.ceil(wanted / (full * threads))  # for each thread
        with ThreadPoolExecutor(threads) as pool:
            while left > 0:
                began = budget.elapsed
                in_time = (until - began) / seconds_a_path if seconds_a_path else _FIRST_PATHS
                if parts and in_time < min(left, _FIRST_PATHS):
                    break
                size = int(min(left, full, max(_FIRST_PATHS, in_time)))
                budget.report(f"estimating the cost, {drawn:,} paths")
                parts += map(reduce, pool.map(sample, range(drawn, drawn + threads * size, size)))
                drawn, left = drawn + threads * size, left - size
                seconds_a_path = max(1e-9, budget.elapsed - began) / size
        return np.concatenate(parts)

    pilot = draw(
        _PILOT_PATHS / saving, budget.elapsed + budget.remaining / 4, lambda columns: columns
    )
    weights = np.r_[1.0, -_coefficients(pilot[:, 0], pilot[:, 1:])]
    spread = 1.96 * (pilot @ weights).std() / max(relative_ci95 * pilot[:, 0].mean(), 1e-300)
    wanted = np.clip(1.2 * min(spread, 1e9) ** 2, _LEAST_PATHS / saving, _MAX_PATHS)
    costs = draw(wanted, budget.time_limit, lambda columns: columns @ weights)
    rare_size = None if len(costs) >= _LEAST_PATHS else max(0.0, float(costs.mean())) / saving
    found = controlled_mean(costs, rare_size=rare_size)
    return max(0.0, found.cost), found.ci95, len(costs)


def _coefficients(costs: Floats, controls: Floats) -> Floats:
    used = (abs(controls - np.median(controls, axis=0)) > 1e-9).sum(axis=0) >= _MIN_SUPPORT
    coefficients = np.zeros(controls.shape[1])
    if used.any():
        spread = controls[:, used] - controls[:, used].mean(axis=0)
        coefficients[used] = np.linalg.lstsq(spread, costs - costs.mean(), rcond=1e-4)[0]
    return coefficients


def costed(
    instance: Instance,
    policy: StoredPolicy,
    budget: Budget,
    seed: int = 0,
    relative_ci95: float = RELATIVE_CI95,
    threads: int = 1,
    steadied: PathCosts | None = None,
    attempt: int = 0,
) -> Solution:
    """Uses what is left of the budget, and a moment more if nothing is."""
    share = budget.part(max(0.05, budget.remaining / (8 if steadied else 3)))
    with contextlib.suppress(BudgetExceeded):
        exact = evaluate_within(instance, policy, share, MAX_EXACT_STATES)
        return Solution(policy=policy, cost=exact.cost, states=exact.states)

    settings = seed, relative_ci95, threads, steadied is not None, attempt
    cost, ci95, paths = estimate(instance, steadied or costs_of(policy), budget, *settings)
    return Solution(
        policy=policy, cost=cost, kind="estimate", ci95=ci95, details={"estimate_paths": paths}
    )
