"""The observation and the action that all instances share. `family/env.py` specifies both."""

from typing import Any

import numpy as np

from ghp_env.compiling.jit import fused_kernel, inline_kernel, kernel
from ghp_env.compiling.lanes import (
    LANES,
    larger,
    largest,
    load,
    load_counts,
    minus,
    plus,
    prefetch,
    smaller,
    store,
    times,
)
from ghp_env.compiling.threads import Part
from ghp_env.core.costs import NO_LIMIT, cap
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER
from ghp_env.core.model import Ints
from ghp_env.engine.rate_action import fill_to_targets
from ghp_env.frozen import layout
from ghp_env.frozen.layout import BEYOND, BLOCK, BLOCKS, HEAD, LINES, MOST
from ghp_env.frozen.stack import HORIZON, MAX_HOLD, Singles, Stack, model_in

_UNLIMITED = 2**30


@inline_kernel
def _in_units(flights: Any, per_flight: float) -> Any:
    return smaller(flights * per_flight, MOST)


@inline_kernel
def _show_ready(
    stack: Stack, slot: int, state: Ints, may_stay: Ints, forced: Singles, lines: Singles
) -> None:
    """Fill the lines of the ready flights, and add those that may stay to `forced`.

    The flights that may stay are a group's newest. So, going back through the schedule, those that
    have waited w periods are

        due[w] = min(may_stay - due[0] - ... - due[w - 1], scheduled w periods ago).

    They arrive by `duration + max_hold - w` periods from now at the latest, and the oldest has
    waited the last w with any left. Each lane is one duration.
    """
    model, period, groups = model_in(stack, slot), state[PERIOD], len(may_stay)
    window, due_before, now = groups + BEYOND, stack.due_before[slot], model.past + period
    waiting, must_go = lines[layout.WAITING], lines[layout.MUST_GO]
    longest_wait, per_flight = (
        lines[layout.WAITED],
        stack.heads[slot, layout.PER_FLIGHT],
    )
    limit = model.max_hold if model.max_hold < model.horizon + model.past else _UNLIMITED
    may_stay[:] = NO_LIMIT
    cap(model, state, may_stay)
    for first in range(0, groups, LANES):
        left = load_counts(may_stay, first)
        store(waiting, first, _in_units(left, per_flight))
        store(must_go, first, _in_units(load_counts(state, READY + first) - left, per_flight))
        waited, scheduled_by = left * 0, load_counts(due_before, (now + 1) * groups + first)
        for wait in range(min(now + 1, limit)):
            scheduled_before = load_counts(due_before, (now - wait) * groups + first)
            due, latest = smaller(left, scheduled_by - scheduled_before), first + limit - wait
            if latest < window:
                store(forced, latest, load(forced, latest) + due)
            left, scheduled_by = left - due, scheduled_before
            if largest(left) == 0 or (wait >= layout.LONGEST_WAIT and limit == _UNLIMITED):
                break
            waited += smaller(left, 1)
        store(longest_wait, first, smaller(waited * (1 / layout.LONGEST_WAIT), 1))
    for ahead in range(model.horizon - period, groups):  # these would arrive after the horizon
        waiting[ahead] = must_go[ahead] = longest_wait[ahead] = 0


@inline_kernel
def _show_arrivals(stack: Stack, slot: int, state: Ints, forced: Singles, lines: Singles) -> None:
    """Fill the lines of the certain arrivals, of those not ready yet, and of the forced ones.

    A flight that is not ready is forced `max_hold` periods after its scheduled arrival.
    """
    period, groups, sizes = state[PERIOD], len(stack.durations), stack.sizes[slot]
    window, per_flight = groups + BEYOND, stack.heads[slot, layout.PER_FLIGHT]
    certain, not_ready = lines[layout.INBOUND], lines[layout.TO_COME]
    last_chance, to_come = lines[layout.FORCED], stack.to_come[slot, period]
    last = window - LANES  # the window is not a multiple of the lanes, so its last block overlaps
    exempt = load_counts(stack.exempt[slot], period + 1 + last)
    store(certain, last, _in_units(exempt, per_flight))
    for ahead in range(0, groups, LANES):
        store(certain, ahead, _in_units(load_counts(state, READY + groups + ahead), per_flight))
    if sizes[MAX_HOLD] < sizes[HORIZON]:
        for ahead in range(sizes[MAX_HOLD], window, LANES):
            store(forced, ahead, load(forced, ahead) + load(to_come, ahead - sizes[MAX_HOLD]))
    for ahead in range(0, window, LANES):
        at = min(ahead, last)
        store(last_chance, at, _in_units(load(forced, at), per_flight))
        store(not_ready, at, _in_units(load(to_come, at), per_flight))
    for ahead in range(sizes[HORIZON] - period, window):
        last_chance[ahead] = 0


