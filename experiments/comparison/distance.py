"""How far each policy of a comparison is from the first one, and from the optimum."""

import functools
import math
from collections.abc import Callable, Mapping

from experiments.comparison.results import Optimum, PolicyResult
from ghp_env import Instance
from ghp_env.core.model import Floats
from oracle.evaluation.control_variates import Control, Estimate, narrowest
from oracle.evaluation.rare_events import (
    MATTERS,
    MISSED,
    RareEventCheck,
    below_the_bound,
    largest_sampling_error,
)
from oracle.evaluation.statistics import half_width
from oracle.proof import Contradiction, CostAndBound, is_proven


def relate(
    instance: Instance,
    results: list[PolicyResult],
    lower_bounds: list[float],
    seed: int | None,
    serial: bool = False,
    losses: Mapping[PolicyResult, tuple[Floats, Control]] | None = None,
) -> Optimum | None:
    """Fill in each result's gap, distance and warning, and return what is known of the optimum.

    Args:
        seed: The paths' seed, or None if they were given and so need not follow the chain.
        losses: For some results, a run's costs on those paths and its losses as a control variate.

    Raises:
        Contradiction: If a bound lies above any policy's cost.
    """
    ran = [(result, result.costs) for result in results if result.costs is not None]
    for result, costs in ran:
        differences = _differences(costs, ran[0][1])
        result.gap, result.gap_ci95 = float(differences.mean()), half_width(differences, serial)
    if seed is not None:
        witness = functools.cache(lambda episodes: RareEventCheck(instance, episodes, seed))
        _sharpen(instance, results, max(lower_bounds, default=None), losses or {}, witness)
    if optimum := _locate_optimum(instance, results, lower_bounds):
        for result in results:
            _measure(result, optimum)
    return optimum


def _differences(costs: Floats, others: Floats) -> Floats:
    """Return `costs - others` on the paths that both ran. An interrupted policy ran fewer."""
    return costs[: len(others)] - others[: len(costs)]


def _meets(instance: Instance, result: PolicyResult, bound: float | None) -> bool:
    """Return whether a policy is proven optimal. A cost far below the bound is an error."""
    cost, ci95 = result.model_cost, result.model_cost_ci95
    assert cost is not None
    try:
        if result.expected is not None:
            return is_proven(cost, bound)
        if bound is None or cost >= bound:
            return False
        paths = min(
            filter(None, (result.details.get("estimate_paths"), result.episodes)), default=1
        )
        return is_proven(cost, bound, ci95, largest_sampling_error(instance, paths))
    except Contradiction as error:
        raise Contradiction(f"{result.name}: {error}" if result.name else error) from None


def _locate_optimum(
    instance: Instance, results: list[PolicyResult], lower_bounds: list[float]
) -> Optimum | None:
    """Return the optimum's range, from the best bound to the best cost, or None with no bound."""
    if not lower_bounds:
        return None
    low = max(lower_bounds)
    costed = [(r.model_cost + r.model_cost_ci95, r) for r in results if r.model_cost is not None]
    if proven := [cost for cost, result in costed if _meets(instance, result, low)]:
        return Optimum(min(proven), min(proven), "exact")
    # An interval that lies below the bound has missed by chance, and says nothing of the optimum.
    if not (costed := [pair for pair in costed if pair[0] >= low]):
        return Optimum(low, None, "exact")
    high, best = min(costed, key=lambda pair: pair[0])
    return Optimum(low, high, "exact" if best.expected is not None else "estimate")


def _sharpen(
    instance: Instance,
    results: list[PolicyResult],
    bound: float | None,
    losses: Mapping[PolicyResult, tuple[Floats, Control]],
    witness: Callable[[int], RareEventCheck],
) -> None:
    """Estimate costs under the chain from sampled paths, where that is tighter than what is known.

    A policy's cost is a known cost plus its paired gap to that policy, or the optimum plus what its
    decisions lose. Either varies far less from path to path than the cost does. Each result also
    gets its warning, if the paths may have missed a rare event.
    """
    known = {
        f"paired with {place}": Control(r.costs, r.model_cost, r.model_cost_ci95)
        for place, r in enumerate(results)
        if r.model_cost is not None and r.costs is not None
    }
    first = next((result for result in results if result.costs is not None), None)
    for result in results:
        if first is None or result.costs is None or result.ci95 is None:
            continue
        own = result.model_cost, result.model_cost_ci95
        if result.expected is not None:
            result.warning = _far_from_known(result, first)
            continue
        name, found = _tightest(result.costs, known, losses.get(result))
        doubt = witness(len(result.costs)).warning(found.ci95)
        if result.model_cost is not None and (doubt or result.model_cost_ci95 <= found.ci95):
            result.warning = _far_from_known(result, first)
            continue
        result.model_cost, result.model_cost_ci95, result.warning = found.cost, found.ci95, doubt
        if known.get(name) and known[name].values is first.costs:  # the gap is the same mean
            result.gap_ci95 = math.sqrt(max(0.0, found.ci95**2 - found.inherited**2))
        _meets(instance, result, bound)
        if warning := below_the_bound(found.cost, found.ci95, bound):
            (result.model_cost, result.model_cost_ci95), result.warning = own, warning
            result.add_note("its mean is below the proven bound, so these paths are too few")


def _tightest(
    costs: Floats, known: Mapping[str, Control], losses: tuple[Floats, Control] | None
) -> tuple[str, Estimate]:
    found = narrowest(costs, known)
    priced = narrowest(losses[0], {"losses": losses[1]}) if losses else found
    return priced if priced[0] == "losses" and priced[1].ci95 < found[1].ci95 else found


def _far_from_known(result: PolicyResult, first: PolicyResult) -> str | None:
    """Return a warning if a mean or a gap on these paths is far from its known expectation."""
    cost, margin = result.model_cost or 0.0, result.model_cost_ci95
    misses = [cost - (result.mean or 0.0) - 2 * ((result.ci95 or 0.0) + margin)]
    if first.expected is not None:
        error = abs(cost - first.expected - (result.gap or 0.0))
        misses.append(error - 2 * ((result.gap_ci95 or 0.0) + margin))
    if max(misses) <= MATTERS * cost:
        return None
    return (
        f"the figures on these paths are far from the expected costs, so {MISSED}. "
        "Run more episodes."
    )


def _measure(result: PolicyResult, optimum: Optimum) -> None:
    if result.model_cost is None:
        return
    cost, ci95 = result.model_cost, result.model_cost_ci95
    least = 0.0 if optimum.high is None else _excess(cost - ci95, optimum.high)
    result.above_optimum = (least, _excess(cost + ci95, optimum.low))
    if result.expected is None or (optimum.kind == "estimate" and least != 0):
        result.above_optimum_kind = "estimate"
    else:
        result.above_optimum_kind = "exact" if optimum.low == optimum.high else "bound"


def _excess(cost: float, optimum: float) -> float | None:
    """Return `cost / optimum - 1`, at least 0, or None if the optimum is 0 and the cost is not."""
    against = CostAndBound(max(cost, optimum), "exact", 0.0, optimum)
    if against.is_optimal():
        return 0.0
    return None if against.percent_above is None else against.percent_above / 100
