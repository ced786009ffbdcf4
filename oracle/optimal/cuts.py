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
from ghp_env.compiling.lanes import LANES, load, smaller, store
from ghp_env.core.costs import air_line, ground_line
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, depart
from ghp_env.core.model import Floats, Ints, Model
from oracle.optimal.cohorts import GROUP, LATER, NEWER, NONE, SIZE, WAIT, Cohorts, held_in
from oracle.optimal.minimax import (
    Simplex,
    add_scaled,
    clear,
    dot,
    highest_exactly,
    list_variables,
    minimise,
    mix,
    proven_minimum,
    scan,
    unsigned,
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
def set_arrivals(model: Model, state: Counts, point: Floats) -> None:
    inbound = state[READY + len(model.durations) :]
    point[CONSTANT] = 1.0
    for ahead in range(model.reach):
        point[PRICES + ahead] = inbound[ahead]
    point[PRICES] += state[AIR]
    for group, duration in enumerate(model.durations):
        if state[PERIOD] + duration <= model.horizon:
            point[unsigned(PRICES + duration - 1)] += state[READY + group]


@inline_kernel
def set_holds(model: Model, cuts: Cuts, period: int, holds: Counts, point: Floats) -> None:
    """Share the groups' holds out to the cohorts of a point, or of one side of a box."""
    table, shares = cuts.cohorts.table[period], point[first_extra(model) :]
    for cohort in range(len(table)):
        shares[cohort] = held_in(table, cohort, holds[unsigned(table[cohort, GROUP])])


@kernel
def _set_state(model: Model, cuts: Cuts, state: Counts, work: Simplex) -> None:
    """Put in a state's arrivals, and as the box, all of its holds that the rules allow."""
    set_arrivals(model, state, work.point)
    set_holds(model, cuts, int(state[PERIOD]), state[READY:], work.box[HIGH])
    clear(work.box[LOW])
    list_variables(first_extra(model), cuts.quick.shape[1], work)


@inline_kernel
def blend_holds(
    model: Model, cuts: Cuts, period: int, point: Floats, share: float, holds: Floats
) -> None:
    """Move the groups' holds a share of the way to a point's."""
    for group in range(len(holds)):
        holds[group] *= 1 - share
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
    set_arrivals(model, state, work.point)
    set_holds(model, cuts, period, holds, work.point)
    terms, quick, count = stage_cuts(cuts, period, weather)
    top = scan(quick, count, quick.shape[1], work)  # the highest, or all but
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
    scan(quick, count, fixed, work)
    tolerance = max(slack, cuts.tolerance / 4)
    parts = minimise(terms, quick, count, tolerance, slack == 0, work)
    acquire(cuts.locks, period)
    mix(terms, parts, work)
    release(cuts.locks, period)
    for part in range(parts):
        row = cuts.marks[period, weather, FIRST] + work.active[part]
        cuts.credit[row] = min(_MOST_CREDIT, cuts.credit[row] + 1)
    return proven_minimum(work)


@inline_kernel
def relax(model: Model, cuts: Cuts, state: Counts, slack: float, work: Simplex) -> float:
    """`best_in_box`, over all of a state's holds."""
    _set_state(model, cuts, state, work)
    period, weather = int(state[PERIOD]), int(state[WEATHER])
    return best_in_box(cuts, period, weather, first_extra(model), slack, work)


@inline_kernel
def _meet_weather(
    model: Model,
    cuts: Cuts,
    after: Floats,
    weather: int,
    slack: float,
    outcome: Floats,
    work: Simplex,
) -> None:
    """A bound on all that follows `after`, if `weather` comes. `work` has that state.

    It has the terms of the next period's cuts, but the extras are what ready flights may gain. Its
    last entry is the price of a flight that wants to land in that period.
    """
    period, wanting, capacity = (
        int(after[PERIOD]),
        after[AIR],
        model.capacity[int(after[PERIOD]), weather],
    )
    queue = max(0.0, wanting - capacity)
    clear(outcome)
    if period < model.horizon:
        arriving = work.point[PRICES]
        work.point[PRICES] += queue - wanting
        best_in_box(cuts, period, weather, first_extra(model), slack, work)
        work.point[PRICES] = arriving
        add_scaled(outcome, 0, work.mixture, 0, 1.0, len(work.mixture))

    # Step 2: the queue max(0, wanting - capacity) is at least any share of wanting - capacity.
    queued_share = 0.5 if abs(wanting - capacity) < 1e-12 else 1.0 * (wanting > capacity)
    circling, rebate = air_line(model, queue)
    landing = queued_share * (circling + outcome[PRICES])
    outcome[CONSTANT] -= landing * capacity + rebate

    # Step 3: a flight that is ready then costs at least the cheaper of leaving and staying.
    for place in range(first_extra(model), len(work.mixture), LANES):
        store(outcome, place, smaller(load(outcome, place), 0.0))
    outcome[-1] = landing


@inline_kernel
def _step_back(model: Model, cohorts: Cohorts, after: Floats, later: Floats, cut: Floats) -> None:
    """Write the mean of the outcomes, `later`, in the terms of the period before `after`."""
    period, reach = int(after[PERIOD]), model.reach
    prices, later_prices = cut[PRICES:], later[PRICES:]
    extras, gains = prices[reach:], later_prices[reach:]
    clear(cut)
    prices[0] = later[-1]
    for ahead in range(1, reach):
        prices[ahead] = later_prices[ahead - 1]
    constant = later[CONSTANT] + later_prices[reach - 1] * model.exempt[period + reach]

    # Of a cohort with several waits, only so many may stay and gain. The rest must leave.
    table = cohorts.table[period]
    for cohort in range(cohorts.counts[period]):
        if table[cohort, WAIT] == cohorts.waits:
            ready = after[READY + table[cohort, GROUP]] - table[cohort, NEWER]
            if ready > table[cohort, SIZE]:
                constant, gains[cohort] = constant + gains[cohort] * table[cohort, SIZE], 0.0

    for group, duration in enumerate(model.durations):
        due, joined = model.scheduled[period, group], cohorts.joining[period, group]
        if due:
            constant += due * (later_prices[duration - 1] if duration <= reach else 0.0)
            constant += due * (gains[joined] if joined != NONE else 0.0)

    table = cohorts.table[period - 1]
    for cohort in range(cohorts.counts[period - 1]):
        group, joined = table[cohort, GROUP], table[cohort, LATER]
        waiting, slot = cohorts.prices[period - 1, cohort], model.durations[group] - 1
        if not cohorts.waits:  # a whole group may pay several prices, so take a tangent
            held = after[READY + group] - model.scheduled[period, group]
            waiting, rebate = ground_line(model, period - 1, group, held)
            constant -= rebate
        delay = later_prices[unsigned(slot)] - prices[unsigned(slot)] if slot < reach else 0.0
        extras[cohort] = waiting + delay + (gains[unsigned(joined)] if joined != NONE else 0.0)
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
    helps a search. `after` and `outcomes` are work space.
    """
    period, own, cut, mean = int(state[PERIOD]), int(state[WEATHER]), work.mixture, outcomes[-1]
    known, added = model.transition[period, own], 0.0
    depart(model, state, holds, after)
    _set_state(model, cuts, after, work)
    for following in range(len(known)):
        if known[following] > 0:  # an unlikely outcome can do with a rougher answer
            rough = slack / np.sqrt(known[following])
            _meet_weather(model, cuts, after, following, rough, outcomes[following], work)

    set_arrivals(model, state, work.point)
    set_holds(model, cuts, period, holds, work.point)
    for weather in range(0 if share else own, len(known) if share else own + 1):
        # Step 4: average over the next airport state.
        chances, whole = model.transition[period, weather], True
        clear(mean)
        for following in range(len(known)):
            if chances[following] > 0:
                whole &= known[following] > 0
                add_scaled(mean, 0, outcomes, following * len(mean), chances[following], len(mean))
        if not whole:
            continue
        _step_back(model, cuts.cohorts, after, mean, cut)
        terms, quick, count = stage_cuts(cuts, period, weather)
        top = scan(quick, count, quick.shape[1], work)
        if slack == 0:
            top = highest_exactly(terms, count, top, 1, work)
        gain = dot(cut, 0, work.point) - dot(terms, top, work.point)
        if gain > max(slack / 30, cuts.tolerance / 2):
            keep(cuts, period, weather, cut)
            added = gain if weather == own else added
    return added
