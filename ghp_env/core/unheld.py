"""The air queue when all arrivals are fixed in advance, as they are if nobody is held."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import vector_kernel
from ghp_env.core.model import Floats, Ints, Longs, Model

_NEGLIGIBLE = 1e-30  # a chance that no sum of doubles would notice
_MAX_WORK = 3e8


def scheduled_arrivals(model: Model) -> Ints:
    """Return the arrivals in each period if nobody is held, up to the horizon."""
    period, group = np.nonzero(model.scheduled)
    due = np.bincount(
        period + model.durations[group], model.scheduled[period, group], model.horizon + 1
    )
    return (due[: model.horizon + 1] + model.exempt[: model.horizon + 1]).astype(np.int32)


def backlog(surplus: NDArray[Any]) -> Longs:
    """Return the queue [..., period], from arrivals less capacity. Period 0 has no queue."""
    total = surplus.cumsum(axis=-1)
    return np.asarray(total - np.minimum.accumulate(total, axis=-1))


def air_queues(model: Model, paths: Ints, arrivals: Ints) -> Longs:
    """Return the air queues [path, period], for arrivals by period, or by path and period."""
    return backlog(arrivals - model.capacity[np.arange(paths.shape[1]), paths])


@vector_kernel
def _carry(
    surplus: Longs, transition: Floats, marks: Floats, now: Floats, mixed: Floats, means: Floats
) -> None:
    """Carry the chances `now[airport state, queue]` through all periods, and fill in `means`."""
    lengths = 1  # of the queues that have a chance so far
    for period in range(1, len(surplus)):
        for following in range(len(now)):
            arriving = mixed[following]
            for queue in range(lengths):
                arriving[queue] = 0.0
            for weather in range(len(now)):
                chance, before = transition[period - 1, weather, following], now[weather]
                for queue in range(lengths if chance else 0):
                    arriving[queue] += chance * before[queue]
        longest = 0
        for weather in range(len(now)):
            after = now[weather]
            for queue in range(lengths):
                after[queue] = 0.0
            for queue in range(lengths):
                if mixed[weather, queue] > _NEGLIGIBLE:
                    left = max(0, queue + surplus[period, weather])
                    after[left], longest = after[left] + mixed[weather, queue], max(longest, left)
        lengths = longest + 1
        for weather in range(len(now)):
            for mark in range(marks.shape[2]):
                level, excess = marks[period, weather, mark], 0.0
                for queue in range(lengths):
                    excess += now[weather, queue] * max(0.0, queue - level)
                means[period, mark] += excess


def expected_excess(surplus: NDArray[Any], transition: Floats, initial: int, marks: Any) -> Floats:
    """Return [period, mark]: the exact expected excess of the air queue over each mark.

    `surplus` is arrivals less capacity, and `marks` may depend on the same [period, airport state].
    The queue and the airport's state form a Markov chain, whose distribution is carried forward.
    """
    marks = np.broadcast_to(np.asarray(marks, float), (*surplus.shape, np.shape(marks)[-1]))
    now, mixed = np.zeros((2, surplus.shape[1], 1 + backlog(surplus.max(axis=1)).max()))
    now[initial, 0], means = 1.0, np.zeros((len(surplus), marks.shape[2]))
    _carry(surplus.astype(np.int64), transition, marks, now, mixed, means)
    return means


def excess_in_reach(model: Model, arrivals: Ints, initial: int, marks: Any) -> Floats | None:
    """Return `expected_excess`, or None if the chain of queues is too large."""
    surplus = arrivals[:, None] - model.capacity
    work = model.transition.size + surplus.size * np.shape(marks)[-1]
    if work * (1 + backlog(surplus.max(axis=1)).max()) > _MAX_WORK:
        return None
    return expected_excess(surplus, model.transition, initial, marks)
