"""What holding and circling cost, and which holds are allowed. No other module knows either.

A *bill* is a period's total, and a *price* is what one more flight would add to it. A group's held
flights are its latest scheduled ones, so their number tells how long each has waited. That makes
a longest hold a limit on the number, and a growing price a convex bill. It is a sum over
*tiers*, each with a *mark* and a *rise*:

    ground bill of a group = factor * sum of rise * max(0, Z - flights that waited less than mark)
    air bill = sum of rise * max(0, W - mark)

The first tier has the mark 0, and the first price as its rise.
"""

from typing import Any

import numpy as np

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import if_positive, larger
from ghp_env.core.dynamics import AIR, PERIOD, READY, Counts, arrives_in_time
from ghp_env.core.model import Floats, Ints, Model

NO_LIMIT = 2**30
AFTER, RISE = range(2)  # the columns of a step in a price


@inline_kernel
def newer_than(model: Model, period: int, group: int, wait: float) -> int:
    """Return how many of a group's flights, if still ready, would have waited less than `wait`."""
    end = model.past + period + 1
    return model.due_before[end, group] - model.due_before[max(0, end - int(wait)), group]


@inline_kernel
def hold_limit(model: Model, period: int, group: int) -> int:
    """Return how many flights of a group may stay: 0 once their notice would pass the horizon."""
    if model.notice and period + model.notice >= model.horizon:
        return 0
    if model.max_hold > model.past + period:
        return NO_LIMIT
    return newer_than(model, period, group, model.max_hold)


@inline_kernel
def most_held(model: Model, state: Counts, group: int) -> Any:
    """Return the most flights of a group that can be held: the top of Z's range in (2a), (2g)."""
    return min(state[READY + group], hold_limit(model, int(state[PERIOD]), group))


@inline_kernel
def worth_holding(model: Model, state: Counts, group: int) -> Any:
    """Return `most_held`, or 0 if the flights would arrive after the horizon and so leave free."""
    return most_held(model, state, group) * arrives_in_time(model, state[PERIOD], group)


@inline_kernel
def most_held_in_all(model: Model, state: Ints) -> int:
    total = 0
    for group in range(len(model.durations)):
        total += most_held(model, state, group)
    return total


@inline_kernel
def cap(model: Model, state: Ints, holds: Ints) -> None:
    """Lower each group's holds to `most_held`. Most instances need only the first, quick loop."""
    ready = state[READY:]
    for group in range(len(holds)):
        holds[group] = min(holds[group], ready[group])
    if model.notice or model.max_hold <= model.past + state[PERIOD]:
        for group in range(len(holds)):
            holds[group] = min(holds[group], hold_limit(model, state[PERIOD], group))


@kernel
def cap_holds(model: Model, rows: Ints, holds: Ints) -> None:
    for row in range(len(rows)):
        cap(model, rows[row], holds[row])


def allowed_holds(model: Model, rows: Ints) -> Ints:
    """Return `most_held` for each state and group, as [state, group]."""
    holds = np.full((len(rows), len(model.durations)), NO_LIMIT, np.int32)
    cap_holds(model, np.ascontiguousarray(rows, np.int32), holds)
    return holds


@inline_kernel
def add_forced(model: Model, period: int, group: int, held: float, arrivals: Floats) -> int:
    """Add a group's held flights to `arrivals[periods ahead - 1]`, each at its latest arrival.

    Return the place of the one that has waited longest, or -1 if that lies beyond `arrivals`.
    """
    latest, now = model.max_hold + model.durations[group] - 1, model.past + period
    if model.max_hold >= model.horizon + model.past or latest - now >= len(arrivals):
        return -1
    for waited in range(min(now + 1, model.max_hold)):
        due = model.due_before[now + 1 - waited, group] - model.due_before[now - waited, group]
        if latest - waited < len(arrivals):
            arrivals[latest - waited] += min(held, due)
        held -= due
        if held < 0 or (held == 0 and due > 0):
            return latest - waited if latest - waited < len(arrivals) else -1
    return -1


def forced_later(model: Model) -> Floats:
    """Return [t, i]: the flights due to leave after `t` whose latest arrival is at `t + 1 + i`."""
    forced = np.zeros((model.horizon + 1, model.reach))
    latest = model.max_hold + model.durations
    in_reach = latest < model.reach
    for period in reversed(range(model.horizon * in_reach.any())):
        forced[period, 1:] = forced[period + 1, :-1]
        np.add.at(forced[period], latest[in_reach], model.scheduled[period + 1, in_reach])
    return forced


@inline_kernel
def ground_factor(model: Model, group: int) -> float:
    return model.ground_factors[group] if len(model.ground_factors) else 1.0


def ground_factors(model: Model) -> Floats:
    """Return `ground_factor` for every group."""
    return model.ground_factors if len(model.ground_factors) else np.ones(len(model.durations))


@inline_kernel
def ground_line(model: Model, period: int, group: int, held: float) -> tuple[float, float]:
    """Return (price, rebate): a group's bill is at least `price * Z - rebate`, equal at `held`."""
    price, rebate = model.ground_cost, 0.0
    for step in range(len(model.ground_steps)):
        cheaper = newer_than(model, period, group, model.ground_steps[step, AFTER])
        if held <= cheaper and cheaper > 0:
            break
        price += model.ground_steps[step, RISE]
        rebate += model.ground_steps[step, RISE] * cheaper
    return ground_factor(model, group) * price, ground_factor(model, group) * rebate


