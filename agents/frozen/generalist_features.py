"""What the generalist reads. All of it follows from the family's observation.

Three *loads* are projected into air queues: the arrivals that are sure, those and the flights that
will be forced out, and all of the schedule. Each meets five *outlooks*: the low, middle and high
capacity forecast, and the worst and the present capacity, lasting.
A *slot* is a duration less one. *Room* is a fading mean of the excess in the earlier slots.
Saved weights depend on every detail, so a change needs a new version of the features.
"""

import numpy as np

from agents.frozen.specialist_features import Choices
from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import LANES, larger, load, plus, smaller, store, times
from ghp_env.core.model import Longs
from ghp_env.frozen import layout
from ghp_env.frozen.layout import BLOCK, BLOCKS, HEAD, LINES
from ghp_env.frozen.stack import Singles

# A choice's features, in order. "The arrival" is the period in which its flights would arrive.
FEATURES = {
    "excess": 15,  # in the arrival period, by load and outlook, without its own flights
    "queue_lasts": 15,  # for how long the queue goes on after it, likewise
    "later_excess": 12,  # 2 and 6 periods after it, for the two larger loads and three forecasts
    "capacity_trend": 6,  # of each forecast: after the arrival, and up to it
    "capacity_margin": 2,  # the low forecast over the worst capacity, and the high under the best
    "neighbours": 4,  # certain arrivals, and those not ready: up to the arrival, and after it
    "capacity": 4,  # the middle forecast against the low, the high, the present and one unit
    "own_lines": 6,  # the observation's lines of flights, at the arrival
    "duration": 3,  # itself, its inverse, and the inverse of the periods left after the arrival
    "due_next": 1,  # forced and certain arrivals one period later
    "other_groups": 4,  # waiting flights that are shorter, and longer; how near; the room before
    "head": 16,  # the figures that all durations share
}
CHOICE_SIZE = sum(FEATURES.values())
(
    (_OWN_EXCESS, _QUEUE_LASTS, _LATER_EXCESS, _TREND, _MARGIN, _NEIGHBOURS),
    (_CAPACITY, _OWN_LINES, _DURATION, _DUE_NEXT, _OTHER_GROUPS, _HEAD),
) = np.cumsum([0, *FEATURES.values()])[:-1].reshape(2, 6).tolist()
_THIRDS, _WORST, _NOW, _OUTLOOKS = 3, 3, 4, 5
_SURE, _BOUND, _FULL, _PROJECTED = range(0, 4 * _OUTLOOKS, _OUTLOOKS)  # each load's first lane
_EXCESS, _LASTS = range(2)
_NEAR, _SOON = 2, 6  # periods

# The lanes to which a line is added: sure, forced, other flights, and the outlooks.
_LANES_OF = np.zeros((3 + _OUTLOOKS, LANES), np.float32)
_LANES_OF[0, _SURE:_PROJECTED] = _LANES_OF[1, _BOUND:_FULL] = _LANES_OF[2, _FULL:_PROJECTED] = 1
_LANES_OF[3:, :_PROJECTED] = -np.tile(np.eye(_OUTLOOKS), 3)


