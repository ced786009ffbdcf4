"""Priority orders, which turn one number of flights to hold into holds by group."""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel
from ghp_env.core.costs import hold_limit, most_held, most_held_in_all
from ghp_env.core.dynamics import PERIOD, READY
from ghp_env.core.model import Ints, Model, build_queues, read_only

# The paper's two orders, as weights for `build_order`.
LGF = np.inf  # longest goes first
RBS = 0.0  # ration by schedule


class Order(NamedTuple):
    rank: Ints  # [place in queue order]; the highest rank is held first
    end: Ints  # `Queues.end`


def build_order(model: Model, weight: float) -> Order:
    """Rank flights by `scheduled arrival - weight * duration`, then shorter, then dearer first."""
    queues = build_queues(model)
    duration = model.durations[queues.group]
    # Beyond this weight, one period of duration outweighs any difference in departure.
    weight = min(weight, model.horizon + model.past + 2.0)
    key = np.round(queues.departure + (1.0 - weight) * duration, 9)  # so that ties stay ties
    rank = np.argsort(np.lexsort((-queues.group, duration, key))).astype(np.int32)
    return Order(read_only(rank), queues.end)


@inline_kernel
def hold_one_more(model: Model, order: Order, state: Ints, holds: Ints) -> bool:
    """Hold the last flight that would leave. Return False if no more can be held."""
    end, ready, chosen, last = order.end[state[PERIOD]], state[READY:], -1, -1
    for group in range(len(holds)):
        if holds[group] < ready[group]:  # few groups pass this quick test
            rank = order.rank[end[group] - holds[group] - 1]
            if rank > last and holds[group] < hold_limit(model, state[PERIOD], group):
                chosen, last = group, rank
    if chosen >= 0:
        holds[chosen] += 1
    return chosen >= 0


@inline_kernel
def hold_one_fewer(order: Order, state: Ints, holds: Ints) -> bool:
    """Release the first flight that is held. Return False if none is."""
    end = order.end[state[PERIOD]]
    chosen, first = -1, len(order.rank)
    for group in range(len(holds)):
        if holds[group] > 0 and order.rank[end[group] - holds[group]] < first:
            chosen, first = group, order.rank[end[group] - holds[group]]
    if chosen >= 0:
        holds[chosen] -= 1
    return chosen >= 0


@inline_kernel
def hold_last(model: Model, order: Order, state: Ints, count: int, holds: Ints) -> None:
    """Hold the last `count` of the flights that may stay, or all if there are fewer."""
    total = most_held_in_all(model, state)
    from_the_front = 2 * count > total
    for group in range(len(holds)):
        holds[group] = most_held(model, state, group) if from_the_front else 0
    for _ in range(total - count if from_the_front else count):
        if from_the_front:
            hold_one_fewer(order, state, holds)
        else:
            hold_one_more(model, order, state, holds)
