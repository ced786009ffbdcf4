"""Policies that carry out a fixed timetable, or a scenario tree that the weather may leave."""

from typing import Any, NamedTuple

import numpy as np

from ghp_env import checks
from ghp_env.compiling.jit import kernel
from ghp_env.core.dynamics import PERIOD, WEATHER
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.core.unheld import air_queues, scheduled_arrivals
from ghp_env.errors import InputError
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.rivals.rest_of_day import holdable_flights
from oracle.rivals.scenarios import Scenarios
from oracle.rivals.tree import Tree, state_positions
from oracle.solution import Arrays, StoredPolicy, stored_array

_NODE, _BACKLOG, _EARLIER_NODES = range(3)  # in a state's memory


class Nearness(NamedTuple):
    """The weights in the distance to a node, which is in flights of backlog:

    |backlog - node's mean backlog| + capacity_weight * |capacity - node's median capacity|
        + switch_cost, unless the node is a child of the last one
    """

    capacity_weight: float = 10.0  # for each landing of difference in present capacity
    switch_cost: float = 10.0  # for leaving the branch followed so far

    def checked(self) -> "Nearness":
        # Neither may be 0, or a path that is in the tree could be taken for another.
        return Nearness(*(checks.real_number(v, k, 0.01, 1e9) for k, v in self._asdict().items()))


class Landmarks(NamedTuple):
    """What a policy keeps of a tree. Each array is indexed by node.

    The backlog is the air queue that there would be if no flight were held. It sums up the
    weather so far, and depends on no decision.
    """

    period: Ints
    parent: Ints
    state: Ints
    backlog: Floats


def landmarks(instance: Instance, scenarios: Scenarios, tree: Tree) -> Landmarks:
    backlogs = air_queues(instance.model, scenarios.paths, scheduled_arrivals(instance.model))
    weighted = np.bincount(tree.node.ravel(), (backlogs * scenarios.chances[:, None]).ravel())
    return Landmarks(tree.period, tree.parent, tree.state, weighted / tree.chance.clip(1e-300))


@kernel
def _follow(
    nodes: Landmarks,
    first: Longs,
    positions: Floats,
    excess: Ints,
    nearness: Nearness,
    rows: Ints,
    memory: Floats,
) -> None:
    for row in range(len(rows)):
        period, weather, followed = rows[row, PERIOD], rows[row, WEATHER], memory[row, _NODE]
        backlog = max(0.0, memory[row, _BACKLOG] + excess[period, weather])
        position, nearest, least = positions[period], first[period], np.inf
        for node in range(first[period], first[period + 1]):
            distance = abs(backlog - nodes.backlog[node])
            distance += nearness[0] * abs(position[weather] - position[nodes.state[node]])
            distance += nearness[1] * (period > 0 and nodes.parent[node] != followed)
            if distance < least:
                nearest, least = node, distance
        memory[row, _NODE], memory[row, _BACKLOG] = nearest, backlog


class BranchPolicy(StoredPolicy):
    """A policy that moves, each period, to the node nearest to the weather that it has seen."""

    memory_size = _EARLIER_NODES

    def __init__(self, instance: Instance, nodes: Landmarks, nearness: Nearness, plan: Ints):
        super().__init__(instance)
        self._nodes, self._nearness, self._plan = nodes, nearness, plan
        self._first = np.searchsorted(nodes.period, np.arange(instance.horizon + 2))
        self._positions = state_positions(instance)
        self._excess = scheduled_arrivals(instance.model)[:, None] - instance.model.capacity

    def _nearest(self, states: States) -> Longs:
        tree = self._nodes, self._first, self._positions, self._excess
        _follow(*tree, self._nearness, states.rows, states.memory)
        return states.memory[:, _NODE].astype(np.int64)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return self._nearness._asdict(), self._nodes._asdict() | {"plan": self._plan}

    @classmethod
    def _stored_plan(cls, instance: Instance, nodes: Landmarks, arrays: Arrays) -> Ints:
        shape = len(nodes.period), len(instance.durations)
        return stored_array(arrays, "plan", np.int32, shape, 0)

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "BranchPolicy":
        nearness = Nearness(**checks.record(settings, "settings", Nearness._fields)).checked()
        period = stored_array(arrays, "period", np.int32, (None,), 0, instance.horizon)
        if (np.diff(period) < 0).any() or len(np.unique(period)) <= instance.horizon:
            raise InputError("the array 'period' is damaged. Solve and save again.")
        nodes = Landmarks(
            period,
            stored_array(arrays, "parent", np.int32, period.shape, -1, len(period)),
            stored_array(arrays, "state", np.int32, period.shape, 0, instance.capacity.states - 1),
            stored_array(arrays, "backlog", np.float64, period.shape, 0),
        )
        return cls(instance, nodes, nearness, cls._stored_plan(instance, nodes, arrays))


