"""The three scenario-based models as integer programs, with `t` the period of node `n`.

All minimise the expected cost of the model's own equations over the scenarios. In each scenario

    W(t) >= W(t - 1) + arrivals(t) - K(t),

and they differ in what a departure may depend on. Arrivals after the horizon are free.

Notice is already folded into the model. A longest hold bounds each count of waiting flights, and
each rise in a price is charged on the part of a count that passes the rise's mark.

The sources are Ball and others' abstract (terpconnect.umd.edu/~hoff/stoch/stoch_abstract.html),
the opening slides of a talk by Mukherjee and Hansen (studylib.net/doc/13397941), and the two older
models as written in github.com/sisl/GDP. Ours differ from them in these ways:

- There, a last period absorbs every flight, and the scenarios and their tree are given.
- `static` there plans only rates. Here slots go by scheduled arrival, shorter flights first.
- `richetta-odoni` there has a few stages. Here any period may begin one, on any branch.
- `mukherjee-hansen` there has a binary variable for each flight, and objectives for equity too.
  Counts by duration give the same expected cost, since prices never fall.
- Within a group, flights leave in order of schedule. That changes no flat cost, but under a growing
  ground price it can bring `richetta-odoni` below its promise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env.core.costs import air_bills, air_tiers, ground_factors, ground_tiers
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.core.unheld import backlog
from oracle.budget import Budget
from oracle.rivals.program import ABSENT, TOLERANCE, Answer, Program, Term, check_room
from oracle.rivals.rest_of_day import RestOfDay, holdable_flights
from oracle.rivals.tree import Forecast, Tree


@dataclass(frozen=True, eq=False)
class SolvedPlan:
    decisions: Ints
    promised_cost: float  # over the scenarios, each on its own branch
    optimal: bool
    holds: Callable[[int], Ints]  # [node, group] for so many first nodes, if no branch is left


Formulation = Callable[[RestOfDay, Forecast, Budget], SolvedPlan]


class _Formulation:
    """What the models share: the cost of waiting on the ground, and the queue in the air."""

    def __init__(self, rest: RestOfDay, forecast: Forecast, budget: Budget):
        self._rest, self._forecast = rest, forecast
        scenarios, tree, _ = forecast
        self.program = Program(budget, scenarios.complete, one_of_many=rest.now > 0)
        self.moved: list[Term] = []  # sums, for each node, to its arrivals less the scheduled ones
        self._ground: list[tuple[Longs, Any, Floats]] = []  # columns, marks, the price above them
        self._is_full_tree = scenarios.complete and tree.leaves == len(scenarios)

    def waiting(
        self, chances: Floats, groups: Longs, lead: Any, newer_than: Callable[[float], Any]
    ) -> Longs:
        """Return columns that count flights on the ground, at the prices of these `groups`.

        Each is `lead` periods before it matters in the air.
        `newer_than(wait)` is how many each can count before one has already waited that long.
        Of equally good plans, a tiny surcharge picks the one that holds as late as it can. Branches
        then agree on whom to hold, which matters to a policy that changes branch.
        """
        model, (marks, rises) = self._rest.model, ground_tiers(self._rest.model)
        chances = chances * ground_factors(model)[groups]
        surcharge = 0.0 if self._is_full_tree else TOLERANCE * lead / model.horizon
        columns = self.program.columns(rises[0] * chances * (1 + surcharge), whole=True)
        self._ground.append((columns, 0, rises[0] * chances))
        if model.has_limit:
            self.program.cap(columns, newer_than(model.max_hold))
        for mark, rise in zip(marks[1:], rises[1:], strict=True):
            if mark < model.max_hold:
                self._ground.append((columns, newer_than(mark), rise * chances))
                self.program.charge_excess(*self._ground[-1])
        return columns

    def solve(self) -> tuple[Answer, float]:
        """Return the answer, and its promised cost, worked out again from the whole numbers."""
        model, (scenarios, tree, pasts) = self._rest.model, self._forecast
        due, (marks, rises) = self._rest.arrivals[tree.period], air_tiers(model)
        arrivals = self.program.columns(np.zeros(len(tree)))
        self.program.at_most(-due, (-1, arrivals), *self.moved)
        queue = np.r_[self.program.columns(rises[0] * pasts.chance), ABSENT]
        self.program.at_most(
            scenarios.capacities[pasts.scenario, pasts.period],
            (1, queue[pasts.parent]),
            (1, arrivals[tree.node[pasts.scenario, pasts.period]]),
            (-1, queue[:-1]),
        )
        if len(marks) > 1:
            longest = self._rest.arrivals.cumsum()[pasts.period]
            for mark, rise in zip(marks[1:], rises[1:], strict=True):
                if (can := longest > mark).any():
                    self.program.charge_excess(queue[:-1][can], mark, rise * pasts.chance[can])
        answer = self.program.solve()
        planned = due + sum(sign * answer.values[columns] for sign, columns in self.moved)
        air = air_bills(model, backlog(planned[tree.node] - scenarios.capacities)).sum(axis=1)
        ground = sum(
            (costs * (answer.values[columns] - marks).clip(0)).sum()
            for columns, marks, costs in self._ground
        )
        return answer, float(ground + (scenarios.chances * air).sum())


def _ancestor(tree: Tree, periods_back: Any, nodes: Any = slice(None)) -> Longs:
    """Return each node's ancestor `periods_back` earlier, or -1 if that is before period 0."""
    period = tree.period[nodes] - periods_back
    return np.where(period >= 0, tree.node[tree.scenario[nodes], period.clip(0)], -1)


