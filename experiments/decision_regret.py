"""Regret by decision: where a policy's gap to the optimum arises.

A decision loses its exact cost, with optimal play afterwards, less the state's optimal cost.
Weighted by the chance that the policy meets each state, these losses add up to its gap.
"""

import heapq
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from experiments.contenders import name_of, prepare
from experiments.standing import best_known, is_proven_optimal
from experiments.terminal import number, table
from ghp_env import BudgetExceeded, Instance, States, checks, load_instance
from ghp_env.instance_file import InstanceLike
from ghp_env.model import Floats, Ints
from ghp_env.policy import decide
from oracle.budget import DEFAULT_MEMORY_LIMIT, DEFAULT_TIME_LIMIT, Budget, Progress
from oracle.evaluation import Visit, carry_forward
from oracle.valued import ValuedPolicy

JSON_VERSION = 1
MAX_LISTED = 100_000
MISTAKES = ("too_few_held", "other_flights_held", "too_many_held")
_NOISE = 1e-9  # of a state's cost: a smaller loss is rounding
_AT_ONCE = 256  # states between looks at the clock


@dataclass(frozen=True)
class Decision:
    """`ready` and both holds are by group. `regret` is `chance` times `loss`."""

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
    """Every figure is exact. Print it for tables, or call `summary()` for JSON."""

    instance: Instance
    policy: str
    cost: float
    optimum: float
    parts: Floats  # [period, airport state, mistake]; sums to `gap`
    states: int  # that the policy can reach
    worst: list[Decision]

    @property
    def gap(self) -> float:
        return self.cost - self.optimum

    def summary(self) -> dict[str, Any]:
        return {
            "version": JSON_VERSION,
            "instance": self.instance.name,
            "policy": self.policy,
            "cost": self.cost,
            "optimum": self.optimum,
            "gap": self.gap,
            "by_period": self.parts.sum(axis=(1, 2)).tolist(),
            "by_weather": self.parts.sum(axis=(0, 2)).tolist(),
            "by_mistake": dict(zip(MISTAKES, self.parts.sum(axis=(0, 1)).tolist(), strict=True)),
            "states": self.states,
            "worst": [asdict(decision) for decision in self.worst],
            "other_states": float(self.parts.sum()) - sum(item.regret for item in self.worst),
        }

    def __str__(self) -> str:
        title = (
            f"{self.policy} on {self.instance.name}: cost {number(self.cost, 6)}, "
            f"optimum {number(self.optimum, 6)}, gap {number(self.gap, 6)}. All figures are exact."
        )
        if not self.parts.any():
            return (
                f"{title}\nIts decision is optimal in all {self.states:,} states that it reaches."
            )
        by_mistake = self.summary()["by_mistake"].items()
        kinds = ", ".join(f"{name.replace('_', ' ')} {number(v, 4)}" for name, v in by_mistake)
        sections = [title, self._period_table(), f"By mistake: {kinds}."]
        if self.worst:
            sections += [
                f"The costliest decisions, of {self.states:,} (flights as count x duration):",
                self._decision_table(),
            ]
        return "\n\n".join(sections)

    def _period_table(self) -> str:
        cells = self.parts.sum(axis=2)
        lines: list[tuple[Any, Floats]] = [(t, row) for t, row in enumerate(cells) if row.any()]
        rows = [
            (label, *(number(v, 4) for v in (*row, row.sum())), f"{row.sum() / cells.sum():.1%}")
            for label, row in [*lines, ("all", cells.sum(axis=0))]
        ]
        states = (f"state {index}" for index in range(cells.shape[1]))
        return table(("period", *states, "regret", "share"), rows)

    def _decision_table(self) -> str:
        def flights(counts: list[int]) -> str:
            pairs = zip(counts, self.instance.durations, strict=True)
            return " ".join(f"{count}x{duration}" for count, duration in pairs if count) or "none"

        rows = [
            (
                *(item.period, item.weather, item.air_queue),
                *map(flights, (item.holds, item.optimal_holds)),
                *(number(value, 4) for value in (item.chance, item.loss, item.regret)),
            )
            for item in self.worst
        ]
        headers = ("period", "state", "air queue", "held", "optimal", "chance", "loss", "regret")
        return table(headers, rows, 5)


def regret(
    instance: InstanceLike,
    policy: Any,
    *,
    worst: int = 10,
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    progress: Progress | None = None,
) -> Regret:
    """Split a deterministic policy's gap to the optimum over its decisions.

    Args:
        instance: One whose optimum the method `optimal` proves within the limits.
        policy: Anything that `compare` accepts.
        worst: How many of the costliest decisions to list.
        time_limit: In seconds, for the policy, for the optimum, and for the split.
        memory_limit: In GB, likewise.
        progress: Called with a line of text about once a second.
    """
    instance, budget = load_instance(instance), Budget(time_limit, memory_limit, progress)
    worst = checks.whole_number(worst, "worst", 0, MAX_LISTED)
    get_contender = prepare(instance, policy, budget)
    best = best_known(instance, budget)
    if not (is_proven_optimal(best) and isinstance(best.policy, ValuedPolicy)):
        raise BudgetExceeded(
            f"regret needs the exact optimum, which was not proven on {instance.name} within the "
            "limits. Raise --time-limit, or use `ghp compare` for the distance from the bound."
        )
    tally = _Tally(instance, best.policy, worst)
    judged, budget = get_contender().policy, budget.labelled("regret")
    try:
        for visit in carry_forward(instance, judged, budget):
            tally.add(visit, budget)
    except BudgetExceeded as error:
        advice = "" if "Raise" in str(error) else ". Raise the limit."
        raise BudgetExceeded(f"splitting the regret: {error}{advice}") from None
    return Regret(
        instance, name_of(policy), tally.cost, best.cost, tally.parts, tally.states, tally.worst
    )


class _Tally:
    def __init__(self, instance: Instance, optimal: ValuedPolicy, listed: int) -> None:
        self._instance, self._optimal, self._listed = instance, optimal, listed
        self.parts = np.zeros((instance.horizon, instance.capacity.states, len(MISTAKES)))
        self.cost, self.states = 0.0, 0
        self.worst: list[Decision] = []

    def add(self, visit: Visit, budget: Budget) -> None:
        instance = self._instance
        self.cost += instance.air_cost * float(visit.chances @ visit.states.air_queue)
        self.cost += instance.ground_cost * float(visit.chances @ visit.holds.sum(axis=1))
        if visit.states.period[0] == instance.horizon:
            return
        for first in range(0, len(visit.states), _AT_ONCE):
            budget.check_time(self.states)
            some = slice(first, first + _AT_ONCE)
            states = States.from_rows(instance, visit.states.rows[some])
            self._judge(states, visit.chances[some], visit.holds[some])

    def _judge(self, states: States, chances: Floats, holds: Ints) -> None:
        values, optimal = self._optimal.cost_to_go(states), decide(self._optimal, states)
        losses = self._optimal.action_cost(states, holds) - values
        losses[abs(losses) <= _NOISE * values] = 0
        regrets = chances * losses
        mistakes = 1 + np.sign(holds.sum(axis=1) - optimal.sum(axis=1))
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
