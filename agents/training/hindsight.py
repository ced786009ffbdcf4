"""Savings in hindsight: what a higher target rate would have saved, choice by choice.

A day has some 500 choices, and in an episode's return the effects of all their noises are mixed.
Once the weather is known, one backward pass gives the cost's slope in every release instead. It
keeps the later target rates as they were, which is exact where those are optimal. The
pass reads a *tape*: the record of a batch's states, holds, forecasts and offsets.

Forward, each period takes the groups from short to long. With q the projected air queue,

    q = q + inbound - forecast                  the excess in the group's arrival period
    wanted = span * offset - q
    leaving = wanted, kept between `least`, the flights at the longest hold, and `ready`
    q = max(0, q + leaving)

`by_x` is the slope of the remaining cost in x. One more flight that leaves costs `landing`, the
slope in its arrival period plus that in q. One more that stays costs `staying`, its ground price
plus the slope in the next period's ready flights. Where `wanted` lies between its limits, a higher
offset saves `span * (staying - landing)`, and one more inbound flight makes another stay. Where it
does not, one more ready flight leaves if all do or if some are at the limit, and otherwise stays.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import air_bill, air_line, ground_line, hold_limit
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, air_queue
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.engine.rate_action import rate_entries
from ghp_env.family.episodes import DrawnEpisodes, Form
from ghp_env.frozen import layout
from ghp_env.frozen.family_generator import MAX_INSTANCES
from ghp_env.frozen.layout import LONGEST
from ghp_env.frozen.stack import FIRST_WEATHER, Singles, Stack, model_in
from ghp_env.paths import pick, uniform

FARTHEST = 1000  # spans
_SAMPLES = 8  # paths that tell how costly an instance is
_CHEAP, _EVENNESS = 8, 0.8  # a cost in units; 1 would weigh all percentages alike
_PULL, _PULLED, _LONGEST_PULL = 0.1, 0.1, 2.0  # strength, share of choices, limit in spans


class EpisodeTape(NamedTuple):
    """The record of a batch of episodes. The first two indices are the period and the copy."""

    rows: Ints  # up to the horizon
    holds: Ints
    forecasts: Singles
    offsets: Singles  # of the target rates from the forecast, in spans


def new_tape(horizon: int, copies: int) -> EpisodeTape:
    def zeros(dtype: type, width: int, extra: int = 0) -> Any:
        return np.zeros((horizon + extra, copies, width), dtype)

    counts = zeros(np.int32, READY + 2 * LONGEST, 1), zeros(np.int32, LONGEST)
    return EpisodeTape(*counts, zeros(np.float32, layout.WINDOW), zeros(np.float32, LONGEST))


class _Backward(NamedTuple):
    """The work space of one episode's backward pass."""

    wanted: Floats  # [period, group]
    is_queued: Floats  # [period, group]: the slope of q's max(0, .) after that group
    lost: Floats  # [period]: what rounding took from the last choice for that arrival period
    by_ready: Floats  # [group]
    by_inbound: Floats  # [periods ahead - 1]


def _new_backward(horizon: int) -> _Backward:
    by_choice, by_group = np.zeros((2, horizon, LONGEST)), np.zeros((2, LONGEST))
    return _Backward(by_choice[0], by_choice[1], np.zeros(horizon + 1), by_group[0], by_group[1])


@inline_kernel
def _side(excess: float) -> float:
    """Return the slope of `max(0, excess)`, taken as 0.5 at the kink."""
    return 0.5 if excess == 0 else 1.0 * (excess > 0)


@inline_kernel
def _replan(model: Model, tape: EpisodeTape, copy: int, span: float, work: _Backward) -> None:
    """Repeat the forward pass. At a kink, what was lost to rounding picks the slope's side."""
    lost = work.lost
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
            work.wanted[period, group] = wanted
            work.is_queued[period, group] = _side(queue + leaving + lost[arrival])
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
    """Return each instance's weight. The aim is a small gap in percent, so costly ones count less.

    Their cost is that of holding nobody, on weather of its own. Weights that followed an episode's
    weather would favour optimism.
    """
    unheld, per_flight = np.zeros(len(stack.sizes)), stack.heads[:, layout.PER_FLIGHT]
    _fill_unheld_costs(tuple(stack), key, np.zeros(stack.exempt.shape[1]), unheld)
    return per_flight / (_CHEAP + unheld * per_flight) ** _EVENNESS


