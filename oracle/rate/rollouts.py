"""The rate rule's cost on sixteen paths at once, and its gradient, as kernels.

With fractional flights a path's cost is piecewise linear in the rule's weights, so one backward
pass gives its gradient in all of them. `by_x` is the slope of the weighted cost in x.
"""

from typing import Any, NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import (
    LANES,
    add_to_row,
    aligned_zeros,
    get_row,
    if_positive,
    larger,
    largest,
    set_row,
    smaller,
)
from ghp_env.core.costs import (
    add_air_slope,
    add_ground_slope,
    air_bill_lanes,
    ground_bill_lanes,
    hold_limit,
    newer_than,
)
from ghp_env.core.dynamics import AIR, READY, WEATHER, arrives_in_time, state_width
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.instance import Instance
from ghp_env.states import States
from oracle.rate.frozen.rule import (
    EXCESS,
    FEATURES,
    GROUNDED,
    HELD_SHORTER,
    NEXT,
    NO_JITTER,
    OUTLOOKS,
    OWN,
    PREVIOUS,
    QUEUE,
    READY_LONGER,
    ROOM,
    WAITED,
    Columns,
    RateRule,
    Tape,
    beyond,
    latest_arrivals,
    new_tape,
    plan,
)


class Rollouts(NamedTuple):
    """One thread's work space."""

    states: Columns  # [period, field]
    tape: Tape
    by_state: Columns  # [field]
    by_feature: Columns  # [feature]
    by_longer: Columns  # [group]: in its feature READY_LONGER
    spare: Columns  # one row


def new_rollouts(instance: Instance, dtype: Any) -> Rollouts:
    model = instance.model
    states = aligned_zeros((model.horizon + 1, state_width(model), LANES), dtype)
    states[0] = States.initial(instance).rows.T
    rows = state_width(model), FEATURES, len(model.durations), 1
    return Rollouts(
        states,
        new_tape(model, dtype),
        *(aligned_zeros((count, LANES), dtype) for count in rows),
    )


@kernel
def roll(
    model: Model, rule: RateRule, paths: Ints, jitter: Columns, costs: Floats, space: Rollouts
) -> None:
    """Fill `costs` for up to sixteen paths, by (2a) to (2h). Spare lanes repeat the last path."""
    groups, reach, tape, spare = len(model.durations), model.reach, space.tape, space.spare
    inbound, cost = READY + groups, get_row(space.states[0], AIR) * 0.0
    for period in range(model.horizon):
        now, then = space.states[period], space.states[period + 1]
        choices = plan(model, rule, period, now, jitter, tape)
        load = get_row(now, AIR) + get_row(now, inbound)
        for ahead in range(1, reach):
            set_row(then, inbound + ahead - 1, get_row(now, inbound + ahead))
        set_row(then, inbound + reach - 1, model.exempt[period + 1 + reach])
        for group in range(groups):
            due = model.scheduled[period + 1, group]
            set_row(then, READY + group, get_row(tape.holds, group) + due)
        for group in tape.groups[:choices]:
            held, duration = get_row(tape.holds, group), model.durations[group]
            if duration == 1:
                load += get_row(now, READY + group) - held
            else:
                add_to_row(then, inbound + duration - 2, get_row(now, READY + group) - held)
            cost += ground_bill_lanes(model, period, group, held)
        for lane in range(LANES):
            weather = paths[min(lane, len(paths) - 1), period + 1]
            then[WEATHER, lane], spare[0, lane] = weather, model.capacity[period + 1, weather]
        queue = beyond(load, get_row(spare, 0))
        set_row(then, AIR, queue)
        cost += air_bill_lanes(model, queue)
    set_row(spare, 0, cost)
    for lane in range(len(paths)):
        costs[lane] = spare[0, lane]


def rolled_costs(instance: Instance, rule: RateRule, paths: Ints) -> Floats:
    """Return the rule's cost on each path, as the simulator would but several times sooner."""
    costs, space = np.empty(len(paths)), new_rollouts(instance, np.float64)
    for first in range(0, len(paths), LANES):
        roll(instance.model, rule, paths[first : first + LANES], NO_JITTER, costs[first:], space)
    return costs