class RevisedHolds(BranchPolicy):
    """A policy that holds what the nearest node holds, of the flights still on the ground."""

    kind = "revised-holds"

    def holds(self, states: States) -> Ints:
        return self._plan[self._nearest(states)]


@kernel
def _still_delayed(
    first_node: Longs,
    first_delay: Longs,
    delays: Ints,
    first_flight: Longs,
    group: Ints,
    periods: Ints,
    followed: Floats,
    holds: Ints,
) -> None:
    for row in range(len(periods)):
        for waited in range(min(periods[row] + 1, followed.shape[1])):
            period = periods[row] - waited
            # The memory comes from the caller, so it is kept within the period's nodes.
            node = min(
                max(int(followed[row, waited]), first_node[period]), first_node[period + 1] - 1
            )
            for place in range(first_flight[period + 1] - first_flight[period]):
                if delays[first_delay[node] + place] > waited:
                    holds[row, group[first_flight[period] + place]] += 1


class FixedDelays(BranchPolicy):
    """A policy that gives each flight the delay of the node nearest at its scheduled departure."""

    kind = "fixed-delays"

    def __init__(self, instance: Instance, nodes: Landmarks, nearness: Nearness, plan: Ints):
        super().__init__(instance, nodes, nearness, plan)
        self.memory_size = _EARLIER_NODES + int(plan.max(initial=1))
        departure, self._group = holdable_flights(instance.model.scheduled)
        self._first_flight = np.searchsorted(departure, np.arange(instance.horizon + 2))
        self._first_delay = np.r_[0, np.diff(self._first_flight)[nodes.period].cumsum()]

    def holds(self, states: States) -> Ints:
        nearest, followed = self._nearest(states), states.memory[:, _EARLIER_NODES:]
        followed[:, 1:] = followed[:, :-1]
        followed[:, 0] = nearest
        holds = np.zeros(states.ready.shape, np.int32)
        plan = self._first, self._first_delay, self._plan, self._first_flight, self._group
        _still_delayed(*plan, states.period, followed, holds)
        return holds

    @classmethod
    def _stored_plan(cls, instance: Instance, nodes: Landmarks, arrays: Arrays) -> Ints:
        count = int(instance.model.scheduled.sum(axis=1)[nodes.period].sum())
        return stored_array(arrays, "plan", np.int32, (count,), 0, instance.horizon)


class Timetable(StoredPolicy):
    """A plan that ignores the weather. `holds` is [period, group]."""

    kind = "timetable"
    _revisits_states = True

    def __init__(self, instance: Instance, holds: Ints) -> None:
        super().__init__(instance)
        self._holds = holds

    @classmethod
    def from_delays(cls, instance: Instance, delays: Ints) -> "Timetable":
        """Build a timetable from one delay for each of `holdable_flights`."""
        departure, group = holdable_flights(instance.model.scheduled)
        change = np.zeros(instance.model.scheduled.shape, np.int32)
        np.add.at(change, (departure, group), 1)
        np.add.at(change, (departure + delays, group), -1)
        return cls(instance, change.cumsum(axis=0, dtype=np.int32))

    def holds(self, states: States) -> Ints:
        return self._holds[states.period]

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {}, {"holds": self._holds}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "Timetable":
        checks.record(settings, "settings", ())
        shape = instance.model.scheduled.shape
        return cls(instance, stored_array(arrays, "holds", np.int32, shape, 0))
