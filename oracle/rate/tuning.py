"""Tune the rate rule by stochastic gradient descent on sampled paths."""

import math
from collections.abc import Callable

import numpy as np

from ghp_env.core.costs import cost_scale
from ghp_env.core.dynamics import initial_state
from ghp_env.core.jit import vector_kernel
from ghp_env.core.model import Floats
from ghp_env.instance import Instance
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.spaces.rate_action import rate_span
from oracle.rate.rule import (
    FEATURES,
    HELD_SHORTER,
    ONE,
    READY_LONGER,
    RateRule,
    add_gradient,
    new_tape,
)

_BATCH = 32  # paths
_LEARNING_RATE = 0.025
_NOISE = 0.15
_STRETCH = 6  # periods


@vector_kernel
def _adam_move(gradient: Floats, mean: Floats, square: Floats, step: int, move: Floats) -> None:
    unbias = math.sqrt(1 - 0.995**step) / (1 - 0.9**step)
    for entry in range(len(gradient)):
        # The tiny terms keep idle entries out of the slow, denormal range.
        mean[entry] += 0.1 * (gradient[entry] + 1e-100 - mean[entry])
        square[entry] += 0.005 * (gradient[entry] ** 2 + 1e-20 - square[entry])
        move[entry] = unbias * mean[entry] / math.sqrt(square[entry])


class _Adam:
    def __init__(self, size: int) -> None:
        self._mean, self._square = np.zeros((2, size))
        self._steps = 0

    def move(self, gradient: Floats) -> Floats:
        self._steps += 1
        move = np.empty(gradient.size)
        _adam_move(gradient.ravel(), self._mean, self._square, self._steps, move)
        return move.reshape(gradient.shape)


def tune(
    instance: Instance, start: RateRule, seed: int, share_done: Callable[[int], float]
) -> RateRule:
    """Improve a rule until `share_done(steps taken)` reaches 1. The steps shrink as it nears 1.

    Weights move at three levels at once: over the whole horizon, over stretches of a few periods,
    and (the constant alone) period by period. The coarse levels learn from more data.
    """
    model, key = instance.model, stream_key(seed, Stream.TUNING)
    weights = start.weights.copy()
    rule, stretch_starts = start._replace(weights=weights), np.arange(0, len(weights), _STRETCH)
    first = initial_state(model, instance.capacity.initial_state).astype(np.float64)
    space = np.tile(first, (model.horizon + 1, 1)), np.zeros((4, len(first))), new_tape(model)
    whole, by_stretch = _Adam(weights[0].size), _Adam(weights[stretch_starts].size)
    by_period = _Adam(weights[..., ONE].size)
    flights = math.sqrt(rate_span(model))  # a change in a release that matters
    scale = np.full(FEATURES, 0.1)
    scale[ONE], scale[[HELD_SHORTER, READY_LONGER]] = flights, 0.02
    batch, step = max(1, min(_BATCH, 2**17 // model.horizon)), 0
    while (done := share_done(step)) < 1:
        paths, gradient = draw_paths(instance, key, step * batch, batch), np.zeros_like(weights)
        add_gradient(model, rule, paths, step, _NOISE * flights * (1.05 - done), *space, gradient)
        gradient /= cost_scale(model)
        rate = _LEARNING_RATE * (1 - done) * scale
        stretches = np.add.reduceat(gradient, stretch_starts)
        move = rate * (whole.move(stretches.sum(axis=0)) + by_stretch.move(stretches))
        weights -= np.repeat(move, _STRETCH, axis=0)[: len(weights)]
        weights[..., ONE] -= rate[ONE] * by_period.move(gradient[..., ONE])
        step += 1
    return rule
