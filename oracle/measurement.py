"""What `measure` returns."""

from dataclasses import dataclass, field
from typing import Any

from ghp_env.core.model import Floats
from ghp_env.instance import Instance
from ghp_env.simulator.running import Outcomes
from oracle.evaluation.statistics import half_width
from oracle.proof import CostAndBound
from oracle.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement(CostAndBound):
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
        warning: Why the intervals may not hold, or None.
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
    warning: str | None = None

    kind = "estimate"

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    @property
    def mean_ci95(self) -> float | None:
        return half_width(self.costs, self.serial)

    @property
    def gap_ci95(self) -> float | None:
        return None if self.lower_bound is None else self.ci95

    def summary(self) -> dict[str, Any]:
        """Return the figures, ready for JSON."""
        names = "cost ci95 estimator mean mean_ci95 lower_bound proven gap gap_ci95 percent_above"
        figures = {
            name: getattr(self, name) for name in [*names.split(), "percent_ci95", "warning"]
        }
        return {"instance": self.instance.name, "episodes": len(self.costs)} | figures

    def __str__(self) -> str:
        return self._figures() + (f". Warning: {self.warning}" if self.warning else "")

    def _figures(self) -> str:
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
