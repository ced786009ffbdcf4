"""`recursion` as kernels: the same depth-first search, with a `StateTable` as its memo.

It keeps its own stack, one frame a period. So no horizon overflows it, and it can hand control
back to Python at any step and go on later.
"""

from typing import Any, NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import air_bill, ground_bill, most_held, most_held_in_all
from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart, land
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.core.orders import Order, hold_last, hold_one_fewer, hold_one_more
from oracle.optimal.cuts import cut_bound
from oracle.optimal.store import Cuts
from oracle.paper.recursion import STRICTLY
from oracle.search.state_table import (
    KeyLayout,
    TableArrays,
    Words,
    find,
    find_or_add,
    pack,
    repack_landing,
    room,
)

WALKS = ("none", "every", "ordered", "h1", "h2")
NONE, EVERY, ORDERED, H1, H2 = range(5)

# A frame's integers. An action's number is the count of flights held or, under EVERY, the holds
# read as the digits of one number.
_ACTION, _BEST_ACTION, _STEP, _CHILD = range(4)
_NEW_FRAME, _NEW_ACTION = -2, -1  # values of _CHILD before the children are visited
_FAR_END = 0  # the value of _STEP while H1 tries holding all
_SUM, _BEST = range(2)
_SLOTS = 4  # a power of two: for so many actions a period, the children's values are remembered
DONE = -1


class CallStack(NamedTuple):
    """The search's stack, with each array indexed by period."""

    state: Ints
    after: Ints
    holds: Ints
    key: Words
    marks: Longs
    costs: Floats
    recent_key: Words  # [period, slot]: of `after`, under the latest action to use the slot
    recent_values: Floats  # [period, slot, airport state]: of its children; -1 if not looked up


def new_stack(model: Model, width: int, words: int) -> CallStack:
    frames = model.horizon + 1
    return CallStack(
        np.zeros((frames, width), np.int32),
        np.zeros((frames, width), np.int32),
        np.zeros((frames, len(model.durations)), np.int32),
        np.zeros((frames, words), np.uint64),
        np.zeros((frames, 4), np.int64),
        np.zeros((frames, 2)),
        np.zeros((frames, _SLOTS, words), np.uint64),
        np.zeros((frames, _SLOTS, model.capacity.shape[1])),
    )


@kernel
def open_frame(layout: KeyLayout, stack: CallStack, period: int) -> None:
    """Begin at the state that the caller has put into `stack.state[period]`."""
    pack(layout, stack.state[period], stack.key[period])
    stack.marks[period, _CHILD] = _NEW_FRAME


@inline_kernel
def _count_up(model: Model, state: Ints, holds: Ints) -> bool:
    for group in range(len(holds)):
        if holds[group] < most_held(model, state, group):
            holds[group] += 1
            return True
        holds[group] = 0
    return False


@inline_kernel
def _next_action(
    model: Model, walk: int, order: Order, state: Ints, holds: Ints, marks: Longs, costs: Floats
) -> bool:
    """Note the action just costed, set the walk's next one, and return whether there is one.

    Every walk begins with no holds.
    """
    x, cost, best = marks[_ACTION], costs[_SUM], costs[_BEST]
    if walk == H1 and marks[_STEP] == _FAR_END:
        if best <= cost + STRICTLY:  # go on as H2
            marks[_ACTION], marks[_STEP], holds[:] = 1, 1, 0
            return hold_one_more(model, order, state, holds)
        marks[_STEP] = -1
    if walk >= H1 and cost > best + STRICTLY:
        return False
    if walk >= H1 or cost < best:
        costs[_BEST], marks[_BEST_ACTION] = cost, x
    if walk == H1 and best == np.inf:
        marks[_ACTION], marks[_STEP] = most_held_in_all(model, state), _FAR_END
        hold_last(model, order, state, marks[_ACTION], holds)
        return bool(marks[_ACTION] > 0)
    marks[_ACTION] += marks[_STEP]
    if walk == EVERY:
        return _count_up(model, state, holds)
    if marks[_STEP] < 0:
        return hold_one_fewer(order, state, holds)
    return walk != NONE and hold_one_more(model, order, state, holds)


