"""The simulator's loops over a batch. A *tally* is an episode's running totals and maxima."""

from collections.abc import Callable

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bill, air_bills, ground_bill, ground_bills
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER, advance, late_departures
from ghp_env.core.model import Floats, Ints, Longs, Model, Queues
from ghp_env.instance import Instance, queue_order
from ghp_env.paths import (
    Paths,
    path_states,
    shortfalls,
)
from ghp_env.policy import Policy, Tick, decide
from ghp_env.states import States, distinct_rows

TALLIES = COST, HELD, CIRCLING, UNLANDED, LONGEST, LONGEST_QUEUE = range(6)
# Sees a period's states, their holds, and the row of each episode in those.
Watch = Callable[[Ints, Ints, Longs], None]


@kernel
def _pass_period(
    model: Model, queues: Queues, rows: Ints, holds: Ints, weather: Ints, tally: Floats
) -> None:
    for row in range(len(rows)):
        state, held, period = rows[row], holds[row], rows[row, PERIOD]
        for group in range(len(held)):
            if held[group]:
                first_held = max(0, queues.departure[queues.end[period, group] - held[group]])
                tally[LONGEST, row] = max(tally[LONGEST, row], period + 1 - first_held)
                tally[HELD, row] += held[group]
        tally[UNLANDED, row] += late_departures(model, state, held)
        advance(model, state, held, weather[row])
        tally[CIRCLING, row] += state[AIR]
        tally[LONGEST_QUEUE, row] = max(tally[LONGEST_QUEUE, row], state[AIR])
        tally[COST, row] += ground_bill(model, period, held) + air_bill(model, state[AIR])


@kernel
def _count_waits(queues: Queues, period: int, holds: Ints, episodes: Longs, waits: Longs) -> None:
    """Add to `waits[group, periods waited since period 0]`. A row stands for some `episodes`."""
    for row in range(len(holds)):
        for group in range(holds.shape[1]):
            end = queues.end[period, group]
            for place in range(end - holds[row, group], end):
                waits[group, period - max(0, queues.departure[place])] += episodes[row]


def tally_each(
    instance: Instance,
    queues: Queues,
    policy: Policy,
    paths: Paths,
    waits: Longs,
    tick: Tick | None,
    watch: Watch | None,
) -> Floats:
    """Run the episodes, and return their tallies. Add to `waits`, as `_count_waits` does."""
    policy = policy._along(paths, tick)
    states = States.initial(instance, len(paths), policy.memory_size)
    weather, short = np.array(path_states(paths).T, order="C"), shortfalls(instance.model, paths)
    states.rows[:, WEATHER] = weather[0]
    tally, one_each = np.zeros((len(TALLIES), len(paths))), np.ones(len(paths), np.int64)
    own_row = np.arange(len(paths))
    for period in range(instance.horizon):
        if tick:
            tick(period)
        holds = decide(policy, states)
        _count_waits(queues, period, holds, one_each, waits)
        if watch:
            watch(states.rows, holds, own_row)
        if len(short):
            states.rows[:, AIR] += short[:, period + 1]
        _pass_period(instance.model, queues, states.rows, holds, weather[period + 1], tally)
    tally[UNLANDED] += states.air_queue
    return tally


@kernel
def _branch(weather: Ints, outcomes: int, where: Longs, counts: Longs) -> None:
    """Turn each episode's state into its pair of state and next weather, and count the pairs."""
    for episode in range(len(where)):
        where[episode] = where[episode] * outcomes + weather[episode]
        counts[where[episode]] += 1


@kernel
def _follow(branch: Longs, step: Floats, next_state: Longs, tally: Floats, where: Longs) -> None:
    """Add the step of each episode's pair to its tally, and turn that pair into the next state."""
    for episode in range(len(where)):
        taken = np.uint64(branch[np.uint64(where[episode])])  # unsigned, so no test for a sign
        for entry in range(LONGEST):
            tally[entry, episode] += step[entry, taken]
        for entry in range(LONGEST, LONGEST_QUEUE + 1):
            tally[entry, episode] = max(tally[entry, episode], step[entry, taken])
        where[episode] = next_state[taken]


