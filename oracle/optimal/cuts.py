"""Cuts: linear lower bounds on the cost that follows a decision, as kernels.

A cut for period t and airport state k says that, for every state and all holds Z,

    c_g sum(Z) + E[optimal cost from t + 1]
        >= constant + price[0] W + sum_i price[i] inbound[i]
           + sum_g go[g] ready[g] + sum_g extra[g] Z[g]

where price[i] is that of arriving in t + 1 + i, go[g] is the price at group g's arrival, and
extra[g] is what holding a flight costs beyond it. New cuts come from those of t + 1 by one step
of the Bellman equation with fractional flights, as in stochastic dual dynamic programming.

Threads add cuts at the same time. A half-written cut is no bound, so a period's lock is held to
write a cut and to mix cuts into a new one. Choosing the mixture's weights needs no lock, since any
weights are valid.

A *fluid* state is a state row of floats.
"""

from typing import NamedTuple

from ghp_env.core.costs import air_line, ground_line, hold_limit, most_held
from ghp_env.core.dynamics import AIR, PERIOD, READY, WEATHER, Counts, depart
from ghp_env.core.jit import inline_kernel, kernel, vector_kernel
from ghp_env.core.model import Floats, Longs, Model
from oracle.optimal.minimax import Simplex, add_scaled, highest, minimise
from oracle.optimal.spinlock import acquire, release

# A cut's terms: the constant, a price for each period ahead, and an extra for each group.
CONSTANT, PRICES = 0, 1


class Cuts(NamedTuple):
    terms: Floats  # [period, airport state, term, cut]: the constant, the prices, the extras
    counts: Longs  # [period, airport state]
    last_used: Longs  # [period, airport state, cut], by `clock`; the stalest cut is replaced
    clock: Longs  # [period]
    locks: Longs  # [period]
    tolerance: float


class Work(NamedTuple):
    offsets: Floats  # [cut]
    low: Floats  # [group]
    high: Floats  # [group]
    fluid: Floats  # a state
    mixture: Floats  # [term]
    outcomes: Floats  # [next airport state, term]
    simplex: Simplex


@inline_kernel
def cut_value(
    model: Model, cuts: Cuts, state: Counts, offsets: Floats, holds: Counts, heights: Floats
) -> float:
    """The highest cut at some holds, given the state's `offsets` from `release_all`."""
    stage = int(state[PERIOD]), int(state[WEATHER])
    slopes = cuts.terms[stage][PRICES + model.reach :]
    return heights[highest(offsets, slopes, cuts.counts[stage], holds, heights)]


@vector_kernel
def release_all(model: Model, cuts: Cuts, state: Counts, offsets: Floats) -> None:
    """Each cut's value if nothing is held. `state` may be whole or fluid."""
    period, weather, groups = int(state[PERIOD]), int(state[WEATHER]), len(model.durations)
    terms, count, group = cuts.terms[period, weather], cuts.counts[period, weather], 0
    for cut in range(count):
        offsets[cut] = terms[CONSTANT, cut] + terms[PRICES, cut] * state[AIR]
    for ahead in range(min(model.reach, model.horizon - period)):
        arriving = float(state[READY + groups + ahead])
        if group < groups and model.durations[group] == ahead + 1:
            arriving += state[READY + group]
            group += 1
        if arriving != 0:
            add_scaled(offsets, terms[PRICES + ahead], arriving, count)


@kernel
def whole_box(model: Model, state: Counts, low: Floats, high: Floats) -> None:
    """The holds worth trying. A flight that would arrive after the horizon leaves for free."""
    for group in range(len(low)):
        lands = state[PERIOD] + model.durations[group] <= model.horizon
        low[group], high[group] = 0, most_held(model, state, group) * lands


@kernel
def best_in_box(
    model: Model, cuts: Cuts, period: int, weather: int, work: Work
) -> tuple[float, int]:
    """Minimise over the box in `work`, whose `offsets` come from `release_all`."""
    slopes = cuts.terms[period, weather, PRICES + model.reach :]
    count = cuts.counts[period, weather]
    bound, parts = minimise(
        work.offsets, slopes, count, work.low, work.high, cuts.tolerance / 4, work.simplex
    )
    cuts.clock[period] += 1
    for part in range(parts):
        cuts.last_used[period, weather, work.simplex.active[part]] = cuts.clock[period]
    return bound, parts


@kernel
def relax(model: Model, cuts: Cuts, fluid: Floats, work: Work) -> tuple[float, int]:
    """The best fractional holds at a state, as `best_in_box` gives them."""
    release_all(model, cuts, fluid, work.offsets)
    whole_box(model, fluid, work.low, work.high)
    return best_in_box(model, cuts, int(fluid[PERIOD]), int(fluid[WEATHER]), work)


