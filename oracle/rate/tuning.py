"""Tune the rate rule by stochastic gradient descent on sampled paths.

Each weight on its own meets too few telling paths. So the weights move together, by broken lines
in the period and in the logarithm of the duration, and by a straight line in the airport state's
capacity. Smaller moves are made for each airport state, and only the constants move one by one.
With ground factors, each class of flights has lines in the duration of its own, beside shared ones.
"""

import math
from collections.abc import Callable

import numpy as np

from ghp_env.compiling.jit import vector_kernel
from ghp_env.compiling.lanes import LANES
from ghp_env.core.costs import dearest_prices, ground_factors
from ghp_env.core.model import Floats, Model
from ghp_env.engine.rate_action import rate_span
from ghp_env.instance import Instance
from ghp_env.paths import Stream, stream_key
from oracle.evaluation.importance_sampling import ImportanceSampler
from oracle.rate.frozen.rule import (
    FEATURES,
    GROUNDED,
    HELD_SHORTER,
    ONE,
    READY_LONGER,
    Columns,
    RateRule,
)
from oracle.rate.policy import useful_capacity, with_lateness
from oracle.rate.rollouts import add_gradient, new_rollouts, roll, rolled_costs

_BATCH = 64  # paths
_LEARNING_RATE = 0.035
_NOISE = 0.15  # releases are jittered, so that a rule stuck at none or all still learns
_STRETCH, _SPREAD = 12, 0.35  # between the lines' knots: periods, and logarithms of the duration
_NEAR, _FAR = 0.1, 0.01  # learning rates for features of a few flights, and of many
_ALONE, _BY_STATE, _POOLED = 0.5, (0.3, 0.5), 2.0  # the sizes of those three kinds of move
_BY_CLASS = 0.6, 0.6  # the sizes of the moves that classes share, and of their own
_FORGET_MEAN, _FORGET_SQUARE = 0.25, 0.02  # Adam's


@vector_kernel
def _interpolate(places: Floats, knots: Columns, points: Columns, backward: bool) -> None:
    """Add a broken line's values to `points[:, i]`, which lies at `places[i]` among the knots.

    With `backward`, instead move the points' slopes onto the knots, and clear them.
    """
    for outer in range(len(points)):
        for index, place in enumerate(places):
            below, above = knots[outer, int(place)], knots[outer, int(place) + 1]
            point, share = points[outer, index], np.float32(place - int(place))
            if backward:
                for entry in range(len(point)):
                    below[entry] += point[entry] - share * point[entry]
                    above[entry] += share * point[entry]
                    point[entry] = 0
            else:
                for entry in range(len(point)):
                    point[entry] += below[entry] + share * (above[entry] - below[entry])


class _Adam:
    """The Adam optimiser, which turns slopes into moves of about the size 1."""

    def __init__(self) -> None:
        self._mean: Columns = np.zeros(1, np.float32)
        self._square = self._mean
        self._steps = 0

    def __call__(self, slopes: Columns) -> Columns:
        self._steps += 1
        # The tiny terms keep idle entries out of the slow, denormal range.
        self._mean = self._mean + _FORGET_MEAN * (slopes + 1e-25 - self._mean)
        self._square = self._square + _FORGET_SQUARE * (slopes**2 + 1e-12 - self._square)
        filled = [1 - (1 - share) ** self._steps for share in (_FORGET_MEAN, _FORGET_SQUARE)]
        return self._mean * (-math.sqrt(filled[1]) / filled[0]) / np.sqrt(self._square)


class _KnotMoves:
    """An optimiser for slopes [time knot, airport state, ...], by state and pooled over them."""

    def __init__(self, model: Model) -> None:
        capacity = model.capacity.mean(axis=0)
        high = (capacity - capacity.min()) / (np.ptp(capacity) or 1.0)
        self._in_capacity = np.column_stack((high, 1 - high)).astype(np.float32)  # [state, end]
        self._levels = [_Adam() for _ in range(4)]

    def __call__(self, slopes: Columns) -> Columns:
        by_knot, all_day, pooled_by_knot, pooled_all_day = self._levels
        own = slopes.reshape(*slopes.shape[:2], -1)
        pooled = self._in_capacity.T @ own
        moves = _BY_STATE[0] * by_knot(own) + _BY_STATE[1] * all_day(own.sum(axis=0))
        pooled_moves = pooled_by_knot(pooled) + pooled_all_day(pooled.sum(axis=0))
        moves += self._in_capacity @ (_POOLED * pooled_moves)
        return np.asarray(moves.reshape(slopes.shape))


