"""What the generalist reads. All of it follows from the family's observation.

Three *loads* are projected into air queues: the arrivals that are sure, those and the flights that
will be forced out, and all of the schedule. Each meets five *outlooks*: the low, middle and high
capacity forecast, and the worst and the present capacity, lasting.
Saved weights depend on every detail, so a change needs a new version of the features.
"""

import numpy as np

from agents.specialist.features import Choices
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import LANES, larger, load, plus, smaller, store, times
from ghp_env.core.model import Longs
from ghp_env.window import layout
from ghp_env.window.batch import Singles
from ghp_env.window.layout import BLOCK, BLOCKS, HEAD, LINES

CHOICE_SIZE = 88
_THIRDS, _WORST, _NOW, _OUTLOOKS = 3, 3, 4, 5
_SURE, _BOUND, _FULL, _PROJECTED = range(0, 4 * _OUTLOOKS, _OUTLOOKS)  # each load's first lane
_EXCESS, _LASTS = range(2)
_NEAR, _SOON = 2, 6  # periods

# The lanes to which a line is added: sure, forced, other flights, and the outlooks.
_LANES_OF = np.zeros((3 + _OUTLOOKS, LANES), np.float32)
_LANES_OF[0, _SURE:_PROJECTED] = _LANES_OF[1, _BOUND:_FULL] = _LANES_OF[2, _FULL:_PROJECTED] = 1
_LANES_OF[3:, :_PROJECTED] = -np.tile(np.eye(_OUTLOOKS), 3)