@kernel
def _mix(model: Model, cuts: Cuts, fluid: Floats, work: Work) -> None:
    """Step 1: a mixture of cuts is a cut. Take the one that proves the most at a state."""
    period, weather = int(fluid[PERIOD]), int(fluid[WEATHER])
    work.mixture[:] = 0.0
    if period < model.horizon:
        parts = relax(model, cuts, fluid, work)[1]
        acquire(cuts.locks, period)
        for part in range(parts):
            cut, share = work.simplex.active[part], work.simplex.weights[part]
            for term in range(len(work.mixture)):
                work.mixture[term] += share * cuts.terms[period, weather, term, cut]
        release(cuts.locks, period)


@kernel
def _outcome_cut(model: Model, cuts: Cuts, after: Floats, weather: int, work: Work) -> None:
    """The cut that would hold if the next airport state were sure to be `weather`."""
    period, reach, fluid = int(after[PERIOD]), model.reach, work.fluid
    capacity, later, cut = model.capacity[period, weather], work.mixture, work.outcomes[weather]
    for field in range(len(fluid)):
        fluid[field] = after[field]
    fluid[WEATHER], fluid[AIR] = weather, max(0.0, after[AIR] - capacity)
    _mix(model, cuts, fluid, work)
    prices, later_prices = cut[PRICES:], later[PRICES:]
    extras, later_extras = prices[reach:], later_prices[reach:]

    # Step 2: the queue max(0, load - capacity) is at least any share of load - capacity.
    excess = after[AIR] - capacity
    queued_share = 0.5 if abs(excess) < 1e-12 else 1.0 * (excess > 0)
    circling, rebate = air_line(model, fluid[AIR])
    prices[0] = queued_share * (circling + later_prices[0])
    for ahead in range(1, reach):
        prices[ahead] = later_prices[ahead - 1]
    exempt = later_prices[reach - 1] * model.exempt[period + reach]
    cut[CONSTANT] = later[CONSTANT] - prices[0] * capacity + exempt - rebate

    # Step 3: a flight that is ready then costs at least the cheaper of leaving and staying.
    for group, duration in enumerate(model.durations):
        leaving_now = prices[duration - 1] if duration <= reach else 0.0
        leaving_then = later_prices[duration - 1] if duration <= reach else 0.0
        gain, may_stay = min(0.0, later_extras[group]), hold_limit(model, period, group)
        if after[READY + group] > may_stay:  # so many gain at most; the rest must leave
            cut[CONSTANT] += gain * may_stay
            gain = 0.0
        ready_then = leaving_then + gain
        cut[CONSTANT] += ready_then * model.scheduled[period, group]
        held = after[READY + group] - model.scheduled[period, group]
        waiting, rebate = ground_line(model, period - 1, group, held)
        cut[CONSTANT] -= rebate
        extras[group] = waiting + ready_then - leaving_now


@kernel
def _height(model: Model, cut: Floats, state: Floats, holds: Floats) -> float:
    prices, extras, inbound = cut[PRICES:], cut[PRICES + model.reach :], state[READY + len(holds) :]
    height = cut[CONSTANT] + prices[0] * state[AIR]
    for ahead in range(model.reach):
        height += prices[ahead] * inbound[ahead]
    for group, duration in enumerate(model.durations):
        height += extras[group] * holds[group]
        if duration <= model.reach:
            height += prices[duration - 1] * state[READY + group]
    return height


@kernel
def refine(
    model: Model, cuts: Cuts, state: Floats, holds: Floats, after: Floats, share: bool, work: Work
) -> bool:
    """Look one period past a fluid decision, and add the cut if it says anything new there.

    With `share`, also try it for the other airport states. `after` is work space.
    """
    period, own, added = int(state[PERIOD]), int(state[WEATHER]), False
    depart(model, state, holds, after)
    for following in range(len(work.outcomes)):
        if share or model.transition[period, own, following] > 0:
            _outcome_cut(model, cuts, after, following, work)
    cut, fluid = work.mixture, work.fluid
    for field in range(len(fluid)):
        fluid[field] = state[field]
    for weather in range(0 if share else own, len(work.outcomes) if share else own + 1):
        cut[:] = 0.0  # step 4: average over the next airport state
        for following, chance in enumerate(model.transition[period, weather]):
            if chance > 0:
                add_scaled(cut, work.outcomes[following], chance, len(cut))
        fluid[WEATHER] = weather
        release_all(model, cuts, fluid, work.offsets)
        known = cut_value(model, cuts, fluid, work.offsets, holds, work.simplex.heights)
        if _height(model, cut, state, holds) > known + cuts.tolerance / 2:
            _store(cuts, period, weather, cut)
            added = True
    return added


@kernel
def _store(cuts: Cuts, period: int, weather: int, cut: Floats) -> None:
    acquire(cuts.locks, period)
    place, last_used = cuts.counts[period, weather], cuts.last_used[period, weather]
    if place < len(last_used):
        cuts.counts[period, weather] += 1
    else:
        place = 0
        for other in range(len(last_used)):
            if last_used[other] < last_used[place]:
                place = other
    for term in range(len(cut)):
        cuts.terms[period, weather, term, place] = cut[term]
    last_used[place] = cuts.clock[period]
    release(cuts.locks, period)
