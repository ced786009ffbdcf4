"""Cuts: linear lower bounds on the cost that follows a decision, as kernels.

A cut for period t and airport state k says that, for every state and all allowed holds Z,

    ground bill + E[optimal cost from t + 1]
        >= constant + sum_i price[i] arriving[i] + sum_g extra[g] Z[g]

where arriving[i] counts the flights due in t + 1 + i if nobody is held (with the air queue, for
i = 0), and extra[g] is what holding a flight costs beyond letting it go. New cuts come from those
of t + 1 by one step of the optimality equation with fractional flights, as in stochastic dual
dynamic programming. docs/optimal.md has the proof, whose four steps are marked below.

Threads add cuts at the same time. A half-written cut is no bound, so a period's lock is held to
write a cut and to mix cuts into a new one. Choosing the mixture's weights needs no lock, since any
weights are valid.

A *fluid* state is a state row of floats.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import air_line, ground_line, hold_limit, worth_holding
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, depart
from ghp_env.core.model import Floats, Ints, Longs, Model
from oracle.optimal.minimax import (
    BLOCK,
    Simplex,
    Singles,
    add_scaled,
    dot,
    highest_exactly,
    minimise,
    mix,
    proven_minimum,
    scan,
)
from oracle.optimal.spinlock import acquire, release

# A cut's terms: the constant, a price for each period ahead, and an extra for each group.
CONSTANT, PRICES = 0, 1
COUNT, HAND = range(2)
LOW, HIGH = range(2)
_MOST_CREDIT = 3
_WHOLE = 1e-6


class Cuts(NamedTuple):
    terms: Floats  # [period, airport state, cut, term]
    quick: Singles  # [period, airport state]: the copy that `minimise` scans
    marks: Longs  # [period, airport state]: how many cuts, and where to look for one to replace
    credit: NDArray[np.uint8]  # [period, airport state, cut]: gained by use, and lost with time
    locks: Longs  # one for each period
    tolerance: float  # a difference in cost that does not matter
    rounding: float  # at most this is wrong in a cut's value


def term_count(model: Model) -> int:
    return PRICES + model.reach + len(model.durations)


@inline_kernel
def first_extra(model: Model) -> int:
    return PRICES + model.reach


@inline_kernel
def set_point(model: Model, state: Counts, work: Simplex) -> None:
    """Put in a state's arrivals, and as the box, its holds that are worth trying."""
    point, inbound = work.point, state[READY + len(model.durations) :]
    point[CONSTANT] = 1.0
    for ahead in range(model.reach):
        point[PRICES + ahead] = inbound[ahead]
    point[PRICES] += state[AIR]
    for group, duration in enumerate(model.durations):
        at = first_extra(model) + group
        work.box[LOW, at], work.box[HIGH, at] = 0.0, worth_holding(model, state, group)
        if state[PERIOD] + duration <= model.horizon:
            point[PRICES + duration - 1] += state[READY + group]


@inline_kernel
def set_holds(model: Model, holds: Counts, work: Simplex) -> None:
    for group in range(len(holds)):
        work.point[first_extra(model) + group] = holds[group]


@kernel
def most_fractional(point: Floats, holds: Ints) -> int:
    """Round `point` into `holds`. Returns the group farthest from whole, or -1 if all are."""
    chosen, farthest = -1, _WHOLE
    for group in range(len(holds)):
        holds[group] = np.floor(point[group] + 0.5)
        if abs(point[group] - holds[group]) > farthest:
            chosen, farthest = group, abs(point[group] - holds[group])
    return chosen


@inline_kernel
def highest_cut(cuts: Cuts, period: int, weather: int, work: Simplex) -> int:
    """At the point; or one that is all but as high."""
    quick, count = cuts.quick[period, weather], cuts.marks[period, weather, COUNT]
    return scan(quick, count, 0, quick.shape[1], 0, work)


@inline_kernel
def cut_bound(model: Model, cuts: Cuts, state: Ints, holds: Ints, work: Simplex) -> float:
    """At most what some holds cost, even with optimal play after them."""
    period, weather = int(state[PERIOD]), int(state[WEATHER])
    set_point(model, state, work)
    set_holds(model, holds, work)
    top = highest_cut(cuts, period, weather, work)
    return dot(cuts.terms[period, weather], top, work.point) - cuts.tolerance - cuts.rounding


@kernel
def best_in_box(
    cuts: Cuts, period: int, weather: int, fixed: int, slack: float, work: Simplex
) -> float:
    """At most the cost of any holds in the box. The best fractional ones go into the point.

    Step 1: a mixture of cuts is a cut. `work.mixture` gets the one that proves the most here, to
    within `slack`.
    """
    terms, quick = cuts.terms[period, weather], cuts.quick[period, weather]
    count = cuts.marks[period, weather, COUNT]
    scan(quick, count, 0, fixed, 0, work)
    parts = minimise(terms, quick, count, fixed, max(slack, cuts.tolerance / 4), slack == 0, work)[
        1
    ]
    acquire(cuts.locks, period)
    mix(terms, parts, work)
    release(cuts.locks, period)
    for part in range(parts):
        credit = cuts.credit[period, weather, work.active[part]]
        cuts.credit[period, weather, work.active[part]] = min(_MOST_CREDIT, credit + 1)
    return proven_minimum(fixed, quick.shape[1], work)


