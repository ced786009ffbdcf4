"""A comparison's answer in a sentence."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from experiments.comparison.results import Comparison, PolicyResult
from experiments.display.terminal import interval, number
from ghp_env.paths import are_days
from oracle.evaluation.statistics import half_width
from oracle.proof import is_proven

_NAMED = 3  # of the other policies


class Excess(NamedTuple):
    """How much more one policy costs than another: in percent, unless the other costs nothing."""

    value: float
    ci95: float | None
    unit: str

    def __str__(self) -> str:
        if not (self.value or self.ci95):
            return "costs the same"
        digits = 1 if max(abs(self.value), self.ci95 or 0) >= 1 else 2
        amount = interval(self.value, self.ci95 or None, digits) + self.unit
        if abs(self.value) <= (self.ci95 or 0):
            return f"cannot be told apart from it ({amount} more)"
        return f"costs {amount} more"


def answer(comparison: Comparison) -> str:
    """Return a sentence on the cheapest policy, its gap to the optimum, and the others' excess."""
    if not comparison.ran:
        return "No policy finished."
    excess = functools.partial(excess_over, comparison)
    best = functools.reduce(lambda a, b: b if excess(b, a).value < 0 else a, comparison.ran)
    others = sorted(
        ((excess(result, best), result.name) for result in comparison.ran if result is not best),
        key=lambda pair: pair[0].value,
    )
    if len(others) > _NAMED:
        more, name = others[-1]
        others[_NAMED - 1 :] = [(more, f"the last of the {len(others)} others, {name},")]
    clauses = [f"{name} {more}" for more, name in others]
    rest = " and ".join(filter(None, (", ".join(clauses[:-1]), *clauses[-1:])))
    verb = "has the lowest cost," if others else "costs"
    standing = _cost(comparison, best) + _distance(comparison, best)
    return f"{best.name} {verb} {standing}{'; ' * bool(rest)}{rest}."


def excess_over(comparison: Comparison, result: PolicyResult, base: PolicyResult) -> Excess:
    """Return how much more `result` costs than `base`, by chain or paths, whichever is tighter."""
    assert result.costs is not None and base.costs is not None
    own, others = result.costs[: len(base.costs)], base.costs[: len(result.costs)]
    paired = _relative(
        float(own.mean()),
        float(others.mean()),
        lambda ratio: half_width(own - ratio * others, comparison.serial),
    )
    if comparison.paths is not None or result.model_cost is None or base.model_cost is None:
        return paired
    if result.expected is not None and base.expected is not None:
        same = is_proven(max(result.expected, base.expected), min(result.expected, base.expected))
        return _relative(base.expected if same else result.expected, base.expected, lambda _: None)
    # The half-widths are added, since the two estimates may share their errors.
    apart = _relative(
        result.model_cost,
        base.model_cost,
        lambda ratio: result.model_cost_ci95 + ratio * base.model_cost_ci95,
    )
    tighter = paired.unit == apart.unit and 0 < (paired.ci95 or 0) < (apart.ci95 or 0)
    return paired if tighter else apart


def _relative(cost: float, base: float, spread: Callable[[float], float | None]) -> Excess:
    """Return the excess of `cost` over `base`. `spread(r)` is the half-width of `cost - r*base`."""
    if base <= 0:
        return Excess(cost - base, spread(1.0), "")
    ci95 = spread(cost / base)
    return Excess(100 * (cost / base - 1), ci95 and 100 * ci95 / base, "%")


def _cost(comparison: Comparison, result: PolicyResult) -> str:
    if comparison.paths is not None or result.model_cost is None:
        where = "days" if are_days(comparison.paths) else "paths"
        return f"{interval(result.mean, result.ci95, 2)} on these {where}"
    if result.expected is not None:
        return f"{number(result.expected, 2)} (exact)"
    return interval(result.model_cost, result.model_cost_ci95, 2)


def _distance(comparison: Comparison, result: PolicyResult) -> str:
    if comparison.paths is not None or not result.above_optimum:
        return ""
    if (most := result.above_optimum[1]) is None:
        return ""
    if result.expected is None:
        return f", which is within an estimated {most:.2%} of the optimum"
    return f", which is within {most:.2%} of the optimum" if most else ", the proven optimum"
