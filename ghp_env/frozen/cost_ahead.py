"""A quick estimate of the cost to come, which the shaped reward uses as its potential.

It plays the periods of the window with fractional flights, whatever their duration, under four
*outlooks*: scenarios for the capacity, from low to high. Each period releases what the planned
capacity can take, and the plan learns of an outlook only by degrees. The estimate is the mean cost.
Any estimate leaves the expected return the same; a good one only makes learning faster.

In a *part*, lane `4 j + o` is the outlook `o` from the airport state `4 part + j`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import (
    LANES,
    aligned_zeros,
    get_row,
    larger,
    largest,
    load,
    load_counts,
    set_row,
    smaller,
    store,
)
from ghp_env.core.costs import AFTER, RISE
from ghp_env.core.dynamics import AIR, PERIOD, READY, air_queue
from ghp_env.core.model import Floats, Ints
from ghp_env.frozen import layout
from ghp_env.frozen.stack import AIR_TIERS, GROUND_TIERS, HORIZON, Singles, Stack, model_in

_DEVIATIONS = (-1.35, -0.35, 0.35, 1.35)  # standard deviations of the total capacity
_OUTLOOKS = len(_DEVIATIONS)
_AT_ONCE = LANES // _OUTLOOKS  # airport states
_HALF_KNOWN = 6  # periods ahead, at which the plan knows half of an outlook's deviation
_NOTICED = 0.2  # the share of an unplanned air queue that the plan learns of in a period


class Workspace(NamedTuple):
    """One thread's arrays. The last index of each but `movable` and `overdue` is the lane."""

    means: Singles  # [part, periods ahead - 1]: the expected capacity
    outlooks: Singles  # likewise
    chances: Singles  # [this period or the next, airport state]
    leads: Singles  # likewise: the total capacity so far less its mean, times the chance
    waiting: Singles  # [periods ahead - 1]: flights that could have arrived, but were held
    circling: Singles
    movable: Singles  # [periods ahead - 1]: flights still to leave, by their earliest arrival
    overdue: Singles  # likewise, as `_fill_overdue` counts them
    lanes: Singles


def new_workspace(stack: Stack) -> Workspace:
    states, window = stack.capacity.shape[2], stack.to_come.shape[2]
    by_period, by_state = (math.ceil(states / _AT_ONCE), window), (2, states)
    shapes = by_period, by_period, by_state, by_state, (window,), (window,)
    arrays = [aligned_zeros((*shape, LANES), np.float32) for shape in shapes]
    arrays += [aligned_zeros((size,), np.float32) for size in (window, window + LANES, LANES)]
    return Workspace(*arrays)


@inline_kernel
def _periods_seen(stack: Stack, slot: int, period: int) -> int:
    return int(min(stack.to_come.shape[2], stack.sizes[slot, HORIZON] - period))


@inline_kernel
def _start_chances(part: int, work: Workspace) -> None:
    for state in range(work.chances.shape[1]):
        set_row(work.leads, state, 0)
        for lane in range(LANES):
            work.chances[0, state, lane] = state == part * _AT_ONCE + lane // _OUTLOOKS


@inline_kernel
def _fill_moments(stack: Stack, slot: int, period: int, part: int, work: Workspace) -> None:
    """Fill `means` with the mean capacity in units, and `outlooks` with its total's variance.

    If state `k` has the chance `p`, the lead `m` and a capacity `x` above the mean, then its lead
    grows by `p x`, and the variance by `2 m x + p x**2`.
    """
    transition, levels, chances, leads = stack.transition[slot], stack.levels[slot], *work[2:4]
    _start_chances(part, work)
    states = len(levels)
    variance = zero = get_row(leads, 0)
    for ahead in range(_periods_seen(stack, slot, period)):
        matrix, mean = transition[period + ahead], zero
        old, new, then = (ahead & 1) * states, (~ahead & 1) * states, np.uint64(period + 1 + ahead)
        for state in range(states):
            chance = lead = zero
            for one in range(states):
                chance += get_row(chances, old + one) * matrix[one, state]
                lead += get_row(leads, old + one) * matrix[one, state]
            set_row(chances, new + state, chance)
            set_row(leads, new + state, lead)
            mean += chance * levels[state, then]
        for state in range(states):
            above, lead = zero + levels[state, then] - mean, get_row(leads, new + state)
            grown = lead + get_row(chances, new + state) * above
            variance += (lead + grown) * above
            set_row(leads, new + state, grown)
        set_row(work.means[part], ahead, mean)
        set_row(work.outlooks[part], ahead, larger(variance, 0))