@inline_kernel
def _project(head: Singles, lines: Singles, lanes_of: Singles, projections: Singles) -> int:
    """Fill `projections[kind, periods ahead - 1, lane]`, and return how many periods that covers.

    The excess is the period's load, with its queue, less its capacity. One more flight in a period
    would lengthen the queue for as long as the queue *lasts*, which is the second kind.
    """
    window, excess, lasts = lines.shape[1], projections[_EXCESS], projections[_LASTS]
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
    head: Singles, lines: Singles, projections: Singles, periods: int, slot: int, out: Singles
) -> None:
    """Fill in the features that concern the arrival period, which is `slot + 1` periods ahead."""
    excess, lasts, own = projections[_EXCESS], projections[_LASTS], lines[layout.WAITING, slot]
    near, soon = min(periods, slot + _NEAR), min(periods, slot + _SOON)
    low, middle, high = (
        lines[layout.LOW, slot],
        lines[layout.MIDDLE, slot],
        lines[layout.HIGH, slot],
    )
    for lane in range(_PROJECTED):
        out[_OWN_EXCESS + lane] = 3 * (excess[slot, lane] - (own if lane >= _FULL else 0))
        out[_QUEUE_LASTS + lane] = lasts[slot + 1, lane] / 4
    for third in range(_THIRDS):
        for place, first in enumerate((_BOUND, _FULL)):
            entry, lane = _LATER_EXCESS + 2 * (place * _THIRDS + third), first + third
            out[entry], out[entry + 1] = 2 * excess[near, lane], excess[soon, lane]
        forecast, trend = lines[layout.LOW + third], out[_TREND + 2 * third :]
        trend[0] = 16 * (forecast[slot + layout.BEYOND] - forecast[slot])
        trend[1] = 16 * (forecast[slot] - forecast[slot % 4])  # the same quarter of the first hour
    out[_MARGIN], out[_MARGIN + 1] = 8 * (low - head[layout.WORST]), 8 * (head[layout.BEST] - high)
    for place, line in enumerate((layout.INBOUND, layout.TO_COME)):
        around = out[_NEIGHBOURS + 2 * place :]
        around[0] = lines[line, max(0, slot - 3) : slot + 1].sum() - 2
        around[1] = lines[line, slot + 1 : slot + 1 + layout.BEYOND].sum() / 2 - 2
    out[_CAPACITY], out[_CAPACITY + 1] = 8 * (middle - low), 8 * (high - middle)
    out[_CAPACITY + 2], out[_CAPACITY + 3] = 8 * (middle - head[layout.NOW]), 3 * (middle - 1)
    for line in range(layout.LOW):
        out[_OWN_LINES + line] = 4 * lines[line, slot]
    out[_DURATION], out[_DURATION + 1] = (slot - 6) / 4, 6 / (slot + 1) - 1
    out[_DURATION + 2] = 4 / (periods - slot)
    out[_DUE_NEXT] = 4 * (lines[layout.FORCED, slot + 1] + lines[layout.INBOUND, slot + 1])


@inline_kernel
def _describe_head(head: Singles, out: Singles) -> None:
    """Fill `out` with the figures that all durations share, scaled to lie around 0."""
    now, first = head[layout.NOW], head[layout.GROUND_PRICES]
    out[0], out[1] = 8 * head[layout.PER_FLIGHT] - 1, 2 * head[layout.QUEUE]
    out[2], out[3] = 3 * (now - 1), 5 * (now - head[layout.WORST])
    out[4], out[5] = 5 * (head[layout.BEST] - now), 4 * head[layout.LIMIT]
    out[6], out[7] = min(1, head[layout.NOTICE_SHOWN]), 4 * head[layout.LASTING] - 3
    out[8], out[9] = 4 * head[layout.LASTING + 1] - 2, 12 * (first - 0.25)
    for entry in range(layout.GROUND_PRICES + 1, layout.FAR_DEMAND):
        out[entry - layout.PER_FLIGHT] = 10 * (head[entry] - first)


@kernel
def _read(
    observations: Singles, ends: Longs, lanes_of: Singles, projections: Singles, features: Singles
) -> None:
    window, choice = (observations.shape[1] - HEAD) // LINES, 0
    for row in range(len(observations)):
        if choice == ends[row]:
            continue
        head = observations[row]
        lines = head[HEAD:].reshape(LINES, window)
        periods, waiting = _project(head, lines, lanes_of, projections), lines[layout.WAITING].sum()
        shorter = nearness = room = 0.0
        for slot in range(window):
            own = lines[layout.WAITING, slot]
            if own > 0:
                out, others = features[choice], features[choice, _OTHER_GROUPS:]
                _describe(head, lines, projections, max(periods, slot + 1), slot, out)
                others[0], others[1] = 2 * shorter, waiting - shorter - own
                others[2], others[3] = 2 * nearness / (shorter + 0.1) / (slot + 1), 3 * room
                _describe_head(head, out[_HEAD:])
                choice += 1
                if choice == ends[row]:
                    break
            shorter += own
            nearness += shorter
            room = 0.7 * room + 0.3 * projections[_EXCESS, slot, _SURE + 1]
    flat = features.reshape(-1)
    for entry in range(len(flat)):
        flat[entry] /= np.sqrt(np.float32(1) + abs(flat[entry]))


def read(observations: Singles) -> Choices:
    """Return a choice for each duration with waiting flights. `group` is its action index."""
    window = (observations.shape[1] - HEAD) // LINES
    has_choice = observations[:, HEAD + layout.WAITING * window :][:, :window] > 0
    row, slot = np.divmod(np.flatnonzero(has_choice), window)
    ends = np.searchsorted(row, np.arange(len(observations)), side="right")
    features = np.empty((len(row), CHOICE_SIZE), np.float32)
    projections = np.zeros((2, window + BLOCKS * BLOCK + 1, LANES), np.float32)
    _read(np.ascontiguousarray(observations, np.float32), ends, _LANES_OF, projections, features)
    return Choices(row, slot, slot, features)