@fused_kernel
def _forecast(transition: Singles, period: int, weather: int, chances: Singles) -> None:
    """Fill `chances[airport state, periods ahead - 1]`. Past the horizon, nothing changes."""
    states, window = chances.shape
    known, first = min(window, len(transition) - period), np.uint64(period)
    for state in range(states):
        chances[state, 0] = transition[period, weather, state] if known else state == weather
    if states == 4:  # the usual size, kept in registers
        a, b, c, d = chances[0, 0], chances[1, 0], chances[2, 0], chances[3, 0]
        m = transition.reshape(-1, 4, 4)
        for ahead in range(np.uint64(1), np.uint64(known)):
            t = first + ahead
            a, b, c, d = (
                (a * m[t, 0, 0] + b * m[t, 1, 0]) + (c * m[t, 2, 0] + d * m[t, 3, 0]),
                (a * m[t, 0, 1] + b * m[t, 1, 1]) + (c * m[t, 2, 1] + d * m[t, 3, 1]),
                (a * m[t, 0, 2] + b * m[t, 1, 2]) + (c * m[t, 2, 2] + d * m[t, 3, 2]),
                (a * m[t, 0, 3] + b * m[t, 1, 3]) + (c * m[t, 2, 3] + d * m[t, 3, 3]),
            )
            chances[0, ahead], chances[1, ahead], chances[2, ahead], chances[3, ahead] = a, b, c, d
    else:
        for step in range(1, known):
            for state in range(states):
                total = 0.0
                for one in range(states):
                    total += chances[one, step - 1] * transition[period + step, one, state]
                chances[state, step] = total
    for step in range(max(1, known), window):
        for state in range(states):
            chances[state, step] = chances[state, step - 1]


@inline_kernel
def _show_capacity(
    levels: Singles, period: int, chances: Singles, unit: float, forecast: Singles, out: Singles
) -> None:
    """Fill `out` with the capacity's mean by tercile, and `forecast` with its mean in flights."""
    states, window = chances.shape
    for ahead in range(0, window, LANES):
        at = min(ahead, window - LANES)
        upper = load(levels, (states - 1) * levels.shape[1] + period + 1 + at)
        low = middle = high = thirds = times(upper, 0)
        # A state adds its step in capacity to the share of each third that lies at or above it.
        for state in range(states - 1, 0, -1):
            lower = load(levels, (state - 1) * levels.shape[1] + period + 1 + at)
            thirds = plus(thirds, times(load(chances, state * window + at), 3))
            step, upper = minus(upper, lower), lower
            high = plus(high, times(step, smaller(thirds, 1)))
            middle = plus(middle, times(step, smaller(larger(minus(thirds, 1), 0), 1)))
            low = plus(low, times(step, larger(minus(thirds, 2), 0)))
        low, middle, high = plus(low, upper), plus(middle, upper), plus(high, upper)
        store(out, HEAD + layout.LOW * window + at, low)
        store(out, HEAD + layout.MIDDLE * window + at, middle)
        store(out, HEAD + layout.HIGH * window + at, high)
        store(forecast, at, times(plus(plus(low, middle), high), unit / 3))


@inline_kernel
def _show_head(stack: Stack, slot: int, state: Ints, chances: Singles, out: Singles) -> None:
    period, weather, levels = state[PERIOD], state[WEATHER], stack.levels[slot]
    store(out, 0, load(stack.heads[slot], 0))
    store(out, HEAD - LANES, load(stack.heads[slot], HEAD - LANES))
    out[layout.TIME_LEFT] = min(MOST, (stack.sizes[slot, HORIZON] - period) / layout.HUNDRED)
    out[layout.QUEUE] = min(MOST, state[AIR] * out[layout.PER_FLIGHT])
    out[layout.NOW] = levels[weather, period]
    out[layout.WORST], out[layout.BEST] = levels[0, period], levels[-1, period]
    for entry, after in enumerate(layout.LASTING_AFTER):
        out[layout.LASTING + entry] = chances[weather, after - 1]
    for block in range(BLOCKS):
        start = period + 1 + chances.shape[1] + block * BLOCK
        out[layout.FAR_DEMAND + block] = stack.demand[slot, start]