@inline_kernel
def _mixed(four: Any, weights: Any) -> Any:
    return (four[0] * weights[0] + four[1] * weights[1]) + (
        four[2] * weights[2] + four[3] * weights[3]
    )


@inline_kernel
def _passed_on(four: Any, matrix: Singles) -> Any:
    to = matrix.T
    return _mixed(four, to[0]), _mixed(four, to[1]), _mixed(four, to[2]), _mixed(four, to[3])


@inline_kernel
def _fill_moments_of_four(stack: Stack, slot: int, period: int, work: Workspace) -> None:
    """Do as `_fill_moments` does, for the usual four states, which are kept in registers."""
    matrices, levels, first = (
        stack.transition[slot].reshape(-1, 4, 4),
        stack.levels[slot],
        work.chances,
    )
    _start_chances(0, work)
    p = get_row(first, 0), get_row(first, 1), get_row(first, 2), get_row(first, 3)
    variance = zero = p[0] * 0
    m = zero, zero, zero, zero
    for ahead in range(_periods_seen(stack, slot, period)):
        matrix, level = (
            matrices[np.uint64(period + ahead)],
            levels[:, np.uint64(period + 1 + ahead)],
        )
        p, old = _passed_on(p, matrix), _passed_on(m, matrix)
        mean = _mixed(p, level)
        below = mean - level[0], mean - level[1], mean - level[2], mean - level[3]
        m = (
            old[0] - p[0] * below[0],
            old[1] - p[1] * below[1],
            old[2] - p[2] * below[2],
            old[3] - p[3] * below[3],
        )
        variance -= _mixed((old[0] + m[0], old[1] + m[1], old[2] + m[2], old[3] + m[3]), below)
        set_row(work.means, ahead, mean)
        set_row(work.outlooks, ahead, larger(variance, 0))


@kernel
def fill_outlooks(arrays: Any, slot: int, period: int, scratch: Any) -> None:
    """Fill the outlooks from each airport state in `period`. In each, the total capacity so far is
    a fixed number of standard deviations from its mean, so changeable weather has narrow ones."""
    stack, work = Stack(*arrays), Workspace(*scratch)
    levels, periods = stack.levels[slot], _periods_seen(stack, slot, period)
    unit = 1 / stack.heads[slot, layout.PER_FLIGHT]
    for lane in range(LANES):
        work.lanes[lane] = _DEVIATIONS[lane % _OUTLOOKS]
    for part in range(len(work.means)):
        if len(levels) == _AT_ONCE:
            _fill_moments_of_four(stack, slot, period, work)
        else:
            _fill_moments(stack, slot, period, part, work)
        means, outlooks = work.means[part], work.outlooks[part].reshape(-1)
        for entry in range(periods * LANES):
            outlooks[entry] = np.sqrt(outlooks[entry])
        deviations = get_row(work.lanes, 0)
        earlier = deviations * 0
        for ahead in range(periods):
            mean, spread = get_row(means, ahead), get_row(outlooks, ahead)
            level, then = mean + (spread - earlier) * deviations, np.uint64(period + 1 + ahead)
            set_row(
                outlooks, ahead, smaller(larger(level, levels[0, then]), levels[-1, then]) * unit
            )
            set_row(means, ahead, mean * unit)
            earlier = spread


