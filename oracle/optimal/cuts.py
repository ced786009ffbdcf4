"""Cuts: linear lower bounds on the cost that follows a decision, and how to read them.

A cut for period t and airport state k says that, for every state and all allowed holds Z,

    ground bill + E[optimal cost from t + 1]
        >= constant + sum_i price[i] arriving[i] + sum_c extra[c] Z[c]

where arriving[i] counts the flights due in t + 1 + i if nobody is held (with the air queue, for
i = 0), and extra[c] is what holding a flight of cohort c costs beyond letting it go. A *point* is
1, then those arrivals, then the holds, so that a cut's value is its product with the point.

A *fluid* state is a state row of floats.
"""

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, arrives_in_time
from ghp_env.core.model import Floats, Ints, Model
from oracle.optimal.cohorts import GROUP, held_in
from oracle.optimal.heights import clear, dot, scan, unsigned
from oracle.optimal.minimax import (
    HIGH,
    LOW,
    Problem,
    Simplex,
    list_variables,
    minimise,
    mix,
    proven_minimum,
)
from oracle.optimal.spinlock import acquire, release
from oracle.optimal.store import CONSTANT, FIRST, PRICES, Cuts, stage_cuts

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
        if arrives_in_time(model, state[PERIOD], group):
            point[unsigned(PRICES + duration - 1)] += state[READY + group]


@inline_kernel
def set_holds(model: Model, cuts: Cuts, period: int, holds: Counts, point: Floats) -> None:
    """Share the groups' holds out to the cohorts of a point, or of one side of a box."""
    table, shares = cuts.cohorts.table[period], point[first_extra(model) :]
    for cohort in range(len(table)):
        shares[cohort] = held_in(table, cohort, holds[unsigned(table[cohort, GROUP])])


@kernel
def set_point(model: Model, cuts: Cuts, state: Counts, holds: Counts, point: Floats) -> None:
    set_arrivals(model, state, point)
    set_holds(model, cuts, int(state[PERIOD]), holds, point)


@kernel
def set_problem(model: Model, cuts: Cuts, state: Counts, problem: Problem) -> None:
    """Fill `problem` with a state's arrivals, and with the box of all its allowed holds."""
    set_arrivals(model, state, problem.point)
    set_holds(model, cuts, int(state[PERIOD]), state[READY:], problem.box[HIGH])
    clear(problem.box[LOW])
    list_variables(first_extra(model), cuts.quick.shape[1], problem)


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
    """Return a lower bound on the cost of `holds`, even with optimal play after them."""
    point = work.problem.point
    set_point(model, cuts, state, holds, point)
    terms, quick, count = stage_cuts(cuts, int(state[PERIOD]), int(state[WEATHER]))
    top = scan(quick, count, point, quick.shape[1], work.heights)  # the highest, or nearly
    return dot(terms, top, point) - cuts.tolerance - cuts.rounding


@kernel
def best_in_box(
    cuts: Cuts, period: int, weather: int, fixed: int, slack: float, problem: Problem, work: Simplex
) -> float:
    """Return a lower bound on the cost of all holds in the box, and put the best in the point.

    Step 1 of the proof: a mixture of cuts is a cut. `work.mixture` gets the one that proves the
    most here, to within `slack`.
    """
    terms, quick, count = stage_cuts(cuts, period, weather)
    scan(quick, count, problem.point, fixed, work.heights)
    tolerance = max(slack, cuts.tolerance / 4)
    parts = minimise(terms, quick, count, tolerance, slack == 0, problem, work)
    acquire(cuts.locks, period)
    mix(terms, parts, work)
    release(cuts.locks, period)
    for part in range(parts):
        row = cuts.marks[period, weather, FIRST] + work.active[part]
        cuts.credit[row] = min(_MOST_CREDIT, cuts.credit[row] + 1)
    return proven_minimum(work.mixture, problem)


@inline_kernel
def relax(model: Model, cuts: Cuts, state: Counts, slack: float, work: Simplex) -> float:
    """Return `best_in_box` over all of a state's holds, as `work.problem`."""
    set_problem(model, cuts, state, work.problem)
    period, weather = int(state[PERIOD]), int(state[WEATHER])
    return best_in_box(cuts, period, weather, first_extra(model), slack, work.problem, work)
