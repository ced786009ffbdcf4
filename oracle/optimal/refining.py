"""Make a period's cuts from those of the next period, as kernels.

This is one step of the optimality equation with fractional flights, as in stochastic dual dynamic
programming. docs/optimal.md has the proof, whose steps are marked here and in `best_in_box`.

An *outcome* is a linear bound on all that follows a decision if some airport state j comes next.
It holds for every state and decision, and does not depend on the airport state before j. So once
the outcomes at a point are known, every airport state k gets a valid cut from them:

    cut for k = ground bill + sum_j P(k -> j) outcome_j

Outcomes are the slow part, so on a chain with many states this sharing saves most of the work.
"""

from typing import NamedTuple

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import LANES, aligned_zeros, load, store
from ghp_env.core.costs import air_line, ground_line
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, depart, state_width
from ghp_env.core.model import Floats, Model
from oracle.optimal.cohorts import GROUP, LATER, NEWER, NONE, SIZE, WAIT, Cohorts
from oracle.optimal.cuts import best_in_box, first_extra, set_point, set_problem
from oracle.optimal.heights import (
    FIXED,
    clear,
    dot,
    highest_exactly,
    padded,
    scan,
    unsigned,
)
from oracle.optimal.minimax import Problem, Simplex, new_problem, problem_at
from oracle.optimal.store import CONSTANT, PRICES, Cuts, keep, stage_cuts, term_count

_OWN_GAIN, _SHARED_GAIN = 1 / 30, 10.0  # of the slack: the least that a cut must add to be kept
_RAREST = 1e-3  # a chance below this allows no rougher an outcome, as other states share it


class Batch(NamedTuple):
    """One thread's work space for refining at several points."""

    after: Floats  # [point, field]: the state after the decision, before the weather
    problems: Problem  # [point]
    outcomes: Floats  # [point, next airport state, term]
    values: Floats  # [point, next airport state]: each outcome's value there
    bills: Floats  # [point]: its ground bill
    mean: Floats  # [term]


def new_batch(model: Model, cohorts: Cohorts, points: int) -> Batch:
    terms, states = term_count(model, cohorts), model.capacity.shape[1]
    return Batch(
        np.zeros((points, state_width(model))),
        new_problem(terms, cohorts.table.shape[1], points),
        aligned_zeros((points, states, padded(terms + 1))),
        np.zeros((points, states)),
        np.zeros(points),
        aligned_zeros((padded(terms + 1),)),
    )


@inline_kernel
def _meet_weather(
    model: Model,
    cuts: Cuts,
    after: Floats,
    weather: int,
    slack: float,
    problem: Problem,
    outcome: Floats,
    work: Simplex,
) -> float:
    """Write the outcome if `weather` follows `after`, and return its value there.

    It has the terms of the next period's cuts, but the extras are what ready flights may gain. Its
    last entry is the price of a flight that wants to land in that period.
    """
    period, wanting = int(after[PERIOD]), after[AIR]
    capacity = model.capacity[period, weather]
    queue, later = max(0.0, wanting - capacity), 0.0
    if period < model.horizon:
        arriving = problem.point[PRICES]
        problem.point[PRICES] += queue - wanting
        later = best_in_box(cuts, period, weather, first_extra(model), slack, problem, work)
        problem.point[PRICES] = arriving
    else:
        clear(work.mixture)

    # Step 3: a flight that is ready then costs at least the cheaper of leaving and staying.
    for term in range(unsigned(first_extra(model))):
        outcome[term] = work.mixture[term]
    for term in range(unsigned(first_extra(model)), unsigned(cuts.quick.shape[1])):
        outcome[term] = min(work.mixture[term], 0.0)

    # Step 2: the queue max(0, wanting - capacity) is at least any share of wanting - capacity.
    queued_share = 0.5 if abs(wanting - capacity) < 1e-12 else 1.0 * (wanting > capacity)
    circling, rebate = air_line(model, queue)
    outcome[-1] = queued_share * (circling + outcome[PRICES])
    outcome[CONSTANT] -= outcome[-1] * capacity + rebate
    return later + circling * queue - rebate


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


