"""The simulator's loops over a batch. A *tally* is an episode's running totals and maxima."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bill, air_bills, ground_bill, ground_bills
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, advance, late_departures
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
    watch: Callable[[States, Ints], None] | None = None,
) -> Floats:
    """Run the episodes, and return their tallies. Add to `waits`, as `_count_waits` does."""
    policy = policy._along(paths, tick)
    states = States.initial(instance, len(paths), policy.memory_size)
    weather, short = np.array(path_states(paths).T, order="C"), shortfalls(instance.model, paths)
    states.rows[:, WEATHER] = weather[0]
    tally, one_each = np.zeros((len(TALLIES), len(paths))), np.ones(len(paths), np.int64)
    for period in range(instance.horizon):
        if tick:
            tick(period)
        holds = decide(policy, states)
        _count_waits(queues, period, holds, one_each, waits)
        if watch:
            watch(states, holds)
        if len(short):
            states.rows[:, AIR] += short[:, period + 1]
        _pass_period(instance.model, queues, states.rows, holds, weather[period + 1], tally)
    tally[UNLANDED] += states.air_queue
    return tally


@kernel
def _follow(branch: Longs, step: Floats, next_state: Longs, tally: Floats, where: Longs) -> None:
    for episode in range(len(branch)):
        taken = branch[episode]
        for entry in range(LONGEST):
            tally[entry, episode] += step[entry, taken]
        for entry in range(LONGEST, len(tally)):
            tally[entry, episode] = max(tally[entry, episode], step[entry, taken])
        where[episode] = next_state[taken]


def tally_shared(
    instance: Instance, queues: Queues, policy: Policy, paths: Ints, waits: Longs, tick: Tick | None
) -> Floats:
    """Do as `tally_each` does, but let episodes in one state share its decision and arithmetic."""
    outcomes, weather = instance.capacity.states, np.array(paths.T, order="C")
    first, where = np.unique(weather[0], return_inverse=True)
    rows = States.initial(instance, len(first)).rows
    rows[:, WEATHER] = first
    tally = np.zeros((len(TALLIES), len(paths)))
    for period in range(instance.horizon):
        if tick:
            tick(period)
        holds = decide(policy, States(instance, rows, np.zeros((len(rows), 0))))
        pairs = where * outcomes + weather[period + 1]
        counts = np.bincount(pairs)
        parent, outcome = np.divmod(np.flatnonzero(counts), outcomes)
        rows, holds, step = rows[parent], holds[parent], np.zeros((len(TALLIES), len(parent)))
        _count_waits(queues, period, holds, counts[counts > 0], waits)
        _pass_period(instance.model, queues, rows, holds, outcome.astype(np.int32), step)
        distinct, next_state, _ = distinct_rows(rows)
        _follow((np.cumsum(counts > 0) - 1)[pairs], step, next_state, tally, where)
        rows = rows[distinct]
    tally[UNLANDED] += rows[where, AIR]
    return tally


@kernel
def _note_departures(
    queues: Queues, flight: Ints, rows: Ints, holds: Ints, leaving_in: int, departures: Ints
) -> None:
    for row in range(len(rows)):
        for group in range(holds.shape[1]):
            end = queues.end[rows[row, PERIOD], group]
            for place in range(end - rows[row, READY + group], end - holds[row, group]):
                departures[row, flight[place]] = leaving_in


def tally_traced(
    instance: Instance,
    queues: Queues,
    policy: Policy,
    paths: Paths,
    waits: Longs,
    tick: Tick | None,
    traced: int,
) -> tuple[Any, ...]:
    """Return the tallies, and `Trace`'s fields after `cost` for the first `traced` episodes."""
    fixed = np.array([-1 if instance.can_hold(f) else f.departure for f in instance.flights])
    departures, flight = np.tile(fixed.astype(np.int32), (traced, 1)), queue_order(instance)
    model, shape = instance.model, (traced, instance.horizon + 1)
    ground, air, bills = np.zeros(shape, np.int32), np.zeros(shape, np.int32), np.zeros(shape)

    def watch(states: States, all_holds: Ints) -> None:
        rows, holds, period = states.rows[:traced], all_holds[:traced], int(states.period[0])
        air[:, period] = rows[:, AIR]
        if (settled := period + instance.notice) < instance.horizon:
            _note_departures(queues, flight, rows, holds, settled, departures)
            ground[:, settled] = holds.sum(axis=1)
            bills[:, settled] = ground_bills(model, rows[:, PERIOD], holds)

    tally = tally_each(instance, queues, policy, paths, waits, tick, watch)
    air[:, -1] = tally[CIRCLING, :traced] - air.sum(axis=1)
    return tally, departures, ground, air, bills + air_bills(model, air)