@kernel
def _fill_savings(arrays: Any, tape: EpisodeTape, key: int, work: _Backward, out: Singles) -> None:
    """Fill `out[period, copy, group]`, which is all zeros, with the saving for each span.

    A target that releases all or none has no slope, and would drift away for good. So a few of
    those are pulled back.
    """
    stack, by_ready, by_inbound = Stack(*arrays), work.by_ready, work.by_inbound
    for copy in range(out.shape[1]):
        model, span = model_in(stack, copy), layout.SPAN / stack.heads[copy, layout.PER_FLIGHT]
        _replan(model, tape, copy, span, work)
        by_ready[:], by_inbound[:], by_air = 0.0, 0.0, 0.0
        for period in range(model.horizon - 1, -1, -1):
            state, after = tape.rows[period, copy], tape.rows[period + 1, copy]
            holds = tape.holds[period, copy]
            load = state[AIR] + state[READY + LONGEST] + state[READY] - holds[0]
            excess = load - model.capacity[period + 1, after[WEATHER]]
            queues = _side(excess + work.lost[period + 1])
            by_air = (by_air + air_line(model, float(after[AIR]))[0]) * queues
            by_queue = 0.0  # the slope in the queue that longer groups count on
            for group in range(min(LONGEST, model.horizon - period) - 1, -1, -1):
                by_queue *= work.is_queued[period, group]
                landing = (by_inbound[group - 1] if group else by_air) + by_queue
                staying = by_ready[group] + ground_line(model, period, group, holds[group] + 0.0)[0]
                slope = landing - staying
                ready, wanted = state[READY + group], work.wanted[period, group]
                least = max(0, ready - hold_limit(model, period, group))
                by_inbound[group], by_ready[group] = landing, staying
                if wanted >= ready or (wanted <= least and least > 0):
                    by_ready[group] = landing
                elif wanted > least:
                    by_inbound[group], by_queue = staying, by_queue - slope
                beyond = wanted - min(ready, max(least, wanted))
                if least < wanted < ready:
                    out[period, copy, group] = -slope * span
                elif least < ready and uniform(key, copy, period * LONGEST + group) < _PULLED:
                    farthest = _LONGEST_PULL * span
                    out[period, copy, group] = -_PULL * min(farthest, max(-farthest, beyond))
            by_air += by_queue


class TapedEpisodes(DrawnEpisodes):
    """The training episodes. Once a batch has ended, `savings` holds its savings in hindsight.

    They take offsets for actions. Noise on an entry itself would have huge effects near -1 and 1,
    and those few steps would drown out all others.
    """

    def __init__(self, copies: int) -> None:
        super().__init__("any", "mixed", "train", MAX_INSTANCES, copies, Form())
        self.action_space = spaces.Box(-FARTHEST, FARTHEST, (LONGEST,), np.float32)
        self._tape = new_tape(self.horizon, copies)
        self.savings = np.zeros_like(self._tape.offsets)

    def _pass(self, actions: Any, observations: Singles, rewards: Floats, ended: Any) -> None:
        tape, period = self._tape, self.rows[0, PERIOD]
        tape.rows[period], tape.forecasts[period] = self.rows, self._forecasts
        super()._pass(rate_entries(actions), observations, rewards, ended)
        tape.offsets[period], tape.holds[period] = actions, self.holds
        if period + 1 == self.horizon:
            tape.rows[-1] = self.rows
            self._look_back()

    def _look_back(self) -> None:
        stack, (pulls, paths) = self.stack_window.stack, np.random.randint(2**31, size=2).tolist()
        self.savings[:] = 0
        _fill_savings(tuple(stack), self._tape, pulls, _new_backward(self.horizon), self.savings)
        self.savings *= instance_weights(stack, paths)[:, None].astype(np.float32)
