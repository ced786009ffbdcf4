"""Where each figure stands in the family's observation. `family/env.py` says what they mean.

An observation is a head of single figures, and then lines with an entry for each period ahead.
The *window* is the span of periods ahead that a line covers.
"""

import itertools
from types import MappingProxyType

import numpy as np
from gymnasium import spaces

LONGEST = 32  # periods: the longest generated duration, with its notice
BEYOND = 8  # periods that a line goes on past the longest duration
WINDOW = LONGEST + BEYOND
BLOCKS, BLOCK = 6, 8  # past the window, demand is shown in so many blocks of so many periods

LASTING_AFTER = (2, 12)  # periods
WAITS = (0, 2, 6, 12)  # periods
QUEUES = (0.5, 1.0, 2.0)  # units

TIME_LEFT, PER_FLIGHT, QUEUE, NOW, WORST, BEST, LIMIT, NOTICE_SHOWN, LASTING = range(9)
GROUND_PRICES = LASTING + len(LASTING_AFTER)
AIR_PRICES = GROUND_PRICES + len(WAITS)
FAR_DEMAND = AIR_PRICES + len(QUEUES)
HEAD = FAR_DEMAND + BLOCKS
LINES = 9
WAITING, MUST_GO, WAITED, INBOUND, TO_COME, FORCED, LOW, MIDDLE, HIGH = range(LINES)
SIZE = HEAD + LINES * WINDOW

_OF_THE_HEAD = {
    "periods_left": TIME_LEFT,
    "one_flight": PER_FLIGHT,
    "air_queue": QUEUE,
    "capacity_now": NOW,
    "capacity_worst": WORST,
    "capacity_best": BEST,
    "max_hold": LIMIT,
    "notice": NOTICE_SHOWN,
    "persistence": LASTING,
    "ground_prices": GROUND_PRICES,
    "air_prices": AIR_PRICES,
    "later_demand": FAR_DEMAND,
}
_OF_THE_LINES = {
    "may_stay": WAITING,
    "must_leave": MUST_GO,
    "waited": WAITED,
    "certain": INBOUND,
    "not_ready": TO_COME,
    "forced": FORCED,
    "capacity_low": LOW,
    "capacity_middle": MIDDLE,
    "capacity_high": HIGH,
}
_STARTS = _OF_THE_HEAD | {name: HEAD + line * WINDOW for name, line in _OF_THE_LINES.items()}
_SLICES = itertools.starmap(slice, itertools.pairwise([*_STARTS.values(), SIZE]))
OBSERVATION_LAYOUT = MappingProxyType(dict(zip(_STARTS, _SLICES, strict=True)))

HUNDRED = 100  # periods, in which the time left is counted
LONGEST_WAIT = 16  # periods
CEILING = 4  # units: more capacity than this is shown as this
MOST = 100  # no entry is higher
SPAN = 0.5  # units: the scale of an action


def observation_space() -> spaces.Box:
    return spaces.Box(0, MOST, (SIZE,), np.float32)


def action_space() -> spaces.Box:
    return spaces.Box(-1, 1, (LONGEST,), np.float32)