@inline_kernel
def ground_bill(model: Model, period: int, holds: Counts) -> float:
    """Return a period's ground bill, the term c_g sum(Z) of (2a)."""
    if not (len(model.ground_steps) or len(model.ground_factors)):
        held = 0
        for group in range(len(holds)):
            held += holds[group]
        return model.ground_cost * held
    bill = 0.0
    for group in range(len(holds)):
        if holds[group] > 0:
            price, rebate = ground_line(model, period, group, holds[group])
            bill += price * holds[group] - rebate
    return bill


@inline_kernel
def air_line(model: Model, queue: float) -> tuple[float, float]:
    """Return (price, rebate): the air bill is at least `price * W - rebate`, equal at `queue`."""
    price, rebate = model.air_cost, 0.0
    for step in range(len(model.air_steps)):
        if queue <= model.air_steps[step, AFTER]:
            break
        price += model.air_steps[step, RISE]
        rebate += model.air_steps[step, RISE] * model.air_steps[step, AFTER]
    return price, rebate


@inline_kernel
def air_bill(model: Model, queue: float) -> float:
    """Return a period's air bill: the term c_a W of (2a), which is all of (2h)."""
    price, rebate = air_line(model, queue)
    return price * queue - rebate


@inline_kernel
def ground_bill_lanes(model: Model, period: int, group: int, held: Any) -> Any:
    """Return a group's bill for each of the holds in some `lanes`."""
    bill = held * model.ground_cost
    for step in model.ground_steps:
        bill += larger(held - newer_than(model, period, group, step[AFTER]), 0.0) * step[RISE]
    return bill * ground_factor(model, group)


@inline_kernel
def add_ground_slope(
    model: Model, period: int, group: int, held: Any, weight: Any, slope: Any
) -> Any:
    """Return `slope` plus `weight` times the slope of `ground_bill_lanes`."""
    weight = weight * ground_factor(model, group)
    slope += weight * model.ground_cost
    for step in model.ground_steps:
        cheaper = newer_than(model, period, group, step[AFTER])
        slope += if_positive(held - (cheaper or -1), weight * step[RISE], 0.0)
    return slope


@inline_kernel
def air_bill_lanes(model: Model, queue: Any) -> Any:
    """Return the bill for each of the queues in some `lanes`."""
    bill = queue * model.air_cost
    for step in model.air_steps:
        bill += larger(queue - step[AFTER], 0.0) * step[RISE]
    return bill


@inline_kernel
def add_air_slope(model: Model, queue: Any, weight: Any, slope: Any) -> Any:
    """Return `slope` plus `weight` times the slope of `air_bill_lanes`."""
    slope += if_positive(queue, weight * model.air_cost, 0.0)
    for step in model.air_steps:
        slope += if_positive(queue - step[AFTER], weight * step[RISE], 0.0)
    return slope


def air_tiers(model: Model) -> tuple[Floats, Floats]:
    """Return the marks and rises of the air price. The first mark is 0."""
    return np.r_[0, model.air_steps[:, AFTER]], np.r_[model.air_cost, model.air_steps[:, RISE]]


def ground_tiers(model: Model) -> tuple[Floats, Floats]:
    """Return the marks and rises of the ground price, before any factor."""
    steps = model.ground_steps
    return np.r_[0, steps[:, AFTER]], np.r_[model.ground_cost, steps[:, RISE]]


def wait_prices(model: Model, groups: Any, waits: Any) -> Floats:
    """Return the price of one more period for flights of these groups that have waited so long."""
    marks, rises = ground_tiers(model)
    prices = rises.cumsum()[np.searchsorted(marks, waits, side="right") - 1]
    return np.asarray(ground_factors(model)[groups] * prices)


def has_one_ground_price(model: Model) -> bool:
    """Return whether a period on the ground costs the same for every flight and wait."""
    return not len(model.ground_steps) and not np.ptp(ground_factors(model))


def air_bills(model: Model, queues: Any) -> Floats:
    tiers = zip(*air_tiers(model), strict=True)
    return np.asarray(sum(rise * np.maximum(0, queues - mark) for mark, rise in tiers))


@kernel
def _fill_ground_bills(model: Model, periods: Ints, holds: Ints, bills: Floats) -> None:
    for row in range(len(bills)):
        bills[row] = ground_bill(model, periods[row], holds[row])


def ground_bills(model: Model, periods: Ints, holds: Ints) -> Floats:
    bills = np.empty(len(periods))
    _fill_ground_bills(model, periods.astype(np.int32), holds.astype(np.int32, order="C"), bills)
    return bills


def period_bills(model: Model, rows: Ints, holds: Ints) -> Floats:
    """Return what each state's decision and air queue cost."""
    return ground_bills(model, rows[:, PERIOD], holds) + air_bills(model, rows[:, AIR])


def cheapest_wait(model: Model) -> float:
    """Return the lowest price of a period on the ground."""
    return float(model.ground_cost * ground_factors(model).min())


def dearest_prices(model: Model) -> tuple[float, float]:
    """Return the highest price on the ground, and the highest in the air."""
    ground = ground_tiers(model)[1].sum() * ground_factors(model).max()
    return float(ground), float(air_tiers(model)[1].sum())


def cost_scale(model: Model) -> float:
    """Return the highest price of all, or 1 if everything is free."""
    return max(dearest_prices(model)) or 1.0


def cost_unit(model: Model) -> float:
    """Return the lowest price that is not 0, or 1 if everything is free."""
    ground = ground_tiers(model)[1].cumsum() * ground_factors(model).min()
    prices = np.r_[ground, air_tiers(model)[1].cumsum()]
    return float(prices[prices > 0].min()) if prices.any() else 1.0


def holding_never_pays(model: Model) -> bool:
    """Return whether air is never dearer than ground. A period held spares at most one in air."""
    return dearest_prices(model)[1] <= cheapest_wait(model)