def revisable_holds(rest: RestOfDay, forecast: Forecast, budget: Budget) -> SolvedPlan:
    """Solve Mukherjee and Hansen's model. The decisions are the holds `Z`, as [node, group].

    `Z(n) <= Z(parent) + scheduled(t)`, and the slack leaves.
    """
    tree, durations = forecast.tree, rest.model.durations
    formulation = _Formulation(rest, forecast, budget)
    check_room(budget, 64 * len(tree) * len(durations))
    # Holding is no use before the first flight, once an arrival is free, or if none may stay.
    useful = (rest.scheduled.cumsum(axis=0) > 0)[tree.period]
    useful &= tree.period[:, None] + durations <= rest.horizon
    groups = np.arange(len(durations))
    useful &= rest.newer_than(tree.period[:, None], groups, rest.model.max_hold) > 0
    group, node = np.nonzero(useful.T)
    period, held = tree.period[node], np.full((len(tree) + 1, len(durations)), ABSENT)
    held[node, group] = formulation.waiting(
        tree.chance[node],
        group,
        durations[group],
        lambda wait: rest.newer_than(period, group, wait),
    )
    formulation.program.at_most(
        rest.scheduled[period, group],
        (1, held[node, group]),
        (-1, held[tree.parent[node], group]),
    )
    for columns, duration in zip(held.T, durations.tolist(), strict=True):
        after, before = _ancestor(tree, duration), _ancestor(tree, duration + 1)
        formulation.moved += [(1, columns[before]), (-1, columns[after])]
    answer, promised = formulation.solve()
    holds = answer.values[held[:-1]].astype(np.int32)
    return SolvedPlan(holds, promised, answer.optimal, lambda nodes: holds[:nodes].copy())


