"""The rate rule, as kernels that decide sixteen states of one period at once.

Groups are taken from short to long, and then from dear to cheap. Each releases a weighted sum of a
few features, kept between those that must leave and all that are ready. With the starting weights,
that fills its arrival period up to the planned capacity, less the queue projected into it.

A *lane* is one of the sixteen places, so a state is a column: `states[field, lane]`. Every array
with a last axis of lanes has one type of float, double for acting and single for tuning.
An *outlook* is a low, planned or high view of capacity, and *drains* are its forecast landings.
A *slot* is an arrival period, counted from the next. The *tape* records a decision's steps.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import (
    LANES,
    add_to_row,
    aligned_zeros,
    floor,
    get_row,
    if_positive,
    larger,
    largest,
    set_row,
    smaller,
)
from ghp_env.core.costs import hold_limit, newer_than
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, arrives_in_time, state_width
from ghp_env.core.model import Floats, Longs, Model

# Features, for a group whose flights would arrive in period a:
#   EXCESS, PREVIOUS  arrivals committed to a, and to a - 1, beyond the planned capacity
#   NEXT              arrivals committed to a + 1
#   HELD_SHORTER, OWN, READY_LONGER  flights on the ground
#   QUEUE (three)     the queue projected into a, at low, planned and high capacity
#   ROOM (two)        the capacity that is left in a, if it is low or as planned
#   WAITED (two)      its own flights that have waited at least `WAITS` periods
#   GROUNDED (two)    all flights on the ground, up to `RateRule.crowds`
# A flight on the ground or still to leave counts as committed to its latest allowed arrival.
ONE, EXCESS, NEXT, PREVIOUS, HELD_SHORTER, OWN, READY_LONGER, QUEUE = range(8)
ROOM, WAITED, GROUNDED, FEATURES = 10, 12, 14, 16
OUTLOOKS = 3
WAITS = 1, 3

Outlooks = tuple[float, ...]  # standard deviations of capacity from its mean: low, planned, high
Columns = NDArray[Any]  # [..., lane]
NO_JITTER: Columns = np.zeros((0, LANES))


class RateRule(NamedTuple):
    weights: NDArray[Any]  # [period // stride, airport state, group, feature]
    stride: int
    ceiling: int  # the forecasts count no capacity beyond this
    outlooks: Outlooks
    drains: NDArray[np.float32]  # [period, airport state, periods ahead - 1, outlook]
    lateness: float  # the share of the flights still to leave that is taken to be forced out
    forced: Floats  # that share of `forced_later`
    max_hold: int  # 0 if there is no limit
    crowds: tuple[float, float]
    order: Longs  # the groups, as they take their turns


class Tape(NamedTuple):
    """One thread's work space for a decision, and what that leaves behind for its gradient."""

    states: Columns  # [field], for callers whose states are rows
    holds: Columns  # [group]
    present: Longs  # the airport states of the lanes, in order
    groups: Longs  # those that had a choice, in order
    features: Columns  # [choice, feature]
    wanted: Columns  # [choice]: the release before it is kept in range
    drains: Columns  # [periods ahead - 1, outlook]
    queues: Columns  # [periods ahead - 1, outlook]
    committed: Columns  # [periods ahead - 1]; in the backward pass, the cost's slopes in those


def new_tape(model: Model, dtype: Any = np.float64) -> Tape:
    def columns(*shape: int) -> Columns:
        return aligned_zeros((*shape, LANES), dtype)

    groups, ahead = len(model.durations), model.reach + 1
    return Tape(
        columns(state_width(model)),
        columns(groups),
        np.zeros(model.capacity.shape[1], np.int64),
        np.zeros(groups, np.int64),
        columns(groups, FEATURES),
        columns(groups),
        columns(ahead, OUTLOOKS),
        columns(ahead, OUTLOOKS),
        columns(ahead),
    )


@inline_kernel
def beyond(counts: Any, mark: Any) -> Any:
    return larger(counts - mark, 0.0)


@inline_kernel
def _look_ahead(
    model: Model, rule: RateRule, period: int, states: Columns, slots: int, tape: Tape
) -> int:
    """Fill `slots` slots of `committed` and `drains`, and return the length of `present`."""
    weather, present = get_row(states, WEATHER), 0
    for ahead in range(min(slots + 1, model.reach)):
        inbound = get_row(states, READY + len(model.durations) + ahead)
        set_row(tape.committed, ahead, inbound + rule.forced[period, ahead])
    set_row(tape.committed, model.reach, 0.0)
    for state in range(len(tape.present)):
        if largest((weather - state) * (weather - state) * -1.0) == 0:
            tape.present[present], present = state, present + 1
            # Lanes in a later state take this one's numbers too, until their own turn comes.
            drains, reached = rule.drains[period, state], weather - (state - 0.5)
            for ahead in range(slots):
                for outlook in range(OUTLOOKS):
                    row = ahead * OUTLOOKS + outlook
                    drain = if_positive(reached, drains[ahead, outlook], get_row(tape.drains, row))
                    set_row(tape.drains, row, drain)
    return present


