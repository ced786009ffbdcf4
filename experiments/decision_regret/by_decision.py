"""Regret by decision: where a policy's gap to the optimum arises.

A decision loses its exact cost, with optimal play afterwards, less the state's optimal cost.
Weighted by the chance that the policy meets each state, these losses add up to its gap.
The *tally* is their running sum.
"""

import heapq
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ghp_env import Instance, States
from ghp_env.core.costs import period_bills
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.policy import decide
from oracle.budget import Budget
from oracle.evaluation.exact import Visit
from oracle.search.cost_to_go import ValuedPolicy

JSON_VERSION = 1
MISTAKES = ("too_few_held", "other_flights_held", "too_many_held")
_NOISE = 1e-9  # of a state's cost: a smaller loss is rounding
_AT_ONCE = 256  # states between looks at the clock


def mistakes_of(holds: Ints, better: Ints) -> Longs:
    """Return each decision's index in `MISTAKES`, by its count of holds against a better one's."""
    return np.asarray(1 + np.sign(holds.sum(axis=1) - better.sum(axis=1)))


@dataclass(frozen=True)
class Decision:
    """A decision in one state. `ready` and holds are by group; `regret` is `chance * loss`."""

    period: int
    weather: int
    air_queue: int
    ready: list[int]
    inbound: list[int]
    holds: list[int]
    optimal_holds: list[int]
    chance: float
    loss: float
    regret: float


@dataclass(frozen=True, eq=False)
class Regret:
    """An exact split of a policy's gap to the optimum. Call `summary()` for JSON.

    If the work was stopped, `cost` and `gap` are None, and the rest covers the finished periods.
    """

    instance: Instance
    policy: str
    cost: float | None
    optimum: float | None  # None if it was stopped before the proof
    parts: Floats  # [period, airport state, mistake]; sums to `gap`
    states: int  # that the policy can reach
    worst: list[Decision]
    lower_bound: float | None = None

    @property
    def gap(self) -> float | None:
        return None if self.cost is None or self.optimum is None else self.cost - self.optimum

    def summary(self) -> dict[str, Any]:
        return {
            "version": JSON_VERSION,
            "instance": self.instance.name,
            "policy": self.policy,
            "cost": self.cost,
            "optimum": self.optimum,
            "kind": "exact",
            "against": "best known" if self.optimum is None else "optimum",
            "gap": self.gap,
            "gap_ci95": None if self.gap is None else 0.0,
            "lower_bound": self.lower_bound,
            "gap_at_least": float(self.parts.sum()),
            "by_period": self.parts.sum(axis=(1, 2)).tolist(),
            "by_weather": self.parts.sum(axis=(0, 2)).tolist(),
            "by_mistake": dict(zip(MISTAKES, self.parts.sum(axis=(0, 1)).tolist(), strict=True)),
            "states": self.states,
            "worst": [asdict(decision) for decision in self.worst],
            "other_states": float(self.parts.sum()) - sum(item.regret for item in self.worst),
        }


class RegretTally:
    def __init__(self, instance: Instance, listed: int) -> None:
        self._instance, self._listed = instance, listed
        self.parts = np.zeros((instance.horizon, instance.capacity.states, len(MISTAKES)))
        self.cost, self.states = 0.0, 0
        self.worst: list[Decision] = []
        self._whole_periods: tuple[int, int, list[Decision]] = 0, 0, []

    def finished(self) -> tuple[Floats, int, list[Decision]]:
        """Return `parts`, `states` and `worst`, without the period that is under way."""
        periods, states, worst = self._whole_periods
        return self.parts[:periods], states, worst

    def add(self, visit: Visit, best: ValuedPolicy, budget: Budget) -> None:
        instance, period = self._instance, int(visit.states.period[0])
        if period > self._whole_periods[0]:
            self._whole_periods = period, self.states, self.worst
        self.cost += float(
            visit.chances @ period_bills(instance.model, visit.states.rows, visit.holds)
        )
        if period == instance.horizon:
            return
        for first in range(0, len(visit.states), _AT_ONCE):
            budget.check_time(self.states)
            some = slice(first, first + _AT_ONCE)
            states = States.from_rows(instance, visit.states.rows[some])
            self._judge(best, states, visit.chances[some], visit.holds[some])

    def _judge(self, best: ValuedPolicy, states: States, chances: Floats, holds: Ints) -> None:
        values, optimal = best.cost_to_go(states), decide(best, states)
        losses = best.action_cost(states, holds) - values
        losses[abs(losses) <= _NOISE * values] = 0
        regrets = chances * losses
        mistakes = mistakes_of(holds, optimal)
        np.add.at(self.parts, (states.period, states.weather, mistakes), regrets)
        self.states += len(states)
        columns = (states.period, states.weather, states.air_queue, states.ready, states.inbound)
        found = [
            Decision(
                *(c[row].tolist() for c in (*columns, holds, optimal, chances, losses, regrets))
            )
            for row in np.argsort(-regrets, kind="stable")[: self._listed]
            if regrets[row] > 0
        ]
        self.worst = heapq.nlargest(self._listed, self.worst + found, key=lambda item: item.regret)
