"""Importance sampling: costly paths are drawn more often, with weights that undo the preference.

On a fitted chain most days are fine, and most of the expected cost comes from a few bad ones. Let
C be a path's cost if nobody is held. A path is drawn with its own chance times

    (floor + C) / (floor + E[C]),

by giving each next airport state odds in proportion to the expectation of floor + C after it. Its
weight is its own chance over the one it was drawn with. So a weighted mean is unbiased whatever
the odds are, and they only have to be roughly right. A weight is at most about 1 + E[C] / floor,
and a weighted cost is bounded too: a rare closure is drawn often, and weighs little each time.

A policy may suffer from a rare state far more than C suggests, as when it avoids all other queues.
So now and then the next state is drawn evenly from the possible ones, however unlikely they are.
"""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import air_bill
from ghp_env.core.dynamics import AIR, WEATHER, air_queue
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.core.unheld import backlog, scheduled_arrivals
from ghp_env.instance import Instance
from ghp_env.paths import pick, uniform
from ghp_env.states import States

_FLOOR = 0.2  # of E[C]
_DETOURS = 0.25  # on a path, at most
_WEIGHT, _QUEUE, _SPENT = range(3)  # a path's tallies; the last is the floor and its cost so far
_COUNTED, _BORROWED = 2**18, 5  # transitions: drawn in all, and the chain's own for each row
_LOADS = 64  # whose costs are remembered within a period, since many paths share them
_QUEUES = 64  # lengths at which the expected cost is tabled
_MAX_WORK = 2**24  # periods x airport states squared x those lengths


class SamplingOdds(NamedTuple):
    arrivals: Ints  # [period], if nobody is held
    ahead: Floats  # [period, airport state, root of the queue x `scale`]: the cost from then on
    scale: float
    start: Ints  # the state in period 0
    floor: float


@inline_kernel
def _cost_ahead(sampling: SamplingOdds, period: int, weather: int, queue: float) -> float:
    if queue == 0:
        return float(sampling.ahead[period, weather, 0])
    place = min(np.sqrt(queue) * sampling.scale, sampling.ahead.shape[2] - 1.0)
    below = min(int(place), sampling.ahead.shape[2] - 2)
    share = (place * place - below * below) / (2 * below + 1)
    low, high = sampling.ahead[period, weather, below], sampling.ahead[period, weather, below + 1]
    return low + share * (high - low)


@kernel
def _fill(model: Model, sampling: SamplingOdds) -> None:
    for period in range(model.horizon, 0, -1):
        for place in range(sampling.ahead.shape[2]):
            queue = (place / sampling.scale) ** 2
            for following in range(sampling.ahead.shape[1]):
                left = max(
                    0.0, queue + sampling.arrivals[period] - model.capacity[period, following]
                )
                cost = air_bill(model, left) + _cost_ahead(sampling, period, following, left)
                for weather in range(sampling.ahead.shape[1]):
                    chance = model.transition[period - 1, weather, following]
                    sampling.ahead[period - 1, weather, place] += chance * cost


@kernel
def _draw(
    model: Model,
    sampling: SamplingOdds,
    key: int,
    first: int,
    paths: Ints,
    tallies: Floats,
    work: Floats,
) -> None:
    """Fill in paths and their tallies. `work` has a row of odds, and the costs of recent loads."""
    states, odds = model.capacity.shape[1], work[_LOADS]
    for period in range(1, model.horizon + 1):
        for slot in range(_LOADS):
            work[slot, states] = -1  # the load whose costs are in this row
        for row in range(len(paths)):
            load = int(tallies[_QUEUE, row]) + sampling.arrivals[period]
            costs = work[load % _LOADS]
            if costs[states] != load:
                for weather in range(states):
                    left = air_queue(model, period, weather, load)
                    costs[weather] = air_bill(model, left) + _cost_ahead(
                        sampling, period, weather, left
                    )
                costs[states] = load
            chances, spent = (
                model.transition[period - 1, paths[row, period - 1]],
                tallies[_SPENT, row],
            )
            total, possible = 0.0, 0
            for weather in range(states):
                total += chances[weather] * (spent + costs[weather])
                possible += chances[weather] > 0
            detour = total * _DETOURS / (model.horizon * states)
            total += detour * possible
            for weather in range(states):
                odds[weather] = chances[weather] * (spent + costs[weather]) + detour * (
                    chances[weather] > 0
                )
            draw = total * uniform(key, first + row, period)
            weather = paths[row, period] = pick(odds[:states], draw)
            tallies[_WEIGHT, row] *= chances[weather] * total / odds[weather]
            tallies[_QUEUE, row] = air_queue(model, period, weather, load)
            tallies[_SPENT, row] += air_bill(model, tallies[_QUEUE, row])


class ImportanceSampler:
    """The stream of weighted paths that a key fixes. Threads may draw from it at once."""

    def __init__(self, instance: Instance, key: int, floor: float = _FLOOR) -> None:
        model, start = instance.model, States.initial(instance).rows[0]
        arrivals = scheduled_arrivals(model)
        longest = 1 + start[AIR] + backlog(arrivals - model.capacity.min(axis=1)).max()
        places = int(np.clip(_MAX_WORK // model.transition.size, 2, _QUEUES))
        ahead = np.zeros((*model.capacity.shape, places))
        sampling = SamplingOdds(arrivals, ahead, (places - 1) / float(np.sqrt(longest)), start, 0.0)
        _fill(model, sampling)
        mean = float(ahead[0, start[WEATHER], 0])
        self._model, self._key, self._sampling = (
            model,
            key,
            sampling._replace(floor=floor * mean or 1.0),
        )

    def draw(self, first: int, count: int) -> tuple[Ints, Floats]:
        """Return `count` paths, numbered from `first`, and their weights."""
        paths = np.full((count, self._model.horizon + 1), self._sampling.start[WEATHER], np.int32)
        tallies = np.array([[1.0], [self._sampling.start[AIR]], [self._sampling.floor]]).repeat(
            count, 1
        )
        work = np.empty((_LOADS + 1, self._sampling.ahead.shape[1] + 1))
        _draw(self._model, self._sampling, self._key, first, paths, tallies, work)
        return paths, tallies[_WEIGHT]

    def nearest_chain(self) -> Floats:
        """Return a chain fitted to this sampler's paths, as [period, airport state, next]."""
        horizon, counts = self._model.horizon, _BORROWED * self._model.transition
        paths = self.draw(0, 1 + _COUNTED // horizon)[0]
        np.add.at(counts, (np.arange(horizon), paths[:, :-1], paths[:, 1:]), 1)
        return np.asarray(counts / counts.sum(axis=2, keepdims=True))