class _Descent:
    def __init__(self, rule: RateRule, model: Model, flights: float) -> None:
        places = np.log(model.durations / model.durations[0]) / _SPREAD
        factors, classes = np.unique(ground_factors(model), return_inverse=True)
        self._classes, self._knots = len(factors), 2 + int(places[-1])
        self._in_duration = places + classes * self._knots
        self._weights, self.gradient = rule.weights, np.zeros_like(rule.weights)
        self._in_time = np.arange(len(rule.weights)) * rule.stride / max(_STRETCH, rule.stride)
        self._one_by_one, self._by_class, self._shared = _Adam(), *map(_KnotMoves, [model] * 2)
        self._rates = np.full(FEATURES, _NEAR, np.float32)
        self._rates[[HELD_SHORTER, READY_LONGER, GROUNDED, GROUNDED + 1]] = _FAR
        self._rates[ONE] = flights

    def step(self, rate: float) -> None:
        """Move the weights against `gradient`, and clear it."""
        periods, states, groups, _ = self._weights.shape
        times, durations = 2 + int(self._in_time[-1]), self._classes * self._knots
        rates = rate * self._rates
        self._weights[..., ONE] += _ALONE * rates[ONE] * self._one_by_one(self.gradient[..., ONE])

        by_time = np.zeros((times * states, groups, FEATURES), np.float32)
        flat = by_time.reshape(1, times, -1)
        slopes = np.zeros((times * states, durations, FEATURES), np.float32)
        _interpolate(self._in_time, flat, self.gradient.reshape(1, periods, -1), True)
        _interpolate(self._in_duration, slopes, by_time, True)
        by_class = slopes.reshape(times, states, self._classes, -1)
        moves = self._shared(by_class.sum(axis=2, keepdims=True))
        if self._classes > 1:
            moves = _BY_CLASS[0] * moves + _BY_CLASS[1] * self._by_class(by_class)
        moves = rates * moves.reshape(slopes.shape)
        _interpolate(self._in_duration, moves, by_time, False)
        _interpolate(self._in_time, flat, self._weights.reshape(1, periods, -1), False)


def choose_lateness(instance: Instance, rule: RateRule, seed: int) -> RateRule:
    """Return the rule at its best `lateness`. At 1, tuning stalls if few waits reach the limit."""
    model = instance.model
    if not rule.forced.any():
        return rule
    sampler = ImportanceSampler(instance, stream_key(seed, Stream.TUNING))
    paths, shares = sampler.draw(0, 1 + 2**14 // model.horizon)

    def cost(other: RateRule) -> float:
        return float(shares @ rolled_costs(instance, other, paths)) * (1 - 0.05 * other.lateness)

    return min((with_lateness(model, rule, share) for share in (1.0, 0.5, 0.0)), key=cost)


def tune(
    instance: Instance,
    start: RateRule,
    seed: int,
    share_done: Callable[[int], float],
    attempt: int = 0,
) -> RateRule:
    """Improve a rule until `share_done(steps taken)` reaches 1. The steps shrink as it nears 1."""
    model, key = instance.model, stream_key(seed, Stream.TUNING)
    if not len(model.durations):
        return start
    rule = start._replace(weights=start.weights.astype(np.float32))
    useful = useful_capacity(model, rule.ceiling)
    flights = math.sqrt(rate_span(useful))  # a change that matters
    descent, space = _Descent(rule, useful, flights), new_rollouts(instance, np.float32)
    sampler, random = ImportanceSampler(instance, key), np.random.default_rng([key, attempt])
    batches, step = max(1, min(_BATCH, 2**15 // model.horizon) // LANES), 0
    # Single precision has no room for extreme prices, so the dearest is scaled to 1.
    scales, costs = np.array([[1 / (sum(dearest_prices(model)) or 1)], [1]]), np.empty(LANES)
    while (done := share_done(step)) < 1:
        paths, shares = sampler.draw(attempt * 2**40 + step * batches * LANES, batches * LANES)
        noise = _NOISE * flights * (1.05 - done)
        jitters = random.uniform(-noise, noise, (batches, len(model.durations), LANES))
        # Paths of like weight are alike, and a batch of calm ones is quick.
        alike = np.argsort(shares).reshape(batches, LANES)
        for batch, jitter in zip(alike, jitters.astype(np.float32), strict=True):
            roll(model, rule, paths[batch], jitter, costs, space)
            scaled = (scales * shares[batch]).astype(np.float32)
            add_gradient(model, rule, jitter, scaled, descent.gradient, space)
        descent.step(_LEARNING_RATE * (1 - done))
        step += 1
    return rule._replace(weights=rule.weights.astype(np.float64))
