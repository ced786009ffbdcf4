"""The `compact` observation and the `profile` action. `family/env.py` specifies both.

Both follow from the full observation alone. A period's *room* is the excess that flights forced out
by the longest hold add to it. Saved agents depend on every detail: a change needs a new version.
"""

import numpy as np
from gymnasium import spaces

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import LANES, get_row, set_row
from ghp_env.engine.rate_action import rate_entry
from ghp_env.frozen import layout
from ghp_env.frozen.layout import HEAD, LINES, LONGEST
from ghp_env.frozen.stack import Singles

KNOTS = (1, 6, 13, 25)  # durations
REACHES = (0.4, 0.25, 0.35, 0.5)  # units: how far an entry of 1 moves the target at its knot
ACTION_SIZE = len(KNOTS) + 1
_OF_THE_HEAD = 14
SIZE = len(KNOTS) * LANES + _OF_THE_HEAD
_MOST = 10

# What is shown of an arrival period. Three lanes are for a low, the expected and a high capacity.
_SURE, _ALL, _OVERFLOW, _FORCED, _SPREAD, _WAITING, _LASTS, _PEAK = 0, 1, 4, 7, 9, 11, 12, 14
# The bounds of the space are the same on both sides, so only these show a normaliser's work.
NEVER_NEGATIVE = [
    *(knot * LANES + lane for knot in range(len(KNOTS)) for lane in range(_SPREAD, _PEAK)),
    *(len(KNOTS) * LANES + entry for entry in (2, 4, 5, 6, 7)),
]
_FAR_BELOW = -3.0  # units: the least overflow that is shown
_FADING = 0.1  # units a period, by which a later overflow counts less

# [knot, duration - 1]: straight lines between the knots, and level beyond the last.
_HATS = np.array([np.interp(1 + np.arange(LONGEST), KNOTS, row) for row in np.eye(len(KNOTS))])
_EDGES = (0, *KNOTS, LONGEST)  # a knot has no effect beyond its neighbours
_MEANS = (_HATS / _HATS.sum(axis=1, keepdims=True)).astype(np.float32)
_OFFSETS = (_HATS * np.interp(1 + np.arange(LONGEST), KNOTS, REACHES)).astype(np.float32)


def observation_space() -> spaces.Box:
    return spaces.Box(-_MOST, _MOST, (SIZE,), np.float32)


def action_space() -> spaces.Box:
    return spaces.Box(-1, 1, (ACTION_SIZE,), np.float32)


@inline_kernel
def _project(head: Singles, lines: Singles, periods: int, out: Singles, room: Singles) -> None:
    """Fill `out` and `room` by period. An *excess* is arrivals and queue, less the capacity."""
    sure = low = mean = high = forced = forced_low = float(head[layout.QUEUE])
    may_wait, limited = 0.0, head[layout.LIMIT] > 0
    for ahead in range(periods):
        line, row = lines[:, ahead], out[ahead]
        due, waiting = line[layout.INBOUND] + line[layout.MUST_GO], line[layout.WAITING]
        movable, last = waiting + line[layout.TO_COME], line[layout.FORCED]
        expected = (line[layout.LOW] + line[layout.MIDDLE] + line[layout.HIGH]) * (1 / 3)
        sure, forced = sure + (due - expected), forced + (due + last - expected)
        leaving = min(waiting, max(0.0, -sure))  # under the action 0
        forced_low += due + (last if limited else leaving) - line[layout.LOW]
        low, high = (
            low + (due + movable - line[layout.LOW]),
            high + (due + movable - line[layout.HIGH]),
        )
        mean, may_wait = mean + (due + movable - expected), may_wait + (movable - last)
        row[_SURE], row[_WAITING] = 2 * (sure + waiting), 4 * waiting
        for lane, excess in enumerate((low, mean, high)):
            row[_ALL + lane] = excess
            row[_OVERFLOW + lane] = max(_FAR_BELOW, excess - may_wait) if limited else _FAR_BELOW
        row[_FORCED], row[_FORCED + 1] = forced_low, forced if limited else sure
        row[_SPREAD] = 6 * (expected - line[layout.LOW])
        row[_SPREAD + 1] = 6 * (line[layout.HIGH] - expected)
        room[ahead] = max(0.0, forced - sure)
        sure, forced, forced_low = max(0.0, sure + leaving), max(0.0, forced), max(0.0, forced_low)
        low, mean, high = max(0.0, low), max(0.0, mean), max(0.0, high)