@inline_kernel
def latest_arrivals(model: Model, rule: RateRule, group: int, slots: int) -> tuple[int, int]:
    """Return the latest slot of a flight that has not waited, and the least wait within view."""
    latest = model.durations[group] - 1 + rule.max_hold
    return latest, max(0, latest - min(slots, model.reach - 1))


@kernel
def plan(
    model: Model, rule: RateRule, period: int, states: Columns, jitter: Columns, tape: Tape
) -> int:
    """Fill in `tape.holds`: fractional if each group has a `jitter`, whole if it is empty.

    Returns how many groups had a choice.
    """
    air, weather, choices = get_row(states, AIR), get_row(states, WEATHER), 0
    grounded = held = air * 0.0
    for group in rule.order:
        ready = get_row(states, READY + group)
        grounded += ready
        set_row(tape.holds, group, 0.0)
        if arrives_in_time(model, period, group) and largest(ready) > 0:
            tape.groups[choices], choices = group, choices + 1
    if not choices:
        return 0
    slots = int(model.durations[tape.groups[choices - 1]])
    present = _look_ahead(model, rule, period, states, slots, tape)
    committed, drains, weights = tape.committed, tape.drains, rule.weights[period // rule.stride]
    low, planned, high, longer, ahead = air, air, air, grounded, 0

    for choice in range(choices):
        group, seen = tape.groups[choice], tape.features[choice]
        slot, ready = model.durations[group] - 1, get_row(states, READY + group)
        while ahead < slot:
            arriving, row = get_row(committed, ahead), ahead * OUTLOOKS
            low = beyond(low + arriving, get_row(drains, row))
            planned = beyond(planned + arriving, get_row(drains, row + 1))
            high = beyond(high + arriving, get_row(drains, row + 2))
            set_row(tape.queues, row, low)
            set_row(tape.queues, row + 1, planned)
            set_row(tape.queues, row + 2, high)
            ahead += 1
        arriving, row = get_row(committed, slot), slot * OUTLOOKS
        longer -= ready
        set_row(seen, ONE, 1.0)
        set_row(seen, EXCESS, arriving - get_row(drains, row + 1))
        set_row(seen, NEXT, get_row(committed, slot + 1))
        set_row(seen, PREVIOUS, 0.0)
        if slot:
            set_row(seen, PREVIOUS, get_row(committed, slot - 1) - get_row(drains, row - 2))
        set_row(seen, HELD_SHORTER, held)
        set_row(seen, OWN, ready)
        set_row(seen, READY_LONGER, longer)
        set_row(seen, QUEUE, low)
        set_row(seen, QUEUE + 1, planned)
        set_row(seen, QUEUE + 2, high)
        set_row(seen, ROOM, beyond(get_row(drains, row), low + arriving))
        set_row(seen, ROOM + 1, beyond(get_row(drains, row + 1), planned + arriving))
        for step in range(2):
            set_row(
                seen, WAITED + step, beyond(ready, newer_than(model, period, group, WAITS[step]))
            )
            set_row(seen, GROUNDED + step, smaller(grounded, rule.crowds[step]))

        wanted = ready
        for state in tape.present[:present]:
            own = weights[state, group]
            even, odd = get_row(seen, 0) * own[0], get_row(seen, 1) * own[1]
            for feature in range(2, FEATURES, 2):
                even += get_row(seen, feature) * own[feature]
                odd += get_row(seen, feature + 1) * own[feature + 1]
            wanted = if_positive(weather - (state - 0.5), even + odd, wanted)
        wanted = wanted + get_row(jitter, group) if len(jitter) else floor(wanted + 0.5)
        leaving = smaller(larger(wanted, beyond(ready, hold_limit(model, period, group))), ready)
        set_row(tape.wanted, choice, wanted)
        set_row(tape.holds, group, ready - leaving)
        latest, least = latest_arrivals(model, rule, group, slots)
        for waited in range(least, rule.max_hold):  # the newest flights are the ones held
            newer = newer_than(model, period, group, waited)
            due = newer_than(model, period, group, waited + 1) - newer
            if due:
                add_to_row(committed, latest - waited, smaller(beyond(ready - leaving, newer), due))
        low, planned, high = low + leaving, planned + leaving, high + leaving
        held += ready - leaving
    return choices


@kernel
def plan_rows(
    model: Model, rule: RateRule, rows: Counts, jitter: Columns, holds: Counts, tape: Tape
) -> None:
    """Fill `holds` by `plan`, for states and holds that are rows."""
    first = 0
    while first < len(rows):
        period, count = rows[first, PERIOD], 1
        while count < min(LANES, len(rows) - first) and rows[first + count, PERIOD] == period:
            count += 1
        for lane in range(LANES):
            state = rows[first + min(lane, count - 1)]
            for field in range(len(state)):
                tape.states[field, lane] = state[field]
        plan(model, rule, int(period), tape.states, jitter, tape)
        for lane in range(count):
            for group in range(holds.shape[1]):
                holds[first + lane, group] = tape.holds[group, lane]
        first += count
