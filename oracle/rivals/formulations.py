"""The three scenario-based models as integer programs, with `t` the period of node `n`.

All minimise the expected cost of the model's own equations over the scenarios. In each scenario

    W(t) >= W(t - 1) + arrivals(t) - K(t),

and they differ in what a departure may depend on. Arrivals after the horizon are free.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env.core.costs import air_bills, air_tiers, cheapest_wait
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.core.unheld import air_queues, scheduled_arrivals
from ghp_env.instance import Instance
from oracle.budget import Budget
from oracle.rivals.program import ABSENT, TOLERANCE, Answer, Program, Term, check_room
from oracle.rivals.scenarios import Scenarios
from oracle.rivals.tree import Tree, grow_tree


@dataclass(frozen=True, eq=False)
class Plan:
    decisions: Ints
    promised_cost: float  # over the scenarios, each on its own branch
    optimal: bool


def holdable_flights(instance: Instance) -> tuple[Ints, Ints]:
    """The departure and the group of each flight that can be held, in that order."""
    scheduled = instance.model.scheduled
    departure, group = (
        np.repeat(index, scheduled[scheduled > 0]).astype(np.int32)
        for index in np.nonzero(scheduled)
    )
    return departure, group


class _Formulation:
    """What the models share: the cost of waiting on the ground, and the queue in the air."""

    def __init__(self, instance: Instance, scenarios: Scenarios, tree: Tree, budget: Budget):
        self._instance, self._scenarios = instance, scenarios
        self._tree, self._budget = tree, budget
        self.program = Program(budget, exactly=scenarios.complete)
        self.moved: list[Term] = []  # sums, for each node, to its arrivals less the scheduled ones
        self._waiting: list[tuple[Longs, Floats]] = []
        leaves = (tree.period == instance.horizon).sum()
        self._is_full_tree = scenarios.complete and leaves == len(scenarios)

    def waiting(self, chances: Floats, lead: Any) -> Longs:
        """Columns that count flights on the ground, `lead` periods before it matters in the air.

        Of equally good plans, a tiny surcharge picks the one that holds as late as it can. Branches
        then agree on whom to hold, which matters to a policy that changes branch.
        """
        surcharge = 0.0 if self._is_full_tree else TOLERANCE * lead / self._instance.horizon
        costs = cheapest_wait(self._instance.model) * chances
        self._waiting.append((self.program.columns(costs * (1 + surcharge), whole=True), costs))
        return self._waiting[-1][0]

    def solve(self) -> tuple[Answer, float]:
        """With the promised cost, which is worked out again from the whole numbers."""
        instance, scenarios, tree = self._instance, self._scenarios, self._tree
        due = scheduled_arrivals(instance.model)[tree.period]
        arrivals = self.program.columns(np.zeros(len(tree)))
        self.program.at_most(-due, (-1, arrivals), *self.moved)
        # Scenarios share an air queue for as long as they have been the same.
        pasts = grow_tree(instance, scenarios, len(scenarios), self._budget)
        queue = np.r_[self.program.columns(air_tiers(instance.model)[1][0] * pasts.chance), ABSENT]
        self.program.at_most(
            instance.model.capacity[pasts.period, pasts.state],
            (1, queue[pasts.parent]),
            (1, arrivals[tree.node[pasts.scenario, pasts.period]]),
            (-1, queue[:-1]),
        )
        answer = self.program.solve()
        planned = due + sum(sign * answer.values[columns] for sign, columns in self.moved)
        queues = air_queues(instance.model, scenarios.paths, planned[tree.node])
        air = air_bills(instance.model, queues).sum(axis=1)
        ground = sum((costs * answer.values[columns]).sum() for columns, costs in self._waiting)
        return answer, float(ground + (scenarios.chances * air).sum())


def _ancestor(tree: Tree, periods_back: int) -> Longs:
    """[node]; -1 if that is before period 0."""
    period = tree.period - periods_back
    return np.where(period >= 0, tree.node[tree.scenario, period.clip(0)], -1)


def revisable_holds(instance: Instance, scenarios: Scenarios, tree: Tree, budget: Budget) -> Plan:
    """Mukherjee and Hansen. The decisions are [node, group]: `Z`, the flights held.

    `Z(n) <= Z(parent) + scheduled(t)`, and the slack leaves.
    """
    model, formulation = instance.model, _Formulation(instance, scenarios, tree, budget)
    held = []
    for group, duration in enumerate(model.durations.tolist()):
        # Holding is no use before the first flight, or once an arrival would be free anyway.
        check_room(budget, 32 * len(tree) * (group + 1))
        useful = (model.scheduled[:, group].cumsum() > 0)[tree.period]
        useful &= tree.period + duration <= instance.horizon
        columns = np.full(len(tree) + 1, ABSENT)
        columns[:-1][useful] = formulation.waiting(tree.chance[useful], duration)
        formulation.program.at_most(
            model.scheduled[tree.period[useful], group],
            (1, columns[:-1][useful]),
            (-1, columns[tree.parent[useful]]),
        )
        after, before = _ancestor(tree, duration), _ancestor(tree, duration + 1)
        formulation.moved += [(1, columns[before]), (-1, columns[after])]
        held.append(columns[:-1])
    answer, promised = formulation.solve()
    return Plan(answer.values[np.column_stack(held)].astype(np.int32), promised, answer.optimal)


def fixed_delays(instance: Instance, scenarios: Scenarios, tree: Tree, budget: Budget) -> Plan:
    """Richetta and Odoni; on a tree of one branch, Ball, Hoffman, Odoni and Rifkin.

    The decisions are, node after node, the delays of the flights scheduled in its period. A
    *stage* is a run of nodes with no branching, so its flights are delayed on the same knowledge.
    `G(s, a)` of stage `s`'s flights are due by period `a` and planned to arrive after it:
    `G(s, a) <= G(s, a - 1) + due(s, a)`, and the slack is the stage's planned arrival rate.
    """
    horizon, formulation = instance.horizon, _Formulation(instance, scenarios, tree, budget)
    departure, group = holdable_flights(instance)
    first = np.searchsorted(departure, np.arange(horizon + 2))
    counts = np.diff(first)[tree.period]
    stage, heads = _stages(tree)
    check_room(budget, 64 * (int(counts.sum()) + len(heads) * (horizon + 2)))
    node = np.repeat(np.arange(len(tree)), counts)
    flight = np.arange(len(node)) + (first[tree.period] - (counts.cumsum() - counts))[node]
    duration = instance.model.durations[group[flight]]
    arrival = np.minimum(departure[flight] + duration, horizon + 1)
    due = np.zeros((len(heads), horizon + 2), np.int64)
    np.add.at(due, (stage[node], arrival), 1)

    waiting = np.full((len(heads) + 1, horizon + 2), ABSENT)
    of, period = np.nonzero(due[:, :-1].cumsum(axis=1))
    lead = (period - tree.period[heads[of]]) * (len(heads) > 1)
    waiting[of, period] = formulation.waiting(tree.chance[heads[of]], lead)
    formulation.program.at_most(
        due[of, period], (1, waiting[of, period]), (-1, waiting[of, period - 1])
    )
    earlier, before = stage, np.r_[np.r_[stage, -1][tree.parent[heads]], -1]
    while (earlier >= 0).any():  # a node's arrivals come from every stage on the way to it
        check_room(budget, 8 * len(tree) * len(formulation.moved))
        formulation.moved += [
            (-1, waiting[earlier, tree.period]),
            (1, waiting[earlier, tree.period - 1]),
        ]
        earlier = before[earlier]
    answer, promised = formulation.solve()

    rates = due - np.diff(answer.values[waiting[:-1]], axis=1, prepend=0)
    slots = np.repeat(np.tile(np.arange(horizon + 2), len(heads)), rates.ravel())
    by_schedule = np.lexsort((duration, arrival, stage[node]))
    delays = np.empty(len(node), np.int32)
    delays[by_schedule] = slots - arrival[by_schedule]
    return Plan(delays, promised, answer.optimal)


def _stages(tree: Tree) -> tuple[Longs, Any]:
    """Each node's stage, and each stage's first node."""
    siblings = np.bincount(tree.parent + 1)[tree.parent + 1]
    heads = np.flatnonzero((siblings > 1) | (tree.parent < 0))
    latest = np.full(len(tree), -1)
    latest[heads] = np.arange(len(heads))
    stage = np.maximum.accumulate(latest[tree.node], axis=1)
    return stage[tree.scenario, tree.period], heads