@inline_kernel
def _fetch(stack: Stack, slot: int, period: int) -> None:
    """Prefetch a slot's arrays. They lie far from the last slot's, so waiting would dominate."""
    window, levels = stack.to_come.shape[2], stack.levels[slot]
    for later in range(8):
        prefetch(stack.transition[slot], (period + later) * LANES)
    for ahead in range(0, window + LANES, LANES):
        for state in range(len(levels)):
            prefetch(levels, state * levels.shape[1] + period + ahead)
        prefetch(stack.to_come[slot], period * window + ahead)
        prefetch(stack.demand[slot], period + window + ahead)
    for place in range(-4 * LANES, 4 * LANES, LANES):
        prefetch(stack.due_before[slot], period * len(stack.durations) + place)
    prefetch(stack.exempt[slot], period + window)


@kernel
def observe(
    arrays: Any, part: Part, rows: Ints, scratch: Any, forecasts: Singles, out: Singles
) -> None:
    """Fill `out` with observations and `forecasts` with mean capacities. One slot may serve all."""
    stack, (may_stay, forced, chances) = Stack(*arrays), scratch
    for row in range(*part):
        slot, state, shown = min(row, len(stack.sizes) - 1), rows[row], out[row]
        if slot + 1 < len(stack.sizes):
            _fetch(stack, slot + 1, rows[row + 1, PERIOD])
        for entry in range(HEAD, HEAD + layout.LOW * chances.shape[1], LANES):
            store(shown, entry, 0)
        for entry in range(0, chances.shape[1], LANES):
            store(forced, entry, 0)
        lines = shown[HEAD:].reshape(LINES, chances.shape[1])
        _forecast(stack.transition[slot], state[PERIOD], state[WEATHER], chances)
        _show_ready(stack, slot, state, may_stay, forced, lines)
        _show_arrivals(stack, slot, state, forced, lines)
        _show_head(stack, slot, state, chances, shown)
        unit = 1 / shown[layout.PER_FLIGHT]
        _show_capacity(stack.levels[slot], state[PERIOD], chances, unit, forecasts[row], shown)


@kernel
def read_actions(
    arrays: Any, part: Part, rows: Ints, forecasts: Singles, actions: Singles, holds: Ints
) -> None:
    stack = Stack(*arrays)
    for row in range(*part):
        slot = min(row, len(stack.sizes) - 1)
        if slot + 2 < len(stack.sizes):
            prefetch(stack.due_before[slot + 2], (rows[row, PERIOD] + 1) * len(stack.durations))
        span = layout.SPAN / stack.heads[slot, layout.PER_FLIGHT]
        fill_to_targets(
            model_in(stack, slot), forecasts[row], span, rows[row], actions[row], holds[row]
        )


class StackWindow:
    """The family's observations and actions, for states in the layout of a stack."""

    def __init__(self, stack: Stack) -> None:
        self.stack, self.groups = stack, len(stack.durations)
        self.window = self.groups + BEYOND

    def scratch(self) -> tuple[Ints, Singles, Singles]:
        """Return scratch arrays for `observe`, for one thread."""
        chances = np.empty((self.stack.capacity.shape[2], self.window), np.float32)
        return np.empty(self.groups, np.int32), np.zeros(self.window + LANES, np.float32), chances

    def look(self, rows: Ints) -> tuple[Singles, Singles]:
        """Return the observations, and the forecasts that `holds` needs."""
        forecasts = np.empty((len(rows), self.window), np.float32)
        shown = np.empty((len(rows), HEAD + LINES * self.window), np.float32)
        # Plain tuples cross into compiled code faster than named ones.
        observe(tuple(self.stack), (0, len(rows)), rows, self.scratch(), forecasts, shown)
        return shown, forecasts

    def holds(self, rows: Ints, forecasts: Singles, actions: Singles) -> Ints:
        holds = np.empty((len(rows), self.groups), np.int32)
        read_actions(tuple(self.stack), (0, len(rows)), rows, forecasts, actions, holds)
        return holds