@inline_kernel
def _within(slope: Any, most: Any) -> Any:
    return smaller(larger(slope, most * -1.0), most)


@inline_kernel
def _by_held(
    model: Model,
    rule: RateRule,
    period: int,
    group: int,
    slots: int,
    weight: Any,
    most: Any,
    space: Rollouts,
) -> Any:
    """Return the slope in a held flight, through its bill, next period and latest arrival."""
    held, slope = get_row(space.tape.holds, group), get_row(space.by_state, READY + group)
    slope = add_ground_slope(model, period, group, held, weight, slope)
    latest, least = latest_arrivals(model, rule, group, slots)
    by_oldest = weight * 0.0
    for waited in range(least, rule.max_hold):
        newer = newer_than(model, period, group, waited)
        if newer_than(model, period, group, waited + 1) > newer:
            by_committed = get_row(space.tape.committed, latest - waited)
            by_oldest = if_positive(held - (newer or -1), by_committed, by_oldest)
    return _within(slope, most) + by_oldest


@inline_kernel
def _through_weights(
    weights: Columns, gradient: Columns, states: Columns, choice: int, space: Rollouts
) -> None:
    """Pass the slopes in `wanted`, which are in `spare`, back to the weights and the features."""
    group, seen = space.tape.groups[choice], space.tape.features[choice]
    for feature in range(FEATURES):
        set_row(space.by_feature, feature, 0.0)
    for lane in range(LANES):
        slope = space.spare[0, lane]
        if slope:
            weather = int(states[WEATHER, lane])
            own, slopes = weights[weather, group], gradient[weather, group]
            for feature in range(FEATURES):
                slopes[feature] += slope * seen[feature, lane]
                space.by_feature[feature, lane] = slope * own[feature]


