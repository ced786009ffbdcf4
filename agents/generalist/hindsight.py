"""Advantages in hindsight: what each step's exploration cost, to first order, in its own episode.

A day has some 500 choices, and in an episode's return the effects of all their noises are mixed.
Once the weather is known, one backward pass gives the cost's slope in every release instead. It
keeps the later target rates as they were, which is exact where those are optimal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from agents.features import Choices
from ghp_env.core.costs import air_bill, air_line, ground_line, hold_limit
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, air_queue
from ghp_env.core.jit import inline_kernel, kernel
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.family import layout
from ghp_env.family.drawing import MAX_INSTANCES
from ghp_env.family.episodes import DrawnEpisodes
from ghp_env.family.layout import LONGEST
from ghp_env.family.stack import FIRST_WEATHER, Singles, Stack, model_in
from ghp_env.paths import pick, uniform
from ghp_env.spaces.rate_action import rate_entries

_WANTED, _QUEUED, _SLOPES = range(3)
_FARTHEST = 1000  # spans
_SAMPLES = 8  # paths that tell how costly an instance is
_CHEAP, _EVENNESS = 25, 0.75  # a cost in units; 1 would weigh all percentages alike


class Tape(NamedTuple):
    """A batch of episodes. The first two indices are the period and the copy."""

    rows: Ints  # up to the horizon
    holds: Ints
    forecasts: Singles
    offsets: Singles  # of the target rates from the forecast, in spans
    means: Singles  # the offsets without their noise


def new_tape(horizon: int, copies: int) -> Tape:
    def zeros(dtype: type, width: int, extra: int = 0) -> Any:
        return np.zeros((horizon + extra, copies, width), dtype)

    counts = zeros(np.int32, READY + 2 * LONGEST, 1), zeros(np.int32, LONGEST)
    return Tape(*counts, *(zeros(np.float32, n) for n in (layout.WINDOW, LONGEST, LONGEST)))


@inline_kernel
def _side(excess: float) -> float:
    """The slope of `max(0, excess)`."""
    return 0.5 if excess == 0 else 1.0 * (excess > 0)


@inline_kernel
def _replan(model: Model, tape: Tape, copy: int, span: float, work: Floats, lost: Floats) -> None:
    """Fill in what each group wanted to release, and where a queue was projected.

    `lost[period]` is what rounding took from the last choice for that arrival period. It settles
    on which side of a kink the slope is taken.
    """
    lost[:] = 0.0
    for period in range(model.horizon):
        state, forecast = tape.rows[period, copy], tape.forecasts[period, copy]
        queue = float(state[AIR])
        for group in range(min(LONGEST, model.horizon - period)):
            queue += state[READY + LONGEST + group] - forecast[group]
            wanted = span * tape.offsets[period, copy, group] - queue
            ready, arrival = state[READY + group], period + 1 + group
            leaving = ready - tape.holds[period, copy, group]
            if max(0, ready - hold_limit(model, period, group)) < wanted < ready:
                lost[arrival] = wanted - leaving
            work[_WANTED, period, group] = wanted
            work[_QUEUED, period, group] = _side(queue + leaving + lost[arrival])
            queue = max(0.0, queue + leaving)


@kernel
def _fill_unheld_costs(arrays: Any, key: int, arrivals: Floats, costs: Floats) -> None:
    stack = Stack(*arrays)
    for copy in range(len(costs)):
        model = model_in(stack, copy)
        for period in range(model.horizon + 1):
            arrivals[period] = model.exempt[period]
        for period in range(model.horizon):
            for group in range(min(LONGEST, model.horizon - period)):
                arrivals[period + 1 + group] += model.scheduled[period, group]
        for path in range(copy * _SAMPLES, (copy + 1) * _SAMPLES):
            queue, weather = 0, int(stack.sizes[copy, FIRST_WEATHER])
            for period in range(model.horizon):
                weather = pick(model.transition[period, weather], uniform(key, path, period))
                queue = air_queue(model, period + 1, weather, queue + int(arrivals[period + 1]))
                costs[copy] += air_bill(model, queue) / _SAMPLES


def instance_weights(stack: Stack, key: int) -> Floats:
    """The aim is a small gap in percent on every instance, so costly ones count less.

    Their cost is that of holding nobody, on weather of its own. Weights that followed an episode's
    weather would favour optimism.
    """
    unheld, per_flight = np.zeros(len(stack.sizes)), stack.heads[:, layout.PER_FLIGHT]
    _fill_unheld_costs(tuple(stack), key, np.zeros(stack.exempt.shape[1]), unheld)
    return per_flight / (_CHEAP + unheld * per_flight) ** _EVENNESS


@kernel
def fill_advantages(arrays: Any, tape: Tape, work: Floats, lost: Floats, out: Singles) -> None:
    """Fill `out[period, copy]`."""
    stack = Stack(*arrays)
    by_ready, by_inbound = work[_SLOPES, 0], work[_SLOPES, 1]
    for copy in range(out.shape[1]):
        model, span = model_in(stack, copy), layout.SPAN / stack.heads[copy, layout.PER_FLIGHT]
        _replan(model, tape, copy, span, work, lost)
        by_ready[:], by_inbound[:], by_air = 0.0, 0.0, 0.0
        for period in range(model.horizon - 1, -1, -1):
            state, after = tape.rows[period, copy], tape.rows[period + 1, copy]
            holds = tape.holds[period, copy]
            load = state[AIR] + state[READY + LONGEST] + state[READY] - holds[0]
            excess = load - model.capacity[period + 1, after[WEATHER]]
            queues = _side(excess + lost[period + 1])
            by_air = (by_air + air_line(model, float(after[AIR]))[0]) * queues
            by_queue = loss = 0.0  # the slope in the queue that longer groups count on
            for group in range(min(LONGEST, model.horizon - period) - 1, -1, -1):
                by_queue *= work[_QUEUED, period, group]
                landing = (by_inbound[group - 1] if group else by_air) + by_queue
                staying = by_ready[group] + ground_line(model, period, group, holds[group] + 0.0)[0]
                slope, ready, wanted = (
                    landing - staying,
                    state[READY + group],
                    work[_WANTED, period, group],
                )
                least = max(0, ready - hold_limit(model, period, group))
                by_inbound[group], by_ready[group] = landing, staying
                if wanted >= ready or (wanted <= least and least > 0):
                    by_ready[group] = landing
                elif wanted > least:
                    by_inbound[group], by_queue = staying, by_queue - slope
                if least < ready:
                    offset = tape.offsets[period, copy, group]
                    noise = span * (offset - tape.means[period, copy, group])
                    released = min(ready, max(least, wanted))
                    loss += slope * (released - min(ready, max(least, wanted - noise)))
            by_air += by_queue
            out[period, copy] = -loss


class TapedEpisodes(DrawnEpisodes):
    """The training episodes. Once a batch has ended, `advantages[period, copy]` are its own.

    They take offsets for actions. Noise on an entry itself would have huge effects near -1 and 1,
    and those few steps would drown out all others.
    """

    def __init__(self, copies: int, latest_means: Callable[[], tuple[Choices, Any]]) -> None:
        super().__init__("any", "mixed", "train", MAX_INSTANCES, copies)
        self.actions.space = spaces.Box(-_FARTHEST, _FARTHEST, (LONGEST,), np.float32)
        self._tape, self._latest_means = new_tape(self.horizon, copies), latest_means
        self.advantages = np.zeros((self.horizon, copies), np.float32)

    def _pass(self, actions: Any, rewards: Floats) -> Ints:
        tape, period, (choices, means) = self._tape, self.rows[0, PERIOD], self._latest_means()
        tape.rows[period], tape.forecasts[period] = self.rows, self._forecasts
        tape.offsets[period], tape.means[period] = actions, 0
        tape.means[period, choices.row, choices.group] = means
        tape.holds[period] = super()._pass(rate_entries(actions), rewards)
        if period + 1 == self.horizon:
            tape.rows[-1] = self.rows
            self._look_back()
        return tape.holds[period]

    def _look_back(self) -> None:
        stack = self.viewer.stack
        work = np.zeros((3, self.horizon, LONGEST)), np.zeros(self.horizon + 1)
        fill_advantages(tuple(stack), self._tape, *work, self.advantages)
        self.advantages *= instance_weights(stack, np.random.randint(2**31))
