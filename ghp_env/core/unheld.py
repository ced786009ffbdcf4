"""The air queue when all arrivals are fixed in advance, as they are if nobody is held."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import kernel
from ghp_env.core.model import Floats, Ints, Longs, Model

_NEGLIGIBLE = 1e-30  # a chance that no sum of doubles would notice
_MAX_WORK = 3e8


def scheduled_arrivals(model: Model) -> Ints:
    """[period]: the arrivals if nobody is held, up to the horizon."""
    period, group = np.nonzero(model.scheduled)
    due = np.bincount(
        period + model.durations[group], model.scheduled[period, group], model.horizon + 1
    )
    return (due[: model.horizon + 1] + model.exempt[: model.horizon + 1]).astype(np.int32)


def backlog(surplus: NDArray[Any]) -> Longs:
    """[..., period], from each period's arrivals less its capacity. Period 0 has no queue."""
    total = surplus.cumsum(axis=-1)
    return np.asarray(total - np.minimum.accumulate(total, axis=-1))


def air_queues(model: Model, paths: Ints, arrivals: Ints) -> Longs:
    """[path, period], for arrivals by period, or by path and period."""
    return backlog(arrivals - model.capacity[np.arange(paths.shape[1]), paths])


@kernel
def _carry(
    surplus: Longs, transition: Floats, marks: Floats, now: Floats, then: Floats, means: Floats
) -> None:
    for period in range(1, len(surplus)):
        for weather in range(len(now)):
            for queue in range(now.shape[1]):
                chance, now[weather, queue] = now[weather, queue], 0.0
                for following in range(len(now) if chance > _NEGLIGIBLE else 0):
                    left = max(0, queue + surplus[period, following])
                    then[following, left] += chance * transition[period - 1, weather, following]
        for weather in range(len(now)):
            for queue in range(now.shape[1]):
                for mark in range(marks.shape[2]):
                    excess = max(0.0, queue - marks[period, weather, mark])
                    means[period, mark] += then[weather, queue] * excess
        now, then = then, now


def expected_excess(surplus: NDArray[Any], transition: Floats, initial: int, marks: Any) -> Floats:
    """[period, mark]: by how much the queue is expected to pass each mark. Exact.

    `surplus` is arrivals less capacity, and `marks` may depend on the same [period, airport state].
    The queue and the airport's state form a Markov chain, whose distribution is carried forward.
    """
    marks = np.broadcast_to(np.asarray(marks, float), (*surplus.shape, np.shape(marks)[-1]))
    now, then = np.zeros((2, surplus.shape[1], 1 + backlog(surplus.max(axis=1)).max()))
    now[initial, 0], means = 1.0, np.zeros((len(surplus), marks.shape[2]))
    _carry(surplus.astype(np.int64), transition, marks, now, then, means)
    return means


def excess_in_reach(model: Model, arrivals: Ints, initial: int, marks: Any) -> Floats | None:
    """`expected_excess`, or None if the chain of queues is too large."""
    surplus = arrivals[:, None] - model.capacity
    work = model.transition.size + surplus.size * np.shape(marks)[-1]
    if work * (1 + backlog(surplus.max(axis=1)).max()) > _MAX_WORK:
        return None
    return expected_excess(surplus, model.transition, initial, marks)