@kernel
def _through_plan(
    model: Model,
    rule: RateRule,
    period: int,
    choices: int,
    shares: Columns,
    gradient: Columns,
    space: Rollouts,
) -> None:
    """Turn `by_state` from slopes in the holds and arrivals into slopes in the period's state.

    This reverses `plan`, in which each group in turn does

        wanted = weights @ features
        leaving = wanted, kept between `forced`, the flights at the longest hold, and `ready`
        held = ready - leaving

    and adds `leaving` to the projected queues and `held` to the later groups' HELD_SHORTER. So

        by_leaving = by_inbound[slot] + by_low + by_planned + by_high - by_held
        by_wanted = by_leaving where `wanted` lies between its limits, and otherwise 0
        gradient += by_wanted * features,  by_feature = by_wanted * weights

    Each feature then passes its slope on to what it was made of. A projected queue passes its own
    back through each period in which it is not empty.
    """
    states, tape, block = space.states[period], space.tape, period // rule.stride
    by_state, by_feature, by_committed = space.by_state, space.by_feature, tape.committed
    inbound = READY + len(model.durations)
    slots, weight = model.durations[tape.groups[choices - 1]], get_row(shares, 0)
    most = get_row(shares, 1) * (model.horizon - period)
    by_low = by_planned = by_high = by_shorter = by_grounded = weight * 0.0
    for ahead in range(slots + 1):
        set_row(by_committed, ahead, 0.0)

    for choice in range(choices - 1, -1, -1):
        group, seen = tape.groups[choice], tape.features[choice]
        slot, ready = model.durations[group] - 1, get_row(seen, OWN)
        wanted = get_row(tape.wanted, choice)
        forced = beyond(ready, hold_limit(model, period, group))
        by_held = _by_held(model, rule, period, group, slots, weight, most, space) + by_shorter
        by_leaving = get_row(by_state, inbound + slot) + by_low + by_planned + by_high - by_held
        by_wanted = if_positive(smaller(ready - wanted, wanted - forced), by_leaving, 0.0)
        # The release follows `ready` where it is all of them, or only those that must leave.
        by_ready = by_held + if_positive(
            ready - wanted, if_positive(forced, by_leaving - by_wanted, 0.0), by_leaving
        )
        if largest(by_wanted * by_wanted) > 0:
            set_row(space.spare, 0, by_wanted)
            _through_weights(rule.weights[block], gradient[block], states, choice, space)
            by_low_room = if_positive(get_row(seen, ROOM), get_row(by_feature, ROOM), 0.0)
            by_room = if_positive(get_row(seen, ROOM + 1), get_row(by_feature, ROOM + 1), 0.0)
            add_to_row(by_committed, slot, get_row(by_feature, EXCESS) - by_low_room - by_room)
            add_to_row(by_committed, slot + 1, get_row(by_feature, NEXT))
            if slot:
                add_to_row(by_committed, slot - 1, get_row(by_feature, PREVIOUS))
            by_shorter += get_row(by_feature, HELD_SHORTER)
            by_ready += get_row(by_feature, OWN)
            set_row(space.by_longer, group, get_row(by_feature, READY_LONGER))
            by_low += get_row(by_feature, QUEUE) - by_low_room
            by_planned += get_row(by_feature, QUEUE + 1) - by_room
            by_high += get_row(by_feature, QUEUE + 2)
            for step in range(2):
                by_ready += if_positive(
                    get_row(seen, WAITED + step), get_row(by_feature, WAITED + step), 0.0
                )
                short = get_row(seen, GROUNDED + step) * -1.0 + rule.crowds[step]
                by_grounded += if_positive(short, get_row(by_feature, GROUNDED + step), 0.0)
        set_row(by_state, READY + group, by_ready)
        earlier = model.durations[tape.groups[choice - 1]] - 1 if choice else 0
        for ahead in range(slot - 1, earlier - 1, -1):
            by_low = if_positive(get_row(tape.queues, ahead * OUTLOOKS), by_low, 0.0)
            by_planned = if_positive(get_row(tape.queues, ahead * OUTLOOKS + 1), by_planned, 0.0)
            by_high = if_positive(get_row(tape.queues, ahead * OUTLOOKS + 2), by_high, 0.0)
            add_to_row(by_committed, ahead, by_low + by_planned + by_high)

    for group in rule.order:
        add_to_row(by_state, READY + group, by_grounded)
        by_grounded += get_row(space.by_longer, group)
        set_row(space.by_longer, group, 0.0)
    add_to_row(by_state, AIR, by_low + by_planned + by_high)
    for ahead in range(min(slots + 1, model.reach)):
        add_to_row(by_state, inbound + ahead, get_row(by_committed, ahead))


@kernel
def add_gradient(
    model: Model,
    rule: RateRule,
    jitter: Columns,
    shares: Columns,
    gradient: Columns,
    space: Rollouts,
) -> None:
    """Add to `gradient` that of the weighted cost of the paths just rolled.

    `shares` has each path's weight, and that weight times the most that a flight can cost in a
    period. Feedback can blow a slope up, so slopes are kept to what a flight can really matter by.
    """
    by_state, inbound, weight = space.by_state, READY + len(model.durations), get_row(shares, 0)
    for field in range(len(by_state)):
        set_row(by_state, field, 0.0)
    for period in range(model.horizon - 1, -1, -1):
        most = get_row(shares, 1) * (model.horizon - period)
        queue, by_queue = get_row(space.states[period + 1], AIR), get_row(by_state, AIR)
        by_queue = add_air_slope(model, queue, weight, by_queue)
        by_load = _within(if_positive(queue, by_queue, 0.0), most)
        for ahead in range(model.reach - 1, 0, -1):
            set_row(
                by_state, inbound + ahead, _within(get_row(by_state, inbound + ahead - 1), most)
            )
        set_row(by_state, inbound, by_load)
        set_row(by_state, AIR, by_load)
        for group in range(len(model.durations)):
            if not arrives_in_time(model, period, group):  # they all leave, for free
                set_row(by_state, READY + group, 0.0)
        choices = plan(model, rule, period, space.states[period], jitter, space.tape)
        if choices:
            _through_plan(model, rule, period, choices, shares, gradient, space)
