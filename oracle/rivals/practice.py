"""Ration by schedule at the present capacity, planned again each period. A *slot* is one landing.

Flights in the air, exempt or out of scope take their slots first. The rest take the earliest slot
that they can reach, by scheduled arrival, and each leaves when its slot needs it to. That order
already makes the longest delay as short as it can be, so a longest hold changes no slot: a flight
whose slot is too late waits as long as it may, and then circles.
"""

from typing import Any

import numpy as np

from ghp_env import checks
from ghp_env.capacity import MAX_LEVEL
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import air_line, air_tiers, ground_tiers, wait_prices
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER
from ghp_env.core.model import Floats, Ints, Longs, Model, Queues, build_queues
from ghp_env.core.orders import RBS, build_order
from ghp_env.instance import MAX_HORIZON, Instance
from ghp_env.states import States
from oracle.solution import Arrays, StoredPolicy


@kernel
def _free_slots(
    model: Model, state: Ints, rationed: int, buffer: int, free: Longs, queue: Longs
) -> None:
    """Fill `free` slots and the air `queue` by periods ahead, from flights that cannot be held."""
    period, groups = state[PERIOD], len(model.durations)
    circling = state[AIR] - buffer  # below 0, there is room in the air as well
    for ahead in range(1, len(free)):
        if period + ahead > model.horizon:
            break
        circling += (
            state[READY + groups + ahead - 1] - model.capacity[period + ahead, state[WEATHER]]
        )
        for group in range(rationed, groups):
            if model.durations[group] == ahead:
                circling += state[READY + group]
            elif model.durations[group] < ahead:
                circling += model.scheduled[period + ahead - model.durations[group], group]
        free[ahead], circling = max(0, -circling), max(0, circling)
        queue[ahead] = circling


@inline_kernel
def _arrival(model: Model, prices: Floats, queue: Longs, earliest: int, slot: int) -> int:
    """Return a flight's arrival. It waits on the ground while it may and the air is no cheaper."""
    arrival = earliest
    while arrival < slot and prices[arrival - earliest] <= air_line(model, queue[arrival] + 1)[0]:
        arrival += 1
    for ahead in range(arrival, slot):
        queue[ahead] += 1
    return arrival


@kernel
def _ration(
    model: Model,
    queues: Queues,
    by_schedule: Longs,
    due_by: Longs,
    rationed: int,
    buffer: int,
    prices: Floats,
    rows: Ints,
    scratch: Longs,
    holds: Ints,
) -> None:
    free, queue = scratch[0], scratch[1]
    for row in range(len(rows)):
        state, period = rows[row], rows[row, PERIOD]
        _free_slots(model, state, rationed, buffer, free, queue)
        last = min(model.reach, model.horizon - period)
        # Skip the flights due before the oldest one on the ground.
        start = due_by[period]
        for group in range(rationed):
            if state[READY + group]:
                oldest = queues.end[period, group] - state[READY + group]
                due = queues.departure[oldest] + model.durations[group]
                start = min(start, due_by[min(due - 1, period)] if due > 0 else 0)
        for index in range(start, due_by[period + last]):
            place = by_schedule[index]
            group, waits = queues.group[place], queues.departure[place] - period
            if place < queues.end[period, group] - state[READY + group]:
                continue
            slot = earliest = max(0, waits) + model.durations[group]
            while slot <= last and not free[slot]:
                slot += 1
            if slot <= last:
                free[slot] -= 1
            if prices.shape[1]:
                slot = _arrival(model, prices[group, max(0, -waits) :], queue, earliest, slot)
            holds[row, group] += waits <= 0 and slot > earliest


def _wait_prices(model: Model) -> Floats:
    """Return [group, periods waited]: the price of one more. Empty if every wait is taken there.

    Flat prices are not weighed against each other: a program takes the ground to be cheaper.
    """
    growing = len(ground_tiers(model)[0]) > 1 or len(air_tiers(model)[0]) > 1
    waits = np.arange(model.past + model.horizon + 1 if growing or model.has_limit else 0)
    prices = growing * wait_prices(model, np.arange(len(model.durations))[:, None], waits)
    prices[:, model.max_hold :] = np.inf
    return prices


class Practice(StoredPolicy):
    """Ration by schedule, with no flight longer than `scope` held and up to `buffer` circling."""

    kind = "practice"

    def __init__(self, instance: Instance, scope: int = MAX_HORIZON, buffer: int = 0) -> None:
        super().__init__(instance)
        self._scope = checks.whole_number(scope, "scope", 0, MAX_HORIZON)
        self._buffer = checks.whole_number(buffer, "buffer", 0, MAX_LEVEL)
        self._rationed = int(np.searchsorted(instance.durations, self._scope, side="right"))
        self._queues = queues = build_queues(instance.model)
        places = np.argsort(build_order(instance.model, RBS).rank)
        self._by_schedule = places = places[queues.group[places] < self._rationed]
        due = queues.departure[places] + instance.model.durations[queues.group[places]]
        self._due_by = np.searchsorted(due, np.arange(instance.horizon + 1), side="right")
        self._prices = _wait_prices(instance.model)

    def holds(self, states: States) -> Ints:
        model, holds = self.instance.model, np.zeros(states.ready.shape, np.int32)
        flights = self._queues, self._by_schedule, self._due_by, self._rationed
        scratch = np.zeros((2, model.reach + 1), np.int64)
        _ration(model, *flights, self._buffer, self._prices, states.rows, scratch, holds)
        return holds

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"scope": self._scope, "buffer": self._buffer}, {}

    @classmethod
    def restore(cls, instance: Instance, settings: Any, arrays: Arrays) -> "Practice":
        return cls(instance, **checks.record(settings, "settings", ("scope", "buffer")))
