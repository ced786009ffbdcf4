"""How far each policy of a comparison is from the first one, and from the optimum."""

from experiments.comparison.results import Optimum, PolicyResult
from ghp_env.core.model import Floats
from oracle.evaluation.control_variates import Control, narrowest
from oracle.evaluation.statistics import FEW_PATHS, half_width
from oracle.proof import Contradiction, CostAndBound


def relate(
    results: list[PolicyResult], lower_bounds: list[float], sampled: bool, serial: bool = False
) -> Optimum | None:
    """Fill in each result's gap and distance. `sampled` says that the paths follow the chain.

    Raises `Contradiction` if a bound lies above any policy's cost.
    """
    ran = [(result, result.costs) for result in results if result.costs is not None]
    for result, costs in ran:
        differences = _differences(costs, ran[0][1])
        result.gap, result.gap_ci95 = float(differences.mean()), half_width(differences, serial)
    if sampled:
        _sharpen_by_pairing(results, max(lower_bounds, default=None))
    if optimum := _locate_optimum(results, lower_bounds):
        for result in results:
            _measure(result, optimum)
    return optimum


def _differences(costs: Floats, others: Floats) -> Floats:
    """On the paths that both ran. An interrupted policy ran only the first ones."""
    return costs[: len(others)] - others[: len(costs)]


def _meets(result: PolicyResult, bound: float | None) -> bool:
    assert result.model_cost is not None
    kind = "estimate" if result.expected is None else "exact"
    try:
        return CostAndBound(result.model_cost, kind, result.model_cost_ci95, bound).is_optimal()
    except Contradiction as error:
        raise Contradiction(f"{result.name}: {error}" if result.name else error) from None


def _locate_optimum(results: list[PolicyResult], lower_bounds: list[float]) -> Optimum | None:
    """The optimum lies between the best proven bound and the best policy's cost."""
    if not lower_bounds:
        return None
    low = max(lower_bounds)
    costed = [(r.model_cost + r.model_cost_ci95, r) for r in results if r.model_cost is not None]
    if proven := [cost for cost, result in costed if _meets(result, low)]:
        return Optimum(min(proven), min(proven), "exact")
    # An interval that lies below the bound has missed by chance, and says nothing of the optimum.
    if not (costed := [pair for pair in costed if pair[0] >= low]):
        return Optimum(low, None, "exact")
    high, best = min(costed, key=lambda pair: pair[0])
    return Optimum(low, high, "exact" if best.expected is not None else "estimate")


def _sharpen_by_pairing(results: list[PolicyResult], bound: float | None) -> None:
    """Estimate costs under the chain from sampled paths, where that is tighter than what is known.

    A policy's cost is a known cost plus its paired gap to that policy, and the gap varies far less
    from path to path than either cost does.
    """
    known = {
        f"paired with {place}": Control(r.costs, r.model_cost, r.model_cost_ci95)
        for place, r in enumerate(results)
        if r.model_cost is not None and r.costs is not None
    }
    for result in results:
        if result.costs is None or result.ci95 is None or result.expected is not None:
            continue
        _, found = narrowest(result.costs, known)
        if result.model_cost is not None and result.model_cost_ci95 <= found.ci95:
            continue
        own = result.model_cost, result.model_cost_ci95
        result.model_cost, result.model_cost_ci95 = found.cost, found.ci95
        try:
            _meets(result, bound)
        except Contradiction:
            if len(result.costs) >= FEW_PATHS:
                raise
            result.model_cost, result.model_cost_ci95 = own
            result.add_note("its mean is below the proven bound, so these paths are too few")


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
    """None where the optimum is 0 and the cost is not, since no ratio says that."""
    against = CostAndBound(max(cost, optimum), "exact", 0.0, optimum)
    if against.is_optimal():
        return 0.0
    return None if against.percent_above is None else against.percent_above / 100
