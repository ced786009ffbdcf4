"""Playing an instance with ground factors by a policy that knows only durations."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import most_held
from ghp_env.core.dynamics import PERIOD, READY
from ghp_env.core.model import Ints, Longs, Model
from ghp_env.core.orders import RBS, Order, build_order
from ghp_env.instance import Instance, has_factors
from ghp_env.paths import Paths
from ghp_env.policy import CheckedPolicy, Policy, Tick, decide
from ghp_env.states import States

BLIND = "it does not know the flights' ground factors, but is billed by them"


def without_factors(instance: Instance) -> Instance:
    if not has_factors(instance):
        return instance
    flights = [dataclasses.replace(flight, ground_factor=1.0) for flight in instance.flights]
    return dataclasses.replace(instance, flights=flights)


@kernel
def _share_out(
    model: Model, order: Order, starts: Longs, rows: Ints, totals: Ints, holds: Ints
) -> None:
    """Hold each duration's latest scheduled flights. Its groups begin at `starts[duration]`."""
    for row in range(len(rows)):
        state, held, end = rows[row], holds[row], order.end[rows[row, PERIOD]]
        for duration in range(totals.shape[1]):
            for _ in range(totals[row, duration]):
                chosen, last = -1, -1
                for group in range(starts[duration], starts[duration + 1]):
                    if held[group] < most_held(model, state, group):
                        rank = order.rank[end[group] - held[group] - 1]
                        chosen, last = (group, rank) if rank > last else (chosen, last)
                if chosen >= 0:
                    held[chosen] += 1


class MergedGroups:
    """An instance, seen as the `plain` one whose factors are all 1, so a group is a duration."""

    def __init__(self, instance: Instance) -> None:
        self.plain, self._model = without_factors(instance), instance.model
        self._starts = np.searchsorted(instance.durations, [*self.plain.durations, np.inf])
        self._order = None if self.plain is instance else build_order(self._model, RBS)

    def states(self, rows: Ints) -> Ints:
        """Return the instance's states as those of the plain one."""
        if self._order is None:
            return rows
        head, ready, inbound = np.split(rows, [READY, READY + self._starts[-1]], axis=1)
        merged = np.add.reduceat(ready, self._starts[:-1], axis=1, dtype=np.int32)
        return np.hstack((head, merged, inbound))

    def holds(self, rows: Ints, by_duration: Ints) -> Ints:
        """Return the plain instance's holds as those of the instance, in its states `rows`."""
        if self._order is None:
            return by_duration
        holds = np.zeros((len(rows), self._starts[-1]), np.int32)
        _share_out(self._model, self._order, self._starts, rows, by_duration, holds)
        return holds


class PriceBlind(CheckedPolicy):
    """A policy of the plain instance. Flights of one duration leave in order of schedule."""

    def __init__(self, instance: Instance, policy: Policy, merged: MergedGroups) -> None:
        super().__init__(instance)
        self._policy, self._merged = policy, merged
        self.memory_size, self.deterministic = policy.memory_size, policy.deterministic
        self._revisits_states = policy._revisits_states
        self.note = "; ".join(filter(None, [getattr(policy, "note", None), BLIND]))

    def _for_a_run_on(self, instance: Instance) -> Policy:
        if instance is self.instance:
            return self
        merged = MergedGroups(instance)
        return PriceBlind(self.instance, self._policy._for_a_run_on(merged.plain), merged)

    def _around_a_run(self) -> contextlib.AbstractContextManager[Any]:
        return self._policy._around_a_run()

    def _along(self, paths: Paths, tick: Tick | None = None) -> Policy:
        along = self._policy._along(paths, tick)
        return self if along is self._policy else PriceBlind(self.instance, along, self._merged)

    def holds(self, states: States) -> Ints:
        plain = States(self._merged.plain, self._merged.states(states.rows), states.memory)
        by_duration = decide(self._policy, plain)
        self.deterministic = self._policy.deterministic
        return self._merged.holds(states.rows, by_duration)
