"""Priority orders, which turn one number of flights to hold into holds by group."""

from typing import NamedTuple

import numpy as np

from ghp_env.capacity import frozen
from ghp_env.dynamics import PERIOD, READY
from ghp_env.instance import Instance
from ghp_env.jit import inline_kernel
from ghp_env.model import Ints, build_queues


class Order(NamedTuple):
    rank: Ints  # [place in queue order]; the highest rank is held first
    end: Ints  # `Queues.end`


def build_order(instance: Instance, weight: float) -> Order:
    """Order by `scheduled arrival - weight * duration`, then shorter first.

    A weight of 0 is ration by schedule, and an infinite one is longest goes first.
    """
    queues = build_queues(instance)
    duration = instance.model.durations[queues.group]
    # Beyond this weight, one period of duration outweighs any difference in departure.
    weight = min(weight, instance.horizon + 2.0)
    key = np.round(queues.departure + (1.0 - weight) * duration, 9)  # so that ties stay ties
    rank = np.argsort(np.lexsort((duration, key))).astype(np.int32)
    return Order(frozen(rank), queues.end)


@inline_kernel
def hold_one_more(order: Order, state: Ints, holds: Ints) -> bool:
    """Hold the last flight that would leave. False if all are held already."""
    end, ready = order.end[state[PERIOD]], state[READY:]
    chosen, last = -1, -1
    for group in range(len(holds)):
        if holds[group] < ready[group] and order.rank[end[group] - holds[group] - 1] > last:
            chosen, last = group, order.rank[end[group] - holds[group] - 1]
    if chosen >= 0:
        holds[chosen] += 1
    return chosen >= 0


@inline_kernel
def hold_one_fewer(order: Order, state: Ints, holds: Ints) -> bool:
    """Release the first flight that is held. False if none is."""
    end = order.end[state[PERIOD]]
    chosen, first = -1, len(order.rank)
    for group in range(len(holds)):
        if holds[group] > 0 and order.rank[end[group] - holds[group]] < first:
            chosen, first = group, order.rank[end[group] - holds[group]]
    if chosen >= 0:
        holds[chosen] -= 1
    return chosen >= 0


@inline_kernel
def hold_last(order: Order, state: Ints, count: int, holds: Ints) -> None:
    """Hold the last `count` ready flights, or all if there are fewer."""
    ready, total = state[READY:], 0
    for group in range(len(holds)):
        total += ready[group]
    from_the_front = 2 * count > total
    for group in range(len(holds)):
        holds[group] = ready[group] if from_the_front else 0
    for _ in range(total - count if from_the_front else count):
        if from_the_front:
            hold_one_fewer(order, state, holds)
        else:
            hold_one_more(order, state, holds)
