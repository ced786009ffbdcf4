"""How far each policy of a comparison is from the first one, and from the optimum."""

import math

from experiments.comparison.results import Optimum, PolicyResult
from oracle.evaluation.statistics import half_width

_SAME = 1e-9  # relative


def relate(results: list[PolicyResult], lower_bounds: list[float], sampled: bool) -> Optimum | None:
    """Fill in each result's gap and distance. `sampled` says that the paths follow the chain."""
    ran = [(result, result.costs) for result in results if result.costs is not None]
    for result, costs in ran:
        differences = costs - ran[0][1]
        result.gap, result.gap_ci95 = float(differences.mean()), half_width(differences)
    if sampled:
        _sharpen_by_pairing(results)
    if optimum := _locate_optimum(results, lower_bounds):
        for result in results:
            _measure(result, optimum)
    return optimum


def _locate_optimum(results: list[PolicyResult], lower_bounds: list[float]) -> Optimum | None:
    """The optimum lies between the best proven bound and the best policy's cost."""
    if not lower_bounds:
        return None
    low = max(lower_bounds)
    costed = [(r.model_cost + r.model_cost_ci95, r) for r in results if r.model_cost is not None]
    if not costed:
        return Optimum(low, None, "exact")
    high, best = min(costed, key=lambda pair: pair[0])
    if best.expected is not None and high <= low * (1 + _SAME):
        return Optimum(high, high, "exact")
    return Optimum(low, max(low, high), "exact" if best.expected is not None else "estimate")


def _sharpen_by_pairing(results: list[PolicyResult]) -> None:
    """Estimate costs under the chain from sampled paths, where that is tighter than what is known.

    A policy's cost is a known cost plus its paired gap to that policy, and the gap varies far less
    from path to path than either cost does.
    """
    known = [
        (r.model_cost, r.model_cost_ci95, r.costs) for r in results if r.model_cost is not None
    ]
    for result in results:
        if result.costs is None or result.ci95 is None or result.model_cost is not None:
            continue
        estimates = [(result.ci95, float(result.costs.mean()))]
        for cost, ci95, costs in known:
            gaps = result.costs - costs  # type: ignore[operator]
            estimates.append((math.hypot(ci95, half_width(gaps) or 0.0), cost + float(gaps.mean())))
        result.model_cost_ci95, result.model_cost = min(estimates)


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
    if cost <= optimum * (1 + _SAME):
        return 0.0
    return cost / optimum - 1 if optimum > 0 else None
