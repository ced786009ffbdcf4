"""Cuts: linear lower bounds on the cost that follows a decision, as kernels.

A cut for period t and airport state k says that, for every state and all allowed holds Z,

    ground bill + E[optimal cost from t + 1]
        >= constant + sum_i price[i] arriving[i] + sum_c extra[c] Z[c]

where arriving[i] counts the flights due in t + 1 + i if nobody is held (with the air queue, for
i = 0), and extra[c] is what holding a flight of cohort c costs beyond letting it go. New cuts come
from those of t + 1 by one step of the optimality equation with fractional flights, as in
stochastic dual dynamic programming. docs/optimal.md has the proof, whose steps are marked below.

A *fluid* state is a state row of floats.
"""

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.costs import air_line, ground_line
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, depart
from ghp_env.core.model import Floats, Ints, Model
from oracle.optimal.cohorts import GROUP, LATER, NEWER, NONE, SIZE, WAIT, held_in
from oracle.optimal.minimax import (
    Simplex,
    add_scaled,
    dot,
    highest_exactly,
    minimise,
    mix,
    proven_minimum,
    scan,
)
from oracle.optimal.spinlock import acquire, release
from oracle.optimal.store import CONSTANT, FIRST, PRICES, Cuts, keep, stage_cuts

LOW, HIGH = range(2)
_MOST_CREDIT = 3
_WHOLE = 1e-6


@inline_kernel
def first_extra(model: Model) -> int:
    return PRICES + model.reach


@inline_kernel
def set_point(model: Model, cuts: Cuts, state: Counts, work: Simplex) -> None:
    """Put in a state's arrivals, and as the box, its holds that are worth trying.

    A flight that would arrive after the horizon leaves for free.
    """
    point, inbound, period = work.point, state[READY + len(model.durations) :], int(state[PERIOD])
    point[CONSTANT] = 1.0
    for ahead in range(model.reach):
        point[PRICES + ahead] = inbound[ahead]
    point[PRICES] += state[AIR]
    for group, duration in enumerate(model.durations):
        if period + duration <= model.horizon:
            point[PRICES + duration - 1] += state[READY + group]
    for cohort in range(cuts.cohorts.table.shape[1]):
        at, group = first_extra(model) + cohort, cuts.cohorts.table[period, cohort, GROUP]
        ready = state[READY + group] * (period + model.durations[group] <= model.horizon)
        work.box[LOW, at], work.box[HIGH, at] = 0.0, held_in(cuts.cohorts, period, cohort, ready)


@inline_kernel
def set_holds(model: Model, cuts: Cuts, period: int, holds: Counts, point: Floats) -> None:
    """Share the groups' holds out to the cohorts of a point, or of one side of a box."""
    for cohort in range(cuts.cohorts.table.shape[1]):
        held = holds[cuts.cohorts.table[period, cohort, GROUP]]
        point[first_extra(model) + cohort] = held_in(cuts.cohorts, period, cohort, held)


@inline_kernel
def add_holds(
    model: Model, cuts: Cuts, period: int, point: Floats, share: float, holds: Floats
) -> None:
    """Add a share of a point's holds to those of their groups."""
    for cohort in range(cuts.cohorts.counts[period]):
        holds[cuts.cohorts.table[period, cohort, GROUP]] += (
            share * point[first_extra(model) + cohort]
        )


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
def cut_bound(model: Model, cuts: Cuts, state: Ints, holds: Ints, work: Simplex) -> float:
    """At most what some holds cost, even with optimal play after them."""
    period, weather = int(state[PERIOD]), int(state[WEATHER])
    set_point(model, cuts, state, work)
    set_holds(model, cuts, period, holds, work.point)
    terms, quick, count = stage_cuts(cuts, period, weather)
    top = scan(quick, count, 0, quick.shape[1], 0, work)  # the highest, or all but
    return dot(terms, top, work.point) - cuts.tolerance - cuts.rounding


@kernel
def best_in_box(
    cuts: Cuts, period: int, weather: int, fixed: int, slack: float, work: Simplex
) -> float:
    """At most the cost of any holds in the box. The best fractional ones go into the point.

    Step 1: a mixture of cuts is a cut. `work.mixture` gets the one that proves the most here, to
    within `slack`.
    """
    terms, quick, count = stage_cuts(cuts, period, weather)
    scan(quick, count, 0, fixed, 0, work)
    tolerance = max(slack, cuts.tolerance / 4)
    _, parts = minimise(terms, quick, count, fixed, tolerance, slack == 0, work)
    acquire(cuts.locks, period)
    mix(terms, parts, work)
    release(cuts.locks, period)
    for part in range(parts):
        row = cuts.marks[period, weather, FIRST] + work.active[part]
        cuts.credit[row] = min(_MOST_CREDIT, cuts.credit[row] + 1)
    return proven_minimum(fixed, quick.shape[1], work)


@inline_kernel
def relax(model: Model, cuts: Cuts, state: Counts, slack: float, work: Simplex) -> float:
    """`best_in_box`, over all of a state's holds."""
    set_point(model, cuts, state, work)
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
        set_point(model, cuts, after, work)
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
    cohorts, table = cuts.cohorts, cuts.cohorts.table
    for cohort in range(cohorts.counts[period]):
        gain, may_stay = min(0.0, later_extras[cohort]), table[period, cohort, SIZE]
        ready = after[READY + table[period, cohort, GROUP]] - table[period, cohort, NEWER]
        if table[period, cohort, WAIT] == cohorts.waits and ready > may_stay:
            constant, gain = constant + gain * may_stay, 0.0  # so many gain; the rest must leave
        later_extras[cohort] = gain
    for group, duration in enumerate(model.durations):
        due, joined = model.scheduled[period, group], cohorts.joining[period, group]
        if due:
            constant += due * (later_prices[duration - 1] if duration <= reach else 0.0)
            constant += due * (later_extras[joined] if joined != NONE else 0.0)
    extras[:] = 0.0
    for cohort in range(cohorts.counts[period - 1]):
        group, joined = table[period - 1, cohort, GROUP], table[period - 1, cohort, LATER]
        waiting, duration = cohorts.prices[period - 1, cohort], model.durations[group]
        if not cohorts.waits:  # a whole group may pay several prices, so take a tangent
            held = after[READY + group] - model.scheduled[period, group]
            waiting, rebate = ground_line(model, period - 1, group, held)
            constant -= rebate
        delay = later_prices[duration - 1] - prices[duration - 1] if duration <= reach else 0.0
        extras[cohort] = waiting + delay + (later_extras[joined] if joined != NONE else 0.0)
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

    set_point(model, cuts, state, work)
    set_holds(model, cuts, period, holds, work.point)
    for weather in range(0 if share else own, len(known) if share else own + 1):
        # Step 4: average over the next airport state.
        chances, whole = model.transition[period, weather], True
        cut[:] = 0.0
        for following in range(len(known)):
            if chances[following] > 0:
                whole &= known[following] > 0
                add_scaled(cut, 0, outcomes, following * len(cut), chances[following], len(cut))
        if not whole:
            continue
        terms, quick, count = stage_cuts(cuts, period, weather)
        top = scan(quick, count, 0, quick.shape[1], 0, work)
        if slack == 0:
            top = highest_exactly(terms, count, top, 1, work)
        gain = dot(cut, 0, work.point) - dot(terms, top, work.point)
        if gain > max(slack / 30, cuts.tolerance / 2):
            keep(cuts, period, weather, cut)
            added = gain if weather == own else added
    return added
