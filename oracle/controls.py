"""Control variates: numbers that move with a path's cost and whose means are known exactly.

They describe the air queue that the path would build if nobody were held. That queue and the
airport's state form a small Markov chain, whose distribution is carried forward exactly.
"""

import numpy as np

from ghp_env.backlog import backlog
from ghp_env.dynamics import air_queue
from ghp_env.instance import Instance
from ghp_env.jit import inline_kernel, kernel
from ghp_env.model import Floats, Ints, Model

_SPANS = 8  # parts of the horizon, each with its own controls
_FEATURES = 4
_MAX_WORK = 3e8


def scheduled_arrivals(model: Model) -> Ints:
    """[period]: the arrivals if nobody is held, up to the horizon."""
    period, group = np.nonzero(model.scheduled)
    due = np.bincount(
        period + model.durations[group], model.scheduled[period, group], model.horizon + 1
    )
    return (due[: model.horizon + 1] + model.exempt[: model.horizon + 1]).astype(np.int32)


@inline_kernel
def _add_features(
    model: Model, period: int, weather: int, queue: int, weight: float, sums: Floats
) -> None:
    first, capacity = (
        _FEATURES * ((period - 1) * _SPANS // model.horizon),
        model.capacity[period, weather],
    )
    sums[first] += weight * capacity
    sums[first + 1] += weight * queue
    sums[first + 2] += weight * min(queue, 1)
    sums[first + 3] += weight * min(queue, 2 * capacity)


@kernel
def _along_paths(model: Model, arrivals: Ints, paths: Ints, sums: Floats) -> None:
    for row in range(len(paths)):
        queue = 0
        for period in range(1, model.horizon + 1):
            queue = air_queue(model, period, paths[row, period], queue + arrivals[period])
            _add_features(model, period, paths[row, period], queue, 1.0, sums[row])


@kernel
def _expectation(model: Model, arrivals: Ints, now: Floats, then: Floats, sums: Floats) -> None:
    for period in range(1, model.horizon + 1):
        then[:] = 0.0
        for weather in range(len(now)):
            for queue in range(now.shape[1]):
                if now[weather, queue] > 0:
                    for following, step in enumerate(model.transition[period - 1, weather]):
                        left = air_queue(model, period, following, queue + arrivals[period])
                        then[following, left] += now[weather, queue] * step
                        _add_features(
                            model, period, following, left, now[weather, queue] * step, sums
                        )
        now, then = then, now


def _means(instance: Instance, arrivals: Ints) -> Floats | None:
    """None if the chain of queues is too large."""
    model, states = instance.model, instance.capacity.states
    queues = 1 + int(backlog(arrivals - model.capacity.min(axis=1)).max())
    if instance.horizon * states**2 * queues > _MAX_WORK:
        return None
    now, sums = np.zeros((states, queues)), np.zeros(_SPANS * _FEATURES)
    now[instance.capacity.initial_state, 0] = 1.0
    _expectation(model, arrivals, now, np.zeros_like(now), sums)
    return sums


def expected_air_delay(instance: Instance, arrivals: Ints) -> float | None:
    """Exact, for arrivals that are fixed in advance. None if it is out of reach."""
    means = _means(instance, arrivals)
    return None if means is None else float(means[1::_FEATURES].sum())


class Controls:
    def __init__(self, instance: Instance) -> None:
        self._model, self._arrivals = instance.model, scheduled_arrivals(instance.model)
        self._means = _means(instance, self._arrivals)

    def centred(self, paths: Ints) -> Floats:
        """[path, control], each with the mean 0 under the chain."""
        if self._means is None:
            return np.zeros((len(paths), 0))
        sums = np.zeros((len(paths), len(self._means)))
        _along_paths(self._model, self._arrivals, paths, sums)
        return sums - self._means