@inline_kernel
def relax(model: Model, cuts: Cuts, state: Counts, slack: float, work: Simplex) -> float:
    """`best_in_box`, over all of a state's holds."""
    set_point(model, state, work)
    period, weather = int(state[PERIOD]), int(state[WEATHER])
    return best_in_box(cuts, period, weather, first_extra(model), slack, work)


@kernel
def outcome_cut(
    model: Model, cuts: Cuts, after: Floats, weather: int, slack: float, cut: Floats, work: Simplex
) -> None:
    """The cut that would hold if a decision that led to `after` were sure to meet `weather`."""
    period, reach, load, later = int(after[PERIOD]), model.reach, after[AIR], work.mixture
    capacity = model.capacity[period, weather]
    queue = max(0.0, load - capacity)
    if period < model.horizon:
        set_point(model, after, work)
        work.point[PRICES] += queue - load
        best_in_box(cuts, period, weather, first_extra(model), slack, work)
    else:
        later[:] = 0.0
    prices, later_prices = cut[PRICES:], later[PRICES:]
    extras, later_extras = prices[reach:], later_prices[reach:]

    # Step 2: the queue max(0, load - capacity) is at least any share of load - capacity.
    queued_share = 0.5 if abs(load - capacity) < 1e-12 else 1.0 * (load > capacity)
    circling, rebate = air_line(model, queue)
    prices[0] = queued_share * (circling + later_prices[0])
    for ahead in range(1, reach):
        prices[ahead] = later_prices[ahead - 1]
    exempt = later_prices[reach - 1] * model.exempt[period + reach]
    constant = later[CONSTANT] - prices[0] * capacity + exempt - rebate

    # Step 3: a flight that is ready then costs at least the cheaper of leaving and staying.
    for group, duration in enumerate(model.durations):
        leaving_now = prices[duration - 1] if duration <= reach else 0.0
        leaving_then = later_prices[duration - 1] if duration <= reach else 0.0
        gain, may_stay = min(0.0, later_extras[group]), hold_limit(model, period, group)
        if after[READY + group] > may_stay:  # so many gain at most; the rest must leave
            constant, gain = constant + gain * may_stay, 0.0
        ready_then, due = leaving_then + gain, model.scheduled[period, group]
        waiting, rebate = ground_line(model, period - 1, group, after[READY + group] - due)
        constant += ready_then * due - rebate
        extras[group] = waiting + ready_then - leaving_now
    cut[CONSTANT] = constant


@kernel
def refine(
    model: Model,
    cuts: Cuts,
    state: Floats,
    holds: Floats,
    slack: float,
    share: bool,
    after: Floats,
    outcomes: Floats,
    work: Simplex,
) -> float:
    """Look one period past a fluid decision, and keep the cut if it says anything new there.

    Returns what it adds there, or 0. With `share`, the other airport states get a cut too, which
    helps a search. `after` and `outcomes[next state, term]` are work space.
    """
    period, own, cut = int(state[PERIOD]), int(state[WEATHER]), work.mixture
    known, added = model.transition[period, own], 0.0
    depart(model, state, holds, after)
    for following in range(len(known)):
        if known[following] > 0:  # an unlikely outcome can do with a rougher answer
            rough = slack / np.sqrt(known[following])
            outcome_cut(model, cuts, after, following, rough, outcomes[following], work)

    set_point(model, state, work)
    set_holds(model, holds, work)
    for weather in range(0 if share else own, len(known) if share else own + 1):
        # Step 4: average over the next airport state.
        chances, terms, whole = model.transition[period, weather], cuts.terms[period, weather], True
        cut[:] = 0.0
        for following in range(len(known)):
            if chances[following] > 0:
                whole &= known[following] > 0
                add_scaled(cut, 0, outcomes, following * len(cut), chances[following], len(cut))
        if not whole:
            continue
        top = highest_cut(cuts, period, weather, work)
        if slack == 0:
            top = highest_exactly(terms, cuts.marks[period, weather, COUNT], top, 1, work)
        gain = dot(cut, 0, work.point) - dot(terms, top, work.point)
        if gain > max(slack / 30, cuts.tolerance / 2):
            _store(cuts, period, weather, cut)
            added = gain if weather == own else added
    return added


@inline_kernel
def _store(cuts: Cuts, period: int, weather: int, cut: Floats) -> None:
    marks, credit = cuts.marks[period, weather], cuts.credit[period, weather]
    acquire(cuts.locks, period)
    place = marks[COUNT]
    if place == len(credit):
        place = marks[HAND]
        while credit[place]:
            credit[place] -= 1
            place = (place + 1) % len(credit)
        marks[HAND] = (place + 1) % len(credit)
    quick = cuts.quick[period, weather, place // BLOCK]
    for term in range(len(quick)):
        cuts.terms[period, weather, place, term] = quick[term, place % BLOCK] = cut[term]
    credit[place], marks[COUNT] = 0, max(marks[COUNT], place + 1)
    release(cuts.locks, period)