@inline_kernel
def _project(head: Singles, lines: Singles, lanes_of: Singles, tracks: Singles) -> int:
    """Fill `tracks[kind, periods ahead - 1, lane]`, and return how many periods that covers.

    The excess is the period's load, with its queue, less its capacity. One more flight in a period
    would lengthen the queue for as many periods as that *lasts*.
    """
    window, excess, lasts = lines.shape[1], tracks[_EXCESS], tracks[_LASTS]
    periods = min(round(head[layout.TIME_LEFT] * layout.HUNDRED), len(excess) - 1)
    queue = capacity = times(load(lanes_of, 0), head[layout.QUEUE])
    lasting = plus(
        times(load(lanes_of, (3 + _WORST) * LANES), head[layout.WORST]),
        times(load(lanes_of, (3 + _NOW) * LANES), head[layout.NOW]),
    )
    for ahead in range(periods):
        if ahead < window:
            sure = lines[layout.INBOUND, ahead] + lines[layout.MUST_GO, ahead]
            forced = lines[layout.FORCED, ahead]
            others = lines[layout.WAITING, ahead] + lines[layout.TO_COME, ahead]
            capacity = lasting
            for third in range(_THIRDS):
                lanes = load(lanes_of, (3 + third) * LANES)
                capacity = plus(capacity, times(lanes, lines[layout.LOW + third, ahead]))
        else:
            others = head[layout.FAR_DEMAND + (ahead - window) // BLOCK]
            sure, forced = np.float32(0), others * np.float32(head[layout.LIMIT] > 0)
        net = plus(capacity, times(load(lanes_of, 0), sure))
        net = plus(net, times(load(lanes_of, LANES), forced))
        net = plus(plus(net, times(load(lanes_of, 2 * LANES), others)), queue)
        store(excess, ahead * LANES, net)
        queue = larger(net, 0)
    store(excess, periods * LANES, -1)
    store(lasts, periods * LANES, 0)
    later = times(queue, 0)
    for ahead in range(periods - 1, -1, -1):
        busy = smaller(larger(plus(times(load(excess, ahead * LANES), 1.5), 0.5), 0), 1)
        later = times(busy, plus(later, 1))
        store(lasts, ahead * LANES, later)
    return periods


@inline_kernel
def _describe(
    head: Singles, lines: Singles, tracks: Singles, periods: int, slot: int, out: Singles
) -> int:
    """Fill in what concerns the arrival period. Returns how many entries that took."""
    excess, lasts, own = tracks[_EXCESS], tracks[_LASTS], lines[layout.WAITING, slot]
    near, soon = min(periods, slot + _NEAR), min(periods, slot + _SOON)
    for lane in range(_PROJECTED):
        out[lane] = 3 * (excess[slot, lane] - (own if lane >= _FULL else 0))
        out[_PROJECTED + lane] = lasts[slot + 1, lane] / 4
    entry = 2 * _PROJECTED
    for first in (_BOUND, _FULL):
        for lane in range(first, first + _THIRDS):
            out[entry], out[entry + 1] = 2 * excess[near, lane], excess[soon, lane]
            entry += 2
    # How the forecast moves, after the arrival and since the same quarter of the first hour.
    for line in (layout.LOW, layout.MIDDLE, layout.HIGH):
        out[entry] = 16 * (lines[line, slot + layout.BEYOND] - lines[line, slot])
        out[entry + 1] = 16 * (lines[line, slot] - lines[line, slot % 4])
        entry += 2
    out[entry] = 8 * (lines[layout.LOW, slot] - head[layout.WORST])
    out[entry + 1] = 8 * (head[layout.BEST] - lines[layout.HIGH, slot])
    entry += 2
    for line in (layout.INBOUND, layout.TO_COME):
        out[entry] = lines[line, max(0, slot - 3) : slot + 1].sum() - 2
        out[entry + 1] = lines[line, slot + 1 : slot + 1 + layout.BEYOND].sum() / 2 - 2
        entry += 2
    middle = lines[layout.MIDDLE, slot]
    out[entry] = 8 * (middle - lines[layout.LOW, slot])
    out[entry + 1] = 8 * (lines[layout.HIGH, slot] - middle)
    out[entry + 2] = 8 * (middle - head[layout.NOW])
    out[entry + 3] = 3 * (middle - 1)
    for line in range(layout.LOW):
        out[entry + 4 + line] = 4 * lines[line, slot]
    out[entry + 10] = (slot - 6) / 4
    out[entry + 11] = 6 / (slot + 1) - 1
    out[entry + 12] = 4 / (periods - slot)
    out[entry + 13] = 4 * (lines[layout.FORCED, slot + 1] + lines[layout.INBOUND, slot + 1])
    return entry + 14


@inline_kernel
def _describe_head(head: Singles, out: Singles) -> None:
    """The head's figures, spread around 0."""
    now, first = head[layout.NOW], head[layout.GROUND_PRICES]
    out[0], out[1] = 8 * head[layout.PER_FLIGHT] - 1, 2 * head[layout.QUEUE]
    out[2], out[3] = 3 * (now - 1), 5 * (now - head[layout.WORST])
    out[4], out[5] = 5 * (head[layout.BEST] - now), 4 * head[layout.LIMIT]
    out[6], out[7] = min(1, head[layout.WARNING]), 4 * head[layout.LASTING] - 3
    out[8], out[9] = 4 * head[layout.LASTING + 1] - 2, 12 * (first - 0.25)
    for entry in range(layout.GROUND_PRICES + 1, layout.FAR_DEMAND):
        out[entry - layout.PER_FLIGHT] = 10 * (head[entry] - first)


@kernel
def _read(
    observations: Singles, ends: Longs, lanes_of: Singles, tracks: Singles, features: Singles
) -> None:
    window, choice = (observations.shape[1] - HEAD) // LINES, 0
    for row in range(len(observations)):
        if choice == ends[row]:
            continue
        head = observations[row]
        lines = head[HEAD:].reshape(LINES, window)
        periods, waiting = _project(head, lines, lanes_of, tracks), lines[layout.WAITING].sum()
        shorter = nearness = room = 0.0
        for slot in range(window):
            own = lines[layout.WAITING, slot]
            if own > 0:
                out = features[choice]
                entry = _describe(head, lines, tracks, max(periods, slot + 1), slot, out)
                out[entry], out[entry + 1] = 2 * shorter, waiting - shorter - own
                out[entry + 2] = 2 * nearness / (shorter + 0.1) / (slot + 1)
                out[entry + 3] = 3 * room
                _describe_head(head, out[entry + 4 :])
                choice += 1
                if choice == ends[row]:
                    break
            shorter += own
            nearness += shorter
            room = 0.7 * room + 0.3 * tracks[_EXCESS, slot, _SURE + 1]
    flat = features.reshape(-1)
    for entry in range(len(flat)):
        flat[entry] /= np.sqrt(np.float32(1) + abs(flat[entry]))


def read(observations: Singles) -> Choices:
    """Each duration that has a choice. Its `group` is its place in the action."""
    window = (observations.shape[1] - HEAD) // LINES
    has_choice = observations[:, HEAD + layout.WAITING * window :][:, :window] > 0
    row, slot = np.divmod(np.flatnonzero(has_choice), window)
    ends = np.searchsorted(row, np.arange(len(observations)), side="right")
    features = np.empty((len(row), CHOICE_SIZE), np.float32)
    tracks = np.zeros((2, window + BLOCKS * BLOCK + 1, LANES), np.float32)
    _read(np.ascontiguousarray(observations, np.float32), ends, _LANES_OF, tracks, features)
    return Choices(row, slot, slot, features)
