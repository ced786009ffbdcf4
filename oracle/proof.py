"""Where a bound meets a cost. Nothing else decides what counts as proven."""

from ghp_env.errors import GhpError

_ROUNDING = 1e-9  # of the cost, so that the unit of cost does not matter
_HALF_WIDTHS = 4  # an estimate so far below its true value is too rare to be chance


class Contradiction(GhpError, ArithmeticError):
    """A proven bound lies above a cost, so one of them is wrong."""


def is_proven(cost: float, bound: float | None, ci95: float | None = None) -> bool:
    """Whether a cost is shown to be the optimum. Only an exact one, with no `ci95`, can be.

    Raises `Contradiction` if the bound is above the cost by more than rounding or chance explain.
    """
    if bound is None:
        return False
    rounding = _ROUNDING * max(cost, bound)
    # A sample in which every path cost the same has simply missed the rare ones.
    if ci95 != 0 and bound > cost + _HALF_WIDTHS * (ci95 or 0.0) + rounding:
        raise Contradiction(
            f"the lower bound {bound:.12g} is above a policy's cost of {cost:.12g}, so one of them "
            "is wrong. Solve again any saved solution; if this stays, report it with the instance."
        )
    return ci95 is None and cost <= bound + rounding