@inline_kernel
def _gets_cut(chances: Floats, own: int, weather: int, share: bool) -> bool:
    """Return whether a point of the airport state `own` is to give `weather` a cut.

    Only states one step away are asked about near the point. On a sparse chain, those are few.
    """
    return weather == own or (share and chances[own, weather] + chances[weather, own] > 0)


@inline_kernel
def _needs_outcome(chances: Floats, own: int, following: int, share: bool) -> bool:
    """Return whether `following` can follow any state that gets a cut."""
    if chances[own, following] > 0:
        return True
    for weather in range(len(chances)):
        if chances[weather, following] > 0 and _gets_cut(chances, own, weather, share):
            return True
    return False


@inline_kernel
def _average(chances: Floats, outcomes: Floats, mean: Floats) -> None:
    """Fill `mean` with the expected outcome (step 4). Outcomes not made have the chance 0."""
    for place in range(0, len(mean), LANES):
        total = load(outcomes[0], place) * chances[0]
        for following in range(unsigned(1), unsigned(len(chances))):
            total += load(outcomes[following], place) * chances[following]
        store(mean, place, total)


@inline_kernel
def _offer_cut(
    model: Model,
    cuts: Cuts,
    weather: int,
    index: int,
    least: float,
    shared: bool,
    batch: Batch,
    work: Simplex,
) -> float:
    """Keep a stage's cut at one point if it adds more than `least` there. Return that, or 0."""
    period, point = int(batch.after[index, PERIOD]) - 1, batch.problems.point[index]
    chances, cut = model.transition[period, weather], work.mixture
    terms, quick, count = stage_cuts(cuts, period, weather)
    top = scan(quick, count, point, quick.shape[1], work.heights)
    if least == 0:
        top = highest_exactly(terms, count, point, top, work.heights.sums[FIXED])
    known, least = dot(terms, top, point), max(least, cuts.tolerance / 2)
    if shared:  # most of these add nothing, which their value tells before they are built
        value = batch.bills[index]
        for following in range(unsigned(len(chances))):
            value += chances[following] * batch.values[index, following]
        if value - known <= least:
            return 0.0
    _average(chances, batch.outcomes[index], batch.mean)
    _step_back(model, cuts.cohorts, batch.after[index], batch.mean, cut)
    gain = dot(cut, 0, point) - known
    if not gain > least:
        return 0.0
    keep(cuts, period, weather, cut)
    return gain


@kernel
def refine(
    model: Model,
    cuts: Cuts,
    states: Floats,
    holds: Floats,
    slack: float,
    share: bool,
    batch: Batch,
    work: Simplex,
) -> float:
    """Look one period past some fluid decisions, and keep the cuts that say something new there.

    Returns a typical gain in the points' own airport states: the square of the mean root, which
    one rare point cannot swamp. It is 0 if those states got no cut. The loops take one stage at a
    time through all points, so that its cuts stay in the cache.
    """
    period, points, roots = int(states[0, PERIOD]), len(states), 0.0
    chances = model.transition[period]
    for index in range(points):
        depart(model, states[index], holds[index], batch.after[index])
        set_problem(model, cuts, batch.after[index], problem_at(batch.problems, index))

    for following in range(len(chances)):
        for index in range(points):
            own, problem = int(states[index, WEATHER]), problem_at(batch.problems, index)
            if _needs_outcome(chances, own, following, share):
                rough = slack / np.sqrt(max(_RAREST, chances[own, following]))
                after, outcome = batch.after[index], batch.outcomes[index, following]
                batch.values[index, following] = _meet_weather(
                    model, cuts, after, following, rough, problem, outcome, work
                )

    for index in range(points):
        point, batch.bills[index] = batch.problems.point[index], 0.0
        set_point(model, cuts, states[index], holds[index], point)
        for cohort in range(unsigned(cuts.cohorts.counts[period])):
            held = point[unsigned(first_extra(model)) + cohort]
            batch.bills[index] += cuts.cohorts.prices[period, cohort] * held

    for weather in range(len(chances)):
        for index in range(points):
            own = int(states[index, WEATHER])
            if _gets_cut(chances, own, weather, share):
                shared = weather != own
                least = slack * (_SHARED_GAIN if shared else _OWN_GAIN)
                gain = _offer_cut(model, cuts, weather, index, least, shared, batch, work)
                roots += 0.0 if shared else np.sqrt(gain)
    return (roots / points) ** 2
