"""Tune the rate rule by stochastic gradient descent on sampled paths."""

import math
from collections.abc import Callable

import numpy as np

from ghp_env.compiling.jit import vector_kernel
from ghp_env.core.dynamics import initial_state
from ghp_env.core.model import Floats
from ghp_env.engine.rate_action import rate_span
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from oracle.rate.policy import useful_capacity, with_lateness
from oracle.rate.rule import (
    FEATURES,
    HELD_SHORTER,
    ONE,
    READY_LONGER,
    RateRule,
    add_gradient,
    gradient_space,
)

_BATCH = 32  # paths
_LEARNING_RATE = 0.025
_NOISE = 0.2
_STRETCH = 6  # periods
_NEAR, _FAR = 0.1, 0.02  # learning rates for features of a few flights, and of many
_MEAN, _SQUARE = range(2)


@vector_kernel
def _adam(slopes: Floats, moments: Floats, rates: Floats, rate: float, moves: Floats) -> None:
    mean, square = moments[_MEAN], moments[_SQUARE]
    for entry in range(len(slopes)):
        # The tiny terms keep idle entries out of the slow, denormal range.
        mean[entry] += 0.1 * (slopes[entry] + 1e-100 - mean[entry])
        square[entry] += 0.005 * (slopes[entry] ** 2 + 1e-20 - square[entry])
        moves[entry] = rate * rates[entry] * mean[entry] / math.sqrt(square[entry])


@vector_kernel
def _descend(
    weights: Floats,
    gradient: Floats,
    rates: Floats,
    rate: float,
    coarse: Floats,
    fine: Floats,
    work: Floats,
) -> None:
    """A step of Adam at each level, on weights laid out as [period, rest]. Clears `gradient`."""
    sums, moves, shared = work[0], work[1], work[2]
    constants = len(rates) // FEATURES
    sums[:] = 0.0
    for period in range(len(gradient)):
        for entry in range(len(sums)):
            sums[entry] += gradient[period, entry]
    _adam(sums, coarse[-1], rates, rate, shared)
    for first in range(0, len(weights), _STRETCH):
        last = min(first + _STRETCH, len(weights))
        sums[:] = 0.0
        for period in range(first, last):
            for entry in range(len(sums)):
                sums[entry] += gradient[period, entry]
        _adam(sums, coarse[first // _STRETCH], rates, rate, moves)
        for period in range(first, last):
            for entry in range(len(sums)):
                weights[period, entry] -= moves[entry] + shared[entry]
    for period in range(len(weights)):
        for entry in range(constants):
            sums[entry] = gradient[period, ONE + FEATURES * entry]
        _adam(sums[:constants], fine[period], work[3], rate * rates[ONE], moves)
        for entry in range(constants):
            weights[period, ONE + FEATURES * entry] -= moves[entry]
        gradient[period] = 0.0


def choose_lateness(instance: Instance, rule: RateRule, seed: int) -> RateRule:
    """On a quiet day few flights reach the longest hold. Expecting all to, tuning gets stuck."""
    model = instance.model
    if not rule.forced.any():
        return rule
    paths = draw_paths(instance, stream_key(seed, Stream.TUNING), 0, 1 + 2**14 // model.horizon)
    first = initial_state(model, instance.capacity.initial_state)
    space = *gradient_space(model, first), np.zeros_like(rule.weights)

    def cost(other: RateRule) -> float:
        return add_gradient(model, other, paths, 0, 0.0, *space) * (1 - 0.05 * other.lateness)

    return min((with_lateness(model, rule, share) for share in (1.0, 0.5, 0.0)), key=cost)


def tune(
    instance: Instance,
    start: RateRule,
    seed: int,
    share_done: Callable[[int], float],
    attempt: int = 0,
) -> RateRule:
    """Improve a rule until `share_done(steps taken)` reaches 1. The steps shrink as it nears 1.

    Weights move at three levels at once: over the whole horizon, over stretches of a few periods,
    and (the constant alone) period by period. The coarse levels learn from more data.
    """
    model, key = instance.model, stream_key(seed, Stream.TUNING)
    rule, gradient = start._replace(weights=start.weights.copy()), np.zeros_like(start.weights)
    periods, size = len(gradient), gradient[0].size
    flat = rule.weights.reshape(periods, size), gradient.reshape(periods, size)
    space = gradient_space(model, initial_state(model, instance.capacity.initial_state))
    coarse, fine = (
        np.zeros((2 + periods // _STRETCH, 2, size)),
        np.zeros((periods, 2, size // FEATURES)),
    )
    flights = math.sqrt(
        rate_span(useful_capacity(model, rule.ceiling))
    )  # a change in a release that matters
    scale = np.full(FEATURES, _NEAR)
    scale[ONE], scale[[HELD_SHORTER, READY_LONGER]] = flights, _FAR
    rates, work = np.tile(_LEARNING_RATE * scale, size // FEATURES), np.ones((4, size))
    batch, step = max(1, min(_BATCH, 2**15 // model.horizon)), 0
    while (done := share_done(step)) < 1:
        paths = draw_paths(instance, key, attempt * 2**40 + step * batch, batch)
        add_gradient(model, rule, paths, step, _NOISE * flights * (1.05 - done), *space, gradient)
        step += 1
        unbias = math.sqrt(1 - 0.995**step) / (1 - 0.9**step)
        _descend(*flat, rates, unbias * (1 - done), coarse, fine, work)
    return rule