def tally_shared(
    instance: Instance,
    queues: Queues,
    policy: Policy,
    paths: Paths,
    waits: Longs,
    tick: Tick | None,
    watch: Watch | None,
) -> Floats:
    """Do as `tally_each` does, but let episodes in one state share its decision and arithmetic."""
    outcomes, weather = instance.capacity.states, np.array(path_states(paths).T, order="C")
    first, where = np.unique(weather[0], return_inverse=True)
    rows = States.initial(instance, len(first)).rows
    rows[:, WEATHER] = first
    tally = np.zeros((len(TALLIES), len(paths)))
    for period in range(instance.horizon):
        if tick:
            tick(period)
        holds = decide(policy, States(instance, rows, np.zeros((len(rows), 0))))
        if watch:
            watch(rows, holds, where)
        counts = np.zeros(len(rows) * outcomes, np.int64)
        _branch(weather[period + 1], outcomes, where, counts)
        parent, outcome = np.divmod(np.flatnonzero(counts), outcomes)
        rows, holds, step = rows[parent], holds[parent], np.zeros((len(TALLIES), len(parent)))
        _count_waits(queues, period, holds, counts[counts > 0], waits)
        _pass_period(instance.model, queues, rows, holds, outcome.astype(np.int32), step)
        distinct, next_state, _ = distinct_rows(rows)
        _follow(np.cumsum(counts > 0) - 1, step, next_state, tally, where)
        rows = rows[distinct]
    tally[UNLANDED] += rows[where, AIR]
    return tally


@kernel
def _note_holds(
    queues: Queues, flight: Ints, rows: Ints, holds: Ints, where: Longs, held: Ints, air: Ints
) -> None:
    for episode in range(len(held)):
        row = where[episode]
        period = rows[row, PERIOD]
        air[episode, period] = rows[row, AIR]
        for group in range(holds.shape[1]):
            if holds[row, group]:
                end = queues.end[period, group]
                for place in range(end - holds[row, group], end):
                    held[episode, flight[place]] += 1


class FlightWatch:
    """A `Watch` that notes each flight's hold and each period's air queue in the first episodes."""

    def __init__(self, instance: Instance, queues: Queues, episodes: int) -> None:
        self._queues, self._flight = queues, queue_order(instance)
        self.holds = np.zeros((episodes, len(instance.flights)), np.int32)
        self.air = np.zeros((episodes, instance.horizon + 1), np.int32)

    def __call__(self, rows: Ints, holds: Ints, where: Longs) -> None:
        _note_holds(self._queues, self._flight, rows, holds, where, self.holds, self.air)

    def finish(self, tally: Floats) -> None:
        """Fill in the last air queue, which no decision follows."""
        self.air[:, -1] = tally[CIRCLING, : len(self.air)] - self.air.sum(axis=1)


class TraceWatch(FlightWatch):
    """A `FlightWatch` that also notes each period's bill. It must watch every episode."""

    def __init__(self, instance: Instance, queues: Queues, episodes: int) -> None:
        super().__init__(instance, queues, episodes)
        self._instance = instance
        self._ground, self._bills = np.zeros_like(self.air), np.zeros(self.air.shape)

    def __call__(self, rows: Ints, holds: Ints, where: Longs) -> None:
        super().__call__(rows, holds, where)
        instance, periods = self._instance, rows[:, PERIOD]
        if (settled := periods[0] + instance.notice) < instance.horizon:
            self._ground[:, settled] = holds.sum(axis=1)[where]
            self._bills[:, settled] = ground_bills(instance.model, periods, holds)[where]

    def fields(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Return `Trace`'s fields after `cost`."""
        instance = self._instance
        departures = self.holds + np.array([f.departure for f in instance.flights], np.int32)
        departures[departures >= instance.horizon] = -1
        bills = self._bills + air_bills(instance.model, self.air)
        return departures, self._ground, self.air, bills