@inline_kernel
def _fill_overdue(stack: Stack, slot: int, state: Ints, wait: int, out: Singles) -> None:
    """Count each flight still to leave at the first arrival by which it has waited `wait`."""
    model, groups, window = model_in(stack, slot), len(stack.durations), len(out) - LANES
    now, to_come = model.past + state[PERIOD], stack.to_come[slot, state[PERIOD]]
    for at in range(0, window, LANES):
        store(out, at, 0)
    if wait >= model.past + model.horizon:
        return
    for group in range(0, groups, LANES):
        left = load_counts(state, READY + group)
        later = load_counts(model.due_before, (now + 1) * groups + group)
        for waited in range(min(now + 1, wait)):
            earlier = load_counts(model.due_before, (now - waited) * groups + group)
            due, at = smaller(left, later - earlier), group + wait - waited
            if at < window:
                store(out, at, load(out, at) + due)
            left, later = left - due, earlier
            if largest(left) == 0:
                break
        store(out, group, load(out, group) + left)
    for at in range(wait, window, LANES):
        store(out, at, load(out, at) + load(to_come, at - wait))


@inline_kernel
def _play(stack: Stack, slot: int, state: Ints, part: int, work: Workspace) -> Any:
    """Fill `movable`, `waiting` and `circling`, starting from the air queues in `work.lanes`.
    Return the cost at the first prices."""
    model, groups, period = model_in(stack, slot), len(stack.durations), state[PERIOD]
    _fill_overdue(stack, slot, state, model.max_hold, work.overdue)
    circling = known = get_row(work.lanes, 0)  # the air queue, and what the plan takes it to be
    waiting = may_wait = on_ground = in_air = circling * 0
    means, outlooks, inbound = work.means[part], work.outlooks[part], state[READY + groups :]
    ready_now, to_come, exempt = (
        state[READY:],
        stack.to_come[slot, period],
        model.exempt[period + 1 :],
    )
    for ahead in range(_periods_seen(stack, slot, period)):
        sure, movable = exempt[ahead], to_come[ahead]
        if ahead < groups:
            sure, movable = inbound[ahead], movable + np.float32(ready_now[ahead])
        mean, capacity = get_row(means, ahead), get_row(outlooks, ahead)
        planned = mean + (capacity - mean) * (np.float32(ahead) / np.float32(ahead + _HALF_KNOWN))
        work.movable[ahead] = movable
        room, ready = planned - sure - known, waiting + movable
        may_wait += movable - work.overdue[ahead]
        forced = larger(ready - may_wait, 0)
        leaving = smaller(larger(room, forced), ready)
        waiting, circling = ready - leaving, larger(circling - (capacity - sure) + leaving, 0)
        known = circling * _NOTICED + larger(forced - room, 0) * (1 - _NOTICED)
        on_ground, in_air = on_ground + waiting, in_air + circling
        set_row(work.waiting, ahead, waiting)
        set_row(work.circling, ahead, circling)
    return on_ground * stack.ground[slot, 0, RISE] + in_air * stack.air[slot, 0, RISE]


@inline_kernel
def _surcharges(stack: Stack, slot: int, state: Ints, work: Workspace) -> Any:
    """Return what rising prices add to the cost. The latest scheduled are taken to be waiting."""
    periods, cost = _periods_seen(stack, slot, state[PERIOD]), get_row(work.lanes, 0) * 0
    for tier in stack.air[slot, 1 : stack.sizes[slot, AIR_TIERS]]:
        for ahead in range(periods):
            cost += larger(get_row(work.circling, ahead) - tier[AFTER], 0) * tier[RISE]
    for tier in stack.ground[slot, 1 : stack.sizes[slot, GROUND_TIERS]]:
        _fill_overdue(stack, slot, state, int(tier[AFTER]), work.overdue)
        cheaper = np.float32(0)
        for ahead in range(periods):
            cheaper += work.movable[ahead] - work.overdue[ahead]
            cost += larger(get_row(work.waiting, ahead) - cheaper, 0) * tier[RISE]
    return cost


@kernel
def fill_costs_ahead(arrays: Any, slot: int, departed: Ints, scratch: Any, out: Floats) -> None:
    """Fill `out[k]` with the estimate, once `departed` has landed in the airport state `k`.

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
        set_row(work.lanes, 0, cost + _surcharges(stack, slot, departed, work))
        for lane in range(min(LANES, (len(out) - first) * _OUTLOOKS)):
            out[first + lane // _OUTLOOKS] += work.lanes[lane] / _OUTLOOKS