@inline_kernel
def _busy(excess: float) -> float:
    """Return from 0 to 1 whether a queue is left, with a soft edge."""
    return min(1.0, max(0.0, 1.5 * excess + 0.5))


@inline_kernel
def _look_back(periods: int, out: Singles) -> None:
    """Fill in how long the schedule's queue lasts after each period, and its peak overflow."""
    lasts = lasts_high = 0.0
    peak_low = peak = _FAR_BELOW
    for ahead in range(periods - 1, -1, -1):
        row = out[ahead]
        peak_low = max(row[_OVERFLOW], peak_low - _FADING)
        peak = max(row[_OVERFLOW + 1], peak - _FADING)
        row[_LASTS], row[_LASTS + 1] = lasts / 8, lasts_high / 8
        row[_PEAK], row[_PEAK + 1] = peak_low, peak
        lasts = (lasts + 1) * _busy(row[_ALL + 1])
        lasts_high = (lasts_high + 1) * _busy(row[_ALL + 2])


@inline_kernel
def _show_head(head: Singles, out: Singles) -> None:
    """Fill `out` with figures from the full observation's head, rescaled to lie around 0."""
    now, price = head[layout.NOW], head[layout.GROUND_PRICES]
    out[0], out[1] = 4 * min(0.5, head[layout.TIME_LEFT]) - 1, 8 * head[layout.PER_FLIGHT] - 1
    out[2], out[3] = 2 * head[layout.QUEUE], 3 * (now - 1)
    out[4], out[5] = 5 * (now - head[layout.WORST]), 5 * (head[layout.BEST] - now)
    out[6], out[7] = 3 * head[layout.LIMIT], head[layout.NOTICE_SHOWN]
    out[8], out[9] = 4 * head[layout.LASTING] - 3, 4 * head[layout.LASTING + 1] - 2
    out[10], out[11] = 8 * (price - 0.25), 6 * (head[layout.GROUND_PRICES + 2] - price)
    out[12] = 6 * (head[layout.AIR_PRICES + 1] - price)
    out[13] = 2 * (head[layout.FAR_DEMAND] - head[layout.BEST])


@kernel
def _summarise(
    whole: Singles, means: Singles, ahead: Singles, rooms: Singles, out: Singles
) -> None:
    window = len(ahead)
    for row in range(len(whole)):
        head, shown = whole[row], out[row]
        periods = min(window, round(head[layout.TIME_LEFT] * layout.HUNDRED))
        for later in range(periods, window):
            set_row(ahead, later, 0)
        _project(head, head[HEAD:].reshape(LINES, window), periods, ahead, rooms[row])
        _look_back(periods, ahead)
        for knot in range(len(means)):
            mean = get_row(ahead, 0) * 0
            for later in range(_EDGES[knot], _EDGES[knot + 2]):
                mean += get_row(ahead, later) * means[knot, later]
            set_row(shown, knot, mean)
        _show_head(head, shown[len(means) * LANES :])
        for entry in range(SIZE):
            squashed = shown[entry] / np.sqrt(np.float32(1) + abs(shown[entry]))
            shown[entry] = min(np.float32(_MOST), max(np.float32(-_MOST), squashed))


def summarise(whole: Singles) -> tuple[Singles, Singles]:
    """Return the compact observations and each period's room, in units. Any window width works."""
    window = (whole.shape[1] - HEAD) // LINES
    shown, rooms = (
        np.empty((len(whole), SIZE), np.float32),
        np.zeros((len(whole), window), np.float32),
    )
    _summarise(whole, _MEANS, np.empty((window, LANES), np.float32), rooms, shown)
    return shown, rooms


@kernel
def _spread(profiles: Singles, offsets: Singles, rooms: Singles, entries: Singles) -> None:
    for row in range(len(entries)):
        for group in range(entries.shape[1]):
            offset = -profiles[row, len(KNOTS)] * rooms[row, group]
            for knot in range(len(KNOTS)):
                offset += profiles[row, knot] * offsets[knot, min(group, LONGEST - 1)]
            entries[row, group] = rate_entry(offset / layout.SPAN)


def rate_actions(profiles: Singles, rooms: Singles) -> Singles:
    """Return the `rate` entries that checked profiles mean, for each duration in `rooms`."""
    entries = np.empty((len(rooms), rooms.shape[1] - layout.BEYOND), np.float32)
    _spread(profiles, _OFFSETS, rooms, entries)
    return entries