@inline_kernel
def _recall(key: Words, recent_key: Words, recent_values: Floats) -> None:
    """Keep the remembered values only if they are of this key's children.

    States that differ only in their weather are solved one after another, and mostly have the same
    children. Remembering those spares many look-ups in the table, which are the slow part.
    """
    same = True
    for word in range(len(key)):
        same &= key[word] == recent_key[word]
        recent_key[word] = key[word]
    if not same:
        recent_values[:] = -1


@kernel
def descend(
    model: Model,
    order: Order,
    walk: int,
    prune: bool,
    cuts: Cuts | None,
    work: Any,
    layout: KeyLayout,
    table: TableArrays,
    stack: CallStack,
    root: int,
    period: int,
    steps: int,
) -> int:
    """Search from the frame at `period`, until `steps` are taken or the table is full.

    Returns the period to go on from, or DONE once the frame at `root` is in the table.
    Pruning drops an action as soon as it is sure to cost strictly more than the best so far.
    With `cuts` and their `work` space, it knows that before the action is looked into.
    """
    while steps > 0 and room(table) > 0:
        steps -= 1
        state, after, holds = stack.state[period], stack.after[period], stack.holds[period]
        marks, costs, child_key = stack.marks[period], stack.costs[period], stack.key[period + 1]
        if marks[_CHILD] == _NEW_FRAME:
            holds[:] = 0
            marks[_ACTION], marks[_STEP], costs[_BEST] = 0, 1, np.inf
        cutoff = costs[_BEST] + STRICTLY if prune else np.inf
        slot = marks[_ACTION] & (_SLOTS - 1)
        known = stack.recent_values[period, slot]
        if marks[_CHILD] < 0:
            depart(model, state, holds, after)
            costs[_SUM], marks[_CHILD] = ground_bill(model, period, holds), 0
            if cuts is not None:  # noqa: SIM102 (alone, this test is settled when compiling)
                if costs[_SUM] <= cutoff < np.inf and cutoff < cut_bound(
                    model, cuts, state, holds, work
                ):
                    costs[_SUM] = np.inf
            if costs[_SUM] <= cutoff:
                pack(layout, after, child_key)
                _recall(child_key, stack.recent_key[period, slot], known)

        chances = model.transition[period, state[WEATHER]]
        weather, cost, missing = marks[_CHILD], costs[_SUM], False
        while weather < len(chances) and cost <= cutoff:
            if chances[weather] > 0:
                air = air_queue(model, period + 1, weather, after[AIR])
                if period + 1 == model.horizon:
                    cost += chances[weather] * air_bill(model, air)  # (2h)
                else:
                    if known[weather] < 0:
                        repack_landing(layout, child_key, weather, air)
                        entry = find(table, child_key)
                        if entry < 0:
                            missing = True
                            break
                        known[weather] = table.values[entry]
                    cost += chances[weather] * known[weather]
            weather += 1
        marks[_CHILD], costs[_SUM] = weather, cost

        if missing:
            period += 1
            child = stack.state[period]
            for field in range(len(child)):
                child[field] = after[field]
            land(model, child, weather)
            stack.marks[period, _CHILD] = _NEW_FRAME
        elif _next_action(model, walk, order, state, holds, marks, costs):
            marks[_CHILD] = _NEW_ACTION
        else:
            entry = find_or_add(table, stack.key[period])
            value = table.values[entry] = air_bill(model, state[AIR]) + costs[_BEST]
            table.notes[entry] = marks[_BEST_ACTION]
            if period == root:
                return DONE
            period -= 1
            chance = model.transition[period, stack.state[period, WEATHER], state[WEATHER]]
            stack.costs[period, _SUM] += chance * value
            slot = stack.marks[period, _ACTION] & (_SLOTS - 1)
            stack.recent_values[period, slot, state[WEATHER]] = value
            stack.marks[period, _CHILD] += 1
    return period


@kernel
def actions_to_holds(
    model: Model, walk: int, order: Order, rows: Ints, actions: Longs, holds: Ints
) -> None:
    for row in range(len(rows)):
        action = actions[row]
        if walk == EVERY:
            for group in range(holds.shape[1]):
                digits = most_held(model, rows[row], group) + 1
                action, holds[row, group] = divmod(action, digits)
        else:
            hold_last(model, order, rows[row], action, holds[row])
