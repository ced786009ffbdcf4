"""A policy's cost for a `Solution`: exact if that is in reach, and otherwise a tight estimate."""

import contextlib
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ghp_env.core.model import Floats, Ints
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from ghp_env.policy import Policy
from ghp_env.simulator.running import batch_size, run_batches
from oracle.budget import Budget
from oracle.evaluation.control_variates import Controls, controlled_mean
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.solution import Solution, StoredPolicy

RELATIVE_CI95 = 0.002
SMALL_BYTES = 3e7  # tables this small are allowed under any memory limit
_MAX_PATHS = 20_000_000
_FLOOR = 0.5  # mild importance sampling: the controls follow bad days, and calm ones vary too
_FIRST_PATHS = 16
_PILOT_PATHS = 4096
_LEAST_PATHS = 20_000  # if time allows: few paths may miss the rare costly ones
_CONTROLLED_SAVING = 16  # divides both counts, if the costs have a martingale control variate
_MIN_SUPPORT = 100  # a control that moves on fewer pilot paths would be fitted to noise

PathCosts = Callable[[Ints], Floats]


def costs_of(policy: Policy) -> PathCosts:
    """Return a function from paths to costs: the simulator, or the policy's quicker equal."""
    own: PathCosts | None = getattr(policy, "_path_costs", None)
    return own or (lambda paths: run_batches(policy.instance, policy, [paths]).cost)


def estimate(
    instance: Instance,
    path_costs: PathCosts,
    budget: Budget,
    seed: int = 0,
    relative_ci95: float = RELATIVE_CI95,
    threads: int = 1,
    controlled: bool = False,
    attempt: int = 0,
) -> tuple[float, float, int]:
    """Return the mean cost, its 95% half-width, and the number of paths, none used in tuning.

    Importance sampling draws costly paths more often. Pilot paths fit the control variates and
    fix how many paths to draw. They are then set aside, so the estimate is unbiased. Fewer paths
    are drawn only if time runs out. Costs that are `controlled` include a martingale control
    variate. Each `attempt` has its own paths.
    """
    controls, saving = (None, _CONTROLLED_SAVING) if controlled else (Controls(instance), 1)
    sampler, drawn = ImportanceSampler(instance, stream_key(seed, Stream.ESTIMATION), _FLOOR), 0
    full = min(batch_size(instance), _PILOT_PATHS // 2 // saving, 2**20 // instance.horizon)
    full, size, seconds_a_path = max(_FIRST_PATHS, full), _FIRST_PATHS, 0.0

    def sample(first: int) -> Floats:
        """Return a row for each path of a batch: its weight, its cost, and its controls."""
        paths, weights = sampler.draw(attempt * 2**40 + first, size)
        centred = [controls.centred(paths)] if controls else []
        return np.column_stack((weights, path_costs(paths), *centred))

    def draw(wanted: float, until: float, reduce: Callable[[Floats], Floats]) -> Floats:
        """Sample about `wanted` paths, in batches that grow only as far as the time allows."""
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

    pilot_ends = budget.elapsed + budget.remaining / (12 if controlled else 4)
    pilot = draw(_PILOT_PATHS / saving, pilot_ends, lambda columns: columns)
    adjusted = _adjustment(pilot, controlled)
    spread = 1.96 * adjusted(pilot).std() / max(relative_ci95 * adjusted(pilot).mean(), 1e-300)
    wanted = np.clip(1.2 * min(spread, 1e9) ** 2, _LEAST_PATHS / saving, _MAX_PATHS)
    costs = draw(wanted, budget.time_limit, adjusted)
    rare_size = None if len(costs) >= _LEAST_PATHS else max(0.0, float(costs.mean())) / saving
    found = controlled_mean(costs, rare_size=rare_size)
    return max(0.0, found.cost), found.ci95, len(costs)


def _adjustment(pilot: Floats, controlled: bool) -> Callable[[Floats], Floats]:
    """Fit on the pilot a function from a sample's rows to unbiased estimates of the cost.

    Weighted controls have the mean 0, and so has the weight less 1, which is one more control.
    """
    weights, costs, controls = pilot[:, 0], pilot[:, 1], pilot[:, 2:]
    used = (abs(controls - np.median(controls, axis=0)) > 1e-9).sum(axis=0) >= _MIN_SUPPORT
    # A cost that hardly varies would otherwise vary as much as the weights do.
    level = float(np.average(costs, weights=weights)) if controlled else 0.0
    slopes = np.zeros(controls.shape[1])
    if used.any():
        design = np.column_stack((weights, weights[:, None] * controls[:, used]))
        design -= design.mean(axis=0)
        sizes = design.std(axis=0) + 1e-6
        fit = np.linalg.lstsq(design / sizes, weights * costs, rcond=1e-3)[0] / sizes
        level, slopes[used] = fit[0], fit[1:]
    return lambda rows: level + rows[:, 0] * (rows[:, 1] - level - rows[:, 2:] @ slopes)


def costed(
    instance: Instance,
    policy: StoredPolicy,
    budget: Budget,
    seed: int = 0,
    relative_ci95: float = RELATIVE_CI95,
    threads: int = 1,
    controlled: PathCosts | None = None,
    attempt: int = 0,
) -> Solution:
    """Cost a policy, exactly or by estimate, in the time left, or in a moment if none is."""
    share = budget.part(max(0.05, budget.remaining / (16 if controlled else 4)))
    with contextlib.suppress(BudgetExceeded):
        exact = evaluate_within(instance, policy, share, MAX_EXACT_STATES)
        return Solution(policy=policy, cost=exact.cost, states=exact.states)

    settings = seed, relative_ci95, threads, controlled is not None, attempt
    cost, ci95, paths = estimate(instance, controlled or costs_of(policy), budget, *settings)
    return Solution(
        policy=policy, cost=cost, kind="estimate", ci95=ci95, details={"estimate_paths": paths}
    )