def fixed_delays(rest: RestOfDay, forecast: Forecast, budget: Budget) -> SolvedPlan:
    """Solve Richetta and Odoni's model; on a tree of one branch, that of Ball and others.

    The decisions are, node after node, the delays of the flights scheduled in its period. Flights
    that are interchangeable form a *pool* p. If `due(p, a)` of them are scheduled to arrive in
    period a, and `G(p, a)` are due by then but planned to arrive later,

        G(p, a) <= G(p, a - 1) + due(p, a),

    and the slack is the pool's planned arrivals. Its slots go in order of schedule, so G tells how
    long each flight waits. A pool's flights therefore share three things: a *stage*, which is a run
    of nodes with no branching, so that they are delayed on the same knowledge; their ground factor;
    and, if waits matter, how long they had waited when the plan began.
    """
    model, horizon, tree = rest.model, rest.horizon, forecast.tree
    formulation = _Formulation(rest, forecast, budget)
    departure, group = holdable_flights(rest.scheduled)
    first = np.searchsorted(departure, np.arange(horizon + 2))
    counts = np.diff(first)[tree.period]
    stage_of_node, heads = _stages(tree)
    waited = rest.waited() * (model.has_limit or len(ground_tiers(model)[0]) > 1)
    ages = np.unique(waited[waited > 0])  # each gets a further stage, which comes before the root's
    stages = len(heads) + len(ages)
    _, group_of_class, class_of_group = np.unique(ground_factors(model), True, True)
    pools = stages * len(group_of_class)
    check_room(budget, 64 * (int(counts.sum()) + pools * (horizon + 2)))

    # One entry for each node and flight that is scheduled in its period.
    node = np.repeat(np.arange(len(tree)), counts)
    flight = np.arange(len(node)) + (first[tree.period] - (counts.cumsum() - counts))[node]
    duration, waited = model.durations[group[flight]], waited[flight]
    stage = np.where(waited > 0, len(heads) + np.searchsorted(ages, waited), stage_of_node[node])
    member = stage + stages * class_of_group[group[flight]]
    arrival = np.minimum(departure[flight] + duration, horizon + 1)
    due = np.zeros((pools, horizon + 2), np.int64)
    np.add.at(due, (member, arrival), 1)

    # One column G for each pool and period by which any of its flights is due.
    due_before = np.pad(due.cumsum(axis=1), ((0, 0), (1, 0)))
    pool, period = np.nonzero(due_before[:, 1:-1])
    head, age = np.r_[heads, 0 * ages][pool % stages], np.r_[0 * heads, ages][pool % stages]

    def newer_than(wait: float) -> Any:
        since = (period + 1 - (int(wait) - age).clip(0)).clip(0)
        return due_before[pool, period + 1] - due_before[pool, since]

    waiting = np.full((pools + 1, horizon + 2), ABSENT)  # the last row is for no pool
    lead, priced_like = (
        (period - tree.period[head]) * (len(heads) > 1),
        group_of_class[pool // stages],
    )
    waiting[pool, period] = formulation.waiting(tree.chance[head], priced_like, lead, newer_than)
    formulation.program.at_most(
        due[pool, period], (1, waiting[pool, period]), (-1, waiting[pool, period - 1])
    )

    # A node's arrivals come from the pools of every stage on the way to it.
    previous_stage = _previous_stages(np.r_[stage_of_node, -1][tree.parent[heads]], stages)
    on_the_way = stage_of_node
    while (on_the_way >= 0).any():
        for first_pool in range(0, pools, stages):
            check_room(budget, 8 * len(tree) * len(formulation.moved))
            rows = np.where(on_the_way < 0, -1, first_pool + on_the_way)
            formulation.moved += [
                (-1, waiting[rows, tree.period]),
                (1, waiting[rows, tree.period - 1]),
            ]
        on_the_way = previous_stage[on_the_way]
    answer, promised = formulation.solve()

    rates = due - np.diff(answer.values[waiting[:-1]], axis=1, prepend=0)
    slots = np.repeat(np.tile(np.arange(horizon + 2), pools), rates.ravel())
    by_schedule = np.lexsort((duration, arrival, member))
    delays = np.empty(len(node), np.int32)
    delays[by_schedule] = slots - arrival[by_schedule]

    def holds(nodes: int) -> Ints:
        held = np.zeros((nodes, len(model.durations)), np.int32)
        for back in range(min(tree.period[nodes - 1] + 1, delays.max(initial=0))):
            still, set_at = (delays > back) & (node < nodes), np.zeros_like(held)
            np.add.at(set_at, (node[still], group[flight[still]]), 1)
            origin = _ancestor(tree, back, slice(nodes))
            held += set_at[origin] * (origin >= 0)[:, None]
        return held

    return SolvedPlan(delays, promised, answer.optimal, holds)


def _previous_stages(parents: Longs, stages: int) -> Longs:
    """Return each stage's predecessor, or -1, with a last entry for -1 itself.

    The tree's own stages have these `parents`: -1 for a root, of which recorded days may give
    several. Any further stages form a chain before the roots.
    """
    previous = np.r_[parents, np.arange(len(parents), stages) + 1, -1]
    if stages > len(parents):
        previous[np.flatnonzero(parents < 0)] = len(parents)
        previous[stages - 1] = -1
    return previous


def _stages(tree: Tree) -> tuple[Longs, Any]:
    """Return each node's stage, and each stage's first node."""
    siblings = np.bincount(tree.parent + 1)[tree.parent + 1]
    heads = np.flatnonzero((siblings > 1) | (tree.parent < 0))
    latest = np.full(len(tree), -1)
    latest[heads] = np.arange(len(heads))
    stage = np.maximum.accumulate(latest[tree.node], axis=1)
    return stage[tree.scenario, tree.period], heads
