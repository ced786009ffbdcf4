"""A cost against a bound. Nothing else decides what is proven, or works out the gap."""

from ghp_env.errors import GhpError

_ROUNDING = 1e-9  # of the cost, so that the unit of cost does not matter
HALF_WIDTHS = 4  # an estimate so far below its true value is too rare to be chance
SEES_THE_FUTURE = (
    "The policy may see the weather to come, as it does if it reads the paths or the env's "
    "insides: let it plan on copy.deepcopy(env), which draws weather of its own."
)


class Contradiction(GhpError, ArithmeticError):
    """A proven bound lies above a cost, so one of them is wrong."""


def is_proven(
    cost: float, bound: float | None, ci95: float | None = None, sampling_error: float | None = None
) -> bool:
    """Return whether a cost is shown to be the optimum. Only an exact one, with no `ci95`, can be.

    Raises `Contradiction` if the bound is above the cost by more than rounding or chance explain.
    Chance includes `sampling_error`: the most that an estimate can lack by missing rare paths.
    """
    if bound is None:
        return False
    rounding = _ROUNDING * max(cost, bound)
    # A sample in which every path cost the same has simply missed the rare ones.
    judged = ci95 != 0 or sampling_error is not None
    if judged and bound > cost + HALF_WIDTHS * (ci95 or 0.0) + (sampling_error or 0.0) + rounding:
        raise Contradiction(
            f"the lower bound {bound:.12g} is above a policy's cost of {cost:.12g}. "
            f"{SEES_THE_FUTURE} Otherwise solve again any saved solution; if this stays, report "
            "it with the instance."
        )
    return ci95 is None and cost <= bound + rounding


class CostAndBound:
    """A policy's expected cost, and how far that lies above what no policy can beat.

    `kind` is `exact`, or `estimate` with the 95% half-width `ci95`. The results that users get
    are dataclasses on top of this, with fields of these four names.
    """

    cost: float
    kind: str
    ci95: float | None
    lower_bound: float | None  # proven, or None

    def __init__(self, cost: float, kind: str, ci95: float, lower_bound: float | None) -> None:
        self.cost, self.kind, self.ci95, self.lower_bound = cost, kind, ci95, lower_bound

    def is_optimal(self) -> bool:
        """Return whether the cost is proven optimal. A bound above it raises `Contradiction`."""
        ci95 = None if self.kind == "exact" else self.ci95 or 0.0
        return is_proven(self.cost, self.lower_bound, ci95)

    @property
    def gap(self) -> float | None:
        """`cost` less `lower_bound`."""
        return None if self.lower_bound is None else self.cost - self.lower_bound

    @property
    def percent_above(self) -> float | None:
        """`gap` in percent of the bound. None if that is 0 or unknown."""
        return 100 * (self.cost / self.lower_bound - 1) if self.lower_bound else None

    @property
    def percent_ci95(self) -> float | None:
        """The half-width of `percent_above`."""
        if self.ci95 is None or not self.lower_bound:
            return None
        return 100 * self.ci95 / self.lower_bound
