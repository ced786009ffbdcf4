"""A policy's cost for a `Solution`: exact if that is in reach, and otherwise a tight estimate."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ghp_env.core.model import Floats, Ints
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.policy import Policy
from ghp_env.simulator import batch_size, run_batches
from oracle.budget import Budget
from oracle.evaluation.controls import Controls
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.statistics import half_width
from oracle.solution import Solution, StoredPolicy

RELATIVE_CI95 = 0.002
_MAX_PATHS = 20_000_000
_PILOT_PATHS = 4096
_LEAST_PATHS = 20_000  # if time allows: few paths may miss the rare costly ones
_MIN_SUPPORT = 100  # a control that moves on fewer pilot paths would be fitted to noise


def costs_of(policy: Policy) -> Callable[[Ints], Floats]:
    return lambda paths: run_batches(policy.instance, policy, [paths]).cost


def estimate(
    instance: Instance,
    path_costs: Callable[[Ints], Floats],
    budget: Budget,
    seed: int = 0,
    relative_ci95: float = RELATIVE_CI95,
    threads: int = 1,
) -> tuple[float, float, int]:
    """The mean cost, its 95% half-width, and the number of paths, which nothing was tuned on.

    Pilot paths fit the control variates and fix how many paths to draw. They are then set aside,
    so the estimate is unbiased. Fewer paths are drawn only if time runs out.
    """
    controls, key = Controls(instance), stream_key(seed, Stream.ESTIMATION)
    size = max(16, min(batch_size(instance), _PILOT_PATHS // 2, 2**20 // instance.horizon))
    drawn = 0

    def sample(first: int) -> Floats:
        paths = draw_paths(instance, key, first, size)
        return np.column_stack((path_costs(paths), controls.centred(paths)))

    def draw(wanted: float, until: float, reduce: Callable[[Floats], Floats]) -> Floats:
        nonlocal drawn
        parts: list[Floats] = []
        with ThreadPoolExecutor(threads) as pool:
            while not parts or (len(parts) * size < wanted and budget.elapsed < until):
                budget.report(f"estimating the cost, {drawn:,} paths")
                parts += map(reduce, pool.map(sample, range(drawn, drawn + threads * size, size)))
                drawn += threads * size
        return np.concatenate(parts)

    pilot = draw(_PILOT_PATHS, budget.elapsed + budget.remaining / 4, lambda columns: columns)
    weights = np.r_[1.0, -_coefficients(pilot[:, 0], pilot[:, 1:])]
    spread = 1.96 * (pilot @ weights).std() / max(relative_ci95 * pilot[:, 0].mean(), 1e-300)
    wanted = np.clip(1.2 * min(spread, 1e9) ** 2, _LEAST_PATHS, _MAX_PATHS)
    costs = draw(wanted, budget.time_limit, lambda columns: columns @ weights)
    return max(0.0, float(costs.mean())), half_width(costs) or 0.0, len(costs)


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
) -> Solution:
    """Uses what is left of the budget, and a moment more if nothing is."""
    share = budget.part(max(0.05, budget.remaining / 3))
    with contextlib.suppress(BudgetExceeded):
        exact = evaluate_within(instance, policy, share, MAX_EXACT_STATES)
        return Solution(policy=policy, cost=exact.cost, states=exact.states)

    cost, ci95, paths = estimate(instance, costs_of(policy), budget, seed, relative_ci95, threads)
    return Solution(
        policy=policy, cost=cost, kind="estimate", ci95=ci95, details={"estimate_paths": paths}
    )
