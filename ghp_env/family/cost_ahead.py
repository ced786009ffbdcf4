"""A quick estimate of the cost to come, which the shaped reward uses as its potential.

It plays the periods of the window with fractional flights, whatever their duration, under four
*outlooks* for the capacity. Each period releases what the planned capacity has room for, and the
plan learns of an outlook only by degrees. The estimate is the mean cost. Any estimate keeps the
reward's promises; a good one only makes learning faster.

Lane `4 j + o` is outlook `o` from the airport state `first + j`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import (
    LANES,
    larger,
    largest,
    load,
    load_counts,
    minus,
    plus,
    smaller,
    store,
    times,
)
from ghp_env.core.costs import AFTER, RISE
from ghp_env.core.dynamics import AIR, PERIOD, READY, air_queue
from ghp_env.core.model import Floats, Ints
from ghp_env.family import layout
from ghp_env.family.batch import HORIZON, Singles, Stack, model_in

_DEVIATIONS = (-1.35, -0.35, 0.35, 1.35)  # of the total capacity from its mean, in its own
_OUTLOOKS = len(_DEVIATIONS)
_AT_ONCE = LANES // _OUTLOOKS  # airport states
_HALF_KNOWN = 6  # periods ahead, at which the plan knows half of an outlook's deviation
_NOTICED = 0.2  # the share of an unplanned air queue that the plan learns of in a period


class Workspace(NamedTuple):
    """For one thread. The last index of each array but `overdue` is the lane."""

    means: Singles  # [first // 4, periods ahead - 1]: the expected capacity
    outlooks: Singles  # likewise
    chances: Singles  # [this period or the next, airport state]
    leads: Singles  # likewise: the total capacity so far less its mean, times the chance
    waiting: Singles  # [periods ahead - 1]: flights that could have arrived, but were held
    circling: Singles
    overdue: Singles  # [periods ahead - 1]
    lanes: Singles


def new_workspace(stack: Stack) -> Workspace:
    states, window = stack.capacity.shape[2], stack.to_come.shape[2]
    by_period, by_state = (math.ceil(states / _AT_ONCE), window), (2, states)
    shapes = by_period, by_period, by_state, by_state, (window,), (window,)
    arrays = [np.empty((*shape, LANES), np.float32) for shape in shapes]
    arrays += [np.empty(size, np.float32) for size in (window + LANES, LANES)]
    return Workspace(*arrays)


@inline_kernel
def _periods_seen(stack: Stack, slot: int, period: int) -> int:
    return int(min(stack.to_come.shape[2], stack.sizes[slot, HORIZON] - period))


@inline_kernel
def _fill_moments(stack: Stack, slot: int, period: int, first: int, work: Workspace) -> None:
    """In units: each period's mean capacity, and in `outlooks` the variance of the total so far.

    If state `k` has the chance `p`, the lead `m` and a capacity `x` above the mean, then its lead
    grows by `p x`, and the variance by `2 m x + p x**2`.
    """
    transition, levels, chances, leads = stack.transition[slot], stack.levels[slot], *work[2:4]
    states, part = len(levels), first // _AT_ONCE
    for state in range(states):
        for lane in range(LANES):
            chances[0, state, lane], leads[0, state, lane] = state == first + lane // _OUTLOOKS, 0
    variance = zero = load(leads, 0)
    for ahead in range(_periods_seen(stack, slot, period)):
        matrix, mean = transition[period + ahead], zero
        old, new = ahead % 2 * states, (ahead + 1) % 2 * states
        for state in range(states):
            chance = lead = zero
            for one in range(states):
                chance = plus(chance, times(load(chances, (old + one) * LANES), matrix[one, state]))
                lead = plus(lead, times(load(leads, (old + one) * LANES), matrix[one, state]))
            store(chances, (new + state) * LANES, chance)
            store(leads, (new + state) * LANES, lead)
            mean = plus(mean, times(chance, levels[state, period + 1 + ahead]))
        for state in range(states):
            at, above = (
                (new + state) * LANES,
                minus(plus(zero, levels[state, period + 1 + ahead]), mean),
            )
            lead = plus(load(leads, at), times(load(chances, at), above))
            variance = plus(variance, times(plus(load(leads, at), lead), above))
            store(leads, at, lead)
        store(work.means[part], ahead * LANES, mean)
        store(work.outlooks[part], ahead * LANES, larger(variance, 0))


@kernel
def fill_outlooks(arrays: Any, slot: int, period: int, scratch: Any) -> None:
    """From each airport state in `period`. In an outlook, the total capacity so far stays a fixed
    number of standard deviations from its mean. So fickle weather has narrow outlooks."""
    stack, work = Stack(*arrays), Workspace(*scratch)
    levels, periods = stack.levels[slot], _periods_seen(stack, slot, period)
    unit = 1 / stack.heads[slot, layout.PER_FLIGHT]
    for lane in range(LANES):
        work.lanes[lane] = _DEVIATIONS[lane % _OUTLOOKS]
    for part in range(len(work.means)):
        _fill_moments(stack, slot, period, part * _AT_ONCE, work)
        means, outlooks = work.means[part], work.outlooks[part].reshape(-1)
        for entry in range(periods * LANES):
            outlooks[entry] = np.sqrt(outlooks[entry])
        earlier = times(load(work.lanes, 0), 0)
        for ahead in range(periods):
            mean, spread = load(means, ahead * LANES), load(outlooks, ahead * LANES)
            level = plus(mean, times(minus(spread, earlier), load(work.lanes, 0)))
            worst, best = levels[0, period + 1 + ahead], levels[-1, period + 1 + ahead]
            store(outlooks, ahead * LANES, times(smaller(larger(level, worst), best), unit))
            store(means, ahead * LANES, times(mean, unit))
            earlier = spread


@inline_kernel
def _fill_overdue(stack: Stack, slot: int, state: Ints, wait: int, out: Singles) -> None:
    """Count each flight still to leave at the first arrival by which it has waited `wait`."""
    model, groups, window = model_in(stack, slot), len(stack.durations), len(out) - LANES
    now, to_come = model.past + state[PERIOD], stack.to_come[slot, state[PERIOD]]
    out[:] = 0
    if wait >= model.past + model.horizon:
        return
    for group in range(0, groups, LANES):
        left = load_counts(state, READY + group)
        later = load_counts(model.due_before, (now + 1) * groups + group)
        for waited in range(min(now + 1, wait)):
            earlier = load_counts(model.due_before, (now - waited) * groups + group)
            due, at = smaller(left, minus(later, earlier)), group + wait - waited
            if at < window:
                store(out, at, plus(load(out, at), due))
            left, later = minus(left, due), earlier
            if largest(left) == 0:
                break
        store(out, group, plus(load(out, group), left))
    for at in range(wait, window, LANES):
        store(out, at, plus(load(out, at), load(to_come, at - wait)))


@inline_kernel
def _movable(stack: Stack, slot: int, state: Ints, ahead: int) -> Any:
    """The flights that have not left, and whose earliest arrival is `ahead + 1` periods away."""
    ready = state[READY + ahead] if ahead < len(stack.durations) else 0
    return np.float32(ready) + stack.to_come[slot, state[PERIOD], ahead]


@inline_kernel
def _play(stack: Stack, slot: int, state: Ints, part: int, work: Workspace) -> Any:
    """Fill `waiting` and `circling`, from the air queues in `lanes`. Returns their cost at the
    first prices."""
    model, groups, period = model_in(stack, slot), len(stack.durations), state[PERIOD]
    _fill_overdue(stack, slot, state, model.max_hold, work.overdue)
    circling = known = load(work.lanes, 0)  # the air queue, and what the plan takes it to be
    waiting = may_wait = on_ground = in_air = times(circling, 0)
    for ahead in range(_periods_seen(stack, slot, period)):
        at, movable = ahead * LANES, _movable(stack, slot, state, ahead)
        sure = state[READY + groups + ahead] if ahead < groups else model.exempt[period + 1 + ahead]
        mean, capacity = load(work.means[part], at), load(work.outlooks[part], at)
        planned = plus(mean, times(minus(capacity, mean), ahead / (ahead + _HALF_KNOWN)))
        excess, ready = minus(known, minus(planned, sure)), plus(waiting, movable)
        may_wait = plus(may_wait, movable - work.overdue[ahead])
        waiting = smaller(larger(plus(ready, excess), 0), smaller(ready, may_wait))
        leaving = minus(ready, waiting)
        circling = larger(plus(minus(circling, minus(capacity, sure)), leaving), 0)
        known = times(larger(plus(excess, leaving), 0), 1 - _NOTICED)
        known = plus(known, times(circling, _NOTICED))
        on_ground, in_air = plus(on_ground, waiting), plus(in_air, circling)
        store(work.waiting, at, waiting)
        store(work.circling, at, circling)
    return plus(times(on_ground, model.ground_cost), times(in_air, model.air_cost))


@inline_kernel
def _surcharges(stack: Stack, slot: int, state: Ints, work: Workspace) -> Any:
    """What the price lists add. Those that wait are taken to be the latest scheduled."""
    model, periods = model_in(stack, slot), _periods_seen(stack, slot, state[PERIOD])
    cost = times(load(work.lanes, 0), 0)
    for step in model.air_steps:
        for ahead in range(periods):
            beyond = larger(minus(load(work.circling, ahead * LANES), step[AFTER]), 0)
            cost = plus(cost, times(beyond, step[RISE]))
    for step in model.ground_steps:
        _fill_overdue(stack, slot, state, int(step[AFTER]), work.overdue)
        cheaper = np.float32(0)
        for ahead in range(periods):
            cheaper += _movable(stack, slot, state, ahead) - work.overdue[ahead]
            beyond = larger(minus(load(work.waiting, ahead * LANES), cheaper), 0)
            cost = plus(cost, times(beyond, step[RISE]))
    return cost


@kernel
def fill_costs_ahead(arrays: Any, slot: int, departed: Ints, scratch: Any, out: Floats) -> None:
    """`out[k]`: the estimate, once `departed` has landed in the airport state `k`.

    `departed` is a state between `depart` and `land`. `fill_outlooks` must have seen its period.
    """
    stack, work = Stack(*arrays), Workspace(*scratch)
    model, period = model_in(stack, slot), departed[PERIOD]
    out[:] = 0
    for part in range(len(work.means) * (period < model.horizon)):
        first = part * _AT_ONCE
        for lane in range(LANES):
            weather = min(first + lane // _OUTLOOKS, len(out) - 1)
            work.lanes[lane] = air_queue(model, period, weather, departed[AIR])
        cost = _play(stack, slot, departed, part, work)
        store(work.lanes, 0, plus(cost, _surcharges(stack, slot, departed, work)))
        for lane in range(min(LANES, (len(out) - first) * _OUTLOOKS)):
            out[first + lane // _OUTLOOKS] += work.lanes[lane] / _OUTLOOKS
