"""The best policy under a priority order, by best-first search, as kernels.

It gives the values of the recursion that tries every count, but solves far fewer states. Each
count has a lower bound, at first from the cuts. Only the count with the lowest bound is looked
into, and only until its bound passes the next one or the limit set by the frame above. What is
learned of an unsolved state is kept in a second table, of lower bounds called *floors*.
"""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import air_bill, ground_bill
from ghp_env.core.dynamics import AIR, WEATHER, air_queue, depart, land
from ghp_env.core.model import Floats, Ints, Longs, Model
from ghp_env.core.orders import Order, hold_last, hold_one_more
from oracle.optimal.cuts import cut_bound
from oracle.optimal.minimax import Simplex
from oracle.optimal.store import Cuts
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

DONE = -1
_COUNTS, _CURRENT, _NEXT_CHILD = range(3)
_LIMIT, _AIM, _GROUND_BILL = range(3)


class Frontier(NamedTuple):
    state: Ints  # [period]
    after: Ints  # [period]: follows from the current count
    key: Words  # [period]: of `after`
    bounds: Floats  # [period, count]
    marks: Longs  # [period]
    limits: Floats  # [period]: the frame's own; and its current count's, with what that holds
    holds: Ints  # the rest is work space
    children: Floats  # [airport state]: floors; -1 if unseen, and infinite if solved


def new_frontier(model: Model, width: int, words: int) -> Frontier:
    periods = model.horizon + 1
    return Frontier(
        np.zeros((periods, width), np.int32),
        np.zeros((periods, width), np.int32),
        np.zeros((periods, words), np.uint64),
        np.zeros((periods, int(model.scheduled.sum()) + 1)),
        np.zeros((periods, 3), np.int64),
        np.zeros((periods, 3)),
        np.zeros(len(model.durations), np.int32),
        np.zeros(model.capacity.shape[1]),
    )


@kernel
def open_frame(
    model: Model,
    order: Order,
    cuts: Cuts,
    work: Simplex,
    frontier: Frontier,
    period: int,
    limit: float,
) -> None:
    """Begin at `frontier.state[period]`, and give up once its cost is known to pass `limit`."""
    state, holds = frontier.state[period], frontier.holds
    holds[:] = 0
    counts = 0
    while counts == 0 or hold_one_more(model, order, state, holds):
        bound = cut_bound(model, cuts, state, holds, work)
        frontier.bounds[period, counts] = max(bound, ground_bill(model, period, holds))
        counts += 1
    frontier.marks[period, _COUNTS], frontier.marks[period, _CURRENT] = counts, -1
    frontier.limits[period, _LIMIT] = limit - air_bill(model, state[AIR])


@kernel
def _look_up(
    model: Model,
    layout: KeyLayout,
    solved: TableArrays,
    floors: TableArrays,
    frontier: Frontier,
    period: int,
) -> tuple[float, bool]:
    """Return the tables' lower bound on the current count's cost, and whether it is exact."""
    state, key = frontier.state[period], frontier.key[period]
    cost, exact = frontier.limits[period, _GROUND_BILL], True
    for weather, chance in enumerate(model.transition[period, state[WEATHER]]):
        air = air_queue(model, period + 1, weather, frontier.after[period, AIR])
        value, frontier.children[weather] = air_bill(model, air), np.inf
        if chance > 0 and period + 1 < model.horizon:
            repack_landing(layout, key, weather, air)
            entry = find(solved, key)
            if entry >= 0:
                value = solved.values[entry]
            else:
                entry, exact = find(floors, key), False
                value = floors.values[entry] if entry >= 0 else value
                frontier.children[weather] = value if entry >= 0 else -1.0
        cost += chance * value
    return cost, exact


@kernel
def _next_child(
    chances: Floats, children: Floats, first: int, shortfall: float
) -> tuple[int, float]:
    """Return which outcome to search, and to what limit, so that the cost rises by `shortfall`."""
    for weather in range(len(chances)):
        if children[weather] < 0:
            return weather, -np.inf
    chosen, open_chance = -1, 0.0
    for start in (first, 0):
        for weather in range(len(chances) - 1, start - 1, -1):
            if children[weather] < np.inf:
                chosen, open_chance = weather, open_chance + chances[weather]
        if chosen >= 0:
            break
    return chosen, children[chosen] + shortfall / open_chance


@kernel
def deepen(
    model: Model,
    order: Order,
    cuts: Cuts,
    work: Simplex,
    layout: KeyLayout,
    solved: TableArrays,
    floors: TableArrays,
    frontier: Frontier,
    patience: float,
    root: int,
    period: int,
    steps: int,
) -> int:
    """Search from the frame at `period`, until `steps` are taken or a table is full.

    Returns the period to go on from, or DONE. A count is pursued `patience` beyond its rival's
    bound, so that the search does not flit between the two.
    """
    while steps > 0 and room(solved) > 0 and room(floors) > 0:
        steps -= 1
        state, marks = frontier.state[period], frontier.marks[period]
        limits = frontier.limits[period]
        bounds = frontier.bounds[period, : marks[_COUNTS]]
        cost, exact = 0.0, False
        if marks[_CURRENT] >= 0:
            cost, exact = _look_up(model, layout, solved, floors, frontier, period)
            bounds[marks[_CURRENT]] = cost if exact else max(cost, bounds[marks[_CURRENT]])
            if not exact and bounds[marks[_CURRENT]] <= limits[_AIM]:
                chances = model.transition[period, state[WEATHER]]
                weather, limit = _next_child(
                    chances, frontier.children, marks[_NEXT_CHILD], limits[_AIM] - cost
                )
                marks[_NEXT_CHILD] = 0 if limit == -np.inf else weather + 1
                period += 1
                for field in range(len(state)):
                    frontier.state[period, field] = frontier.after[period - 1, field]
                land(model, frontier.state[period], weather)
                # A little more than is needed, so that rounding cannot stall the search.
                open_frame(
                    model, order, cuts, work, frontier, period, limit * (1 + 1e-12) + cuts.tolerance
                )
                continue

        best, rival = 0, np.inf
        for count in range(1, len(bounds)):
            if bounds[count] < bounds[best]:
                best, rival = count, bounds[best]
            else:
                rival = min(rival, bounds[count])
        finished = exact and best == marks[_CURRENT]
        if finished or bounds[best] > limits[_LIMIT]:
            table = solved if finished else floors
            pack(layout, state, frontier.key[period])
            entry = find_or_add(table, frontier.key[period])
            table.values[entry] = max(
                table.values[entry], air_bill(model, state[AIR]) + bounds[best]
            )
            table.notes[entry] = best
            if period == root:
                return DONE
            period -= 1
        else:
            marks[_CURRENT], marks[_NEXT_CHILD] = best, 0
            limits[_AIM] = min(limits[_LIMIT], rival + patience)
            hold_last(model, order, state, best, frontier.holds)
            limits[_GROUND_BILL] = ground_bill(model, period, frontier.holds)
            depart(model, state, frontier.holds, frontier.after[period])
            pack(layout, frontier.after[period], frontier.key[period])
    return period
