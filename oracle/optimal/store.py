"""Where cuts are kept.

A *stage* is a period and an airport state. Its *room* is how many cuts its own rows can hold, and
a new cut replaces a little used one when they are full. A cut's *terms* are its constant, a
price for each period ahead, and an extra for each cohort.

Threads add cuts at the same time. A half-written cut is no bound, so a period's lock is held to
write a cut and to mix cuts into a new one. Choosing the mixture's weights needs no lock, since any
weights are valid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel
from ghp_env.compiling.lanes import aligned_zeros
from ghp_env.core.costs import cost_scale, cost_unit
from ghp_env.core.model import Floats, Longs, Model
from oracle.optimal.cohorts import Cohorts
from oracle.optimal.heights import ABSENT, BLOCK, Singles, padded
from oracle.optimal.spinlock import LINE, acquire, release

CONSTANT, PRICES = 0, 1
# A stage's marks: its first row, its room, its cuts, where to look for one to replace, and how
# many it was ever given.
FIRST, ROOM, COUNT, HAND, MADE = range(5)


class Cuts(NamedTuple):
    cohorts: Cohorts
    marks: Longs  # [period, airport state, mark]
    terms: Floats  # [row, term]
    quick: Singles  # the copy that `minimise` scans
    credit: NDArray[np.uint8]  # [row]: gained by use, and lost with time
    locks: Longs  # one for each period
    tolerance: float  # a difference in cost that does not matter
    rounding: float  # at most this is wrong in a cut's value


def term_count(model: Model, cohorts: Cohorts) -> int:
    return PRICES + model.reach + cohorts.table.shape[1]


def bytes_per_cut(terms: int) -> int:
    return 8 * padded(terms) + 4 * terms + 1


@inline_kernel
def stage_cuts(cuts: Cuts, period: int, weather: int) -> tuple[Floats, Singles, int]:
    """Return both copies of the cuts from a stage's first row on, and how many cuts it has."""
    first = cuts.marks[period, weather, FIRST]
    return cuts.terms[first:], cuts.quick[first // BLOCK :], cuts.marks[period, weather, COUNT]


@inline_kernel
def keep(cuts: Cuts, period: int, weather: int, cut: Floats) -> None:
    marks = cuts.marks[period, weather]
    credit = cuts.credit[marks[FIRST] :]
    acquire(cuts.locks, period)
    place = marks[COUNT]
    if place == marks[ROOM]:
        place = marks[HAND]
        while credit[place]:
            credit[place] -= 1
            place = (place + 1) % marks[ROOM]
        marks[HAND] = (place + 1) % marks[ROOM]
    row, quick = marks[FIRST] + place, cuts.quick[(marks[FIRST] + place) // BLOCK]
    unused = cuts.cohorts.table.shape[1] - cuts.cohorts.counts[period]
    for term in range(len(quick) - unused):
        cuts.terms[row, term] = quick[term, place % BLOCK] = cut[term]
    credit[place], marks[COUNT], marks[MADE] = 0, max(marks[COUNT], place + 1), marks[MADE] + 1
    release(cuts.locks, period)


def _allocated(marks: Longs, terms: int) -> tuple[Longs, Floats, Singles, NDArray[np.uint8]]:
    """Return `marks`, with each stage's first row filled in, and empty arrays for their cuts."""
    sizes = -(-marks[..., ROOM] // BLOCK) * BLOCK
    marks[..., FIRST], rows = sizes.cumsum().reshape(sizes.shape) - sizes, int(sizes.sum())
    quick = aligned_zeros((rows // BLOCK, terms, BLOCK), np.float32)
    quick[:, CONSTANT] = ABSENT
    return marks, aligned_zeros((rows, padded(terms))), quick, np.zeros(rows, np.uint8)


def first_cuts(model: Model, cohorts: Cohorts, room: int) -> Cuts:
    """Return one cut a stage, which says only that holding has a price. `room` is up to a block."""
    terms, states = term_count(model, cohorts), model.capacity.shape[1]
    marks = np.zeros((model.horizon, states, 5), np.int64)
    marks[..., ROOM], marks[..., COUNT] = room, 1
    # No cut's value, nor any sum on the way to it, is much larger than this.
    largest = cost_scale(model) * model.horizon * float(model.scheduled.sum() + model.exempt.sum())
    cuts = Cuts(
        cohorts,
        *_allocated(marks, terms),
        np.zeros(LINE * model.horizon, np.int64),
        1e-10 * min(cost_scale(model), 100 * cost_unit(model)),
        2.0**-50 * largest,
    )
    cuts.terms[::BLOCK, PRICES + model.reach : terms] = cohorts.prices[:-1].repeat(states, axis=0)
    cuts.quick[..., 0] = cuts.terms[::BLOCK, :terms]
    return cuts


def with_rooms(cuts: Cuts, rooms: Longs) -> Cuts:
    """Return a copy of the cuts with the given `rooms`, none of which may be smaller."""
    marks = cuts.marks.copy()
    marks[..., ROOM] = rooms
    _, terms, quick, credit = _allocated(marks, cuts.quick.shape[1])
    old, new = cuts.marks[..., FIRST].ravel() // BLOCK, marks[..., FIRST].ravel() // BLOCK
    blocks = np.arange(len(cuts.quick)) + (new - old).repeat(np.diff(old, append=len(cuts.quick)))
    for kept, grown in ((cuts.terms, terms), (cuts.quick, quick), (cuts.credit, credit)):
        grown.reshape(len(quick), -1)[blocks] = kept.reshape(len(blocks), -1)
    return cuts._replace(marks=marks, terms=terms, quick=quick, credit=credit)
