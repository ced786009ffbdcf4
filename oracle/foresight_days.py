"""Perfect foresight on given days, under every rule: the cheapest plan for each day's capacities.

With a day's capacities K known, holding is a flow problem. Take the flights that can be held, could
first arrive in one period, have waited equally long and have one price, as a set c. `x[c, w]` of
them wait w periods, up to the longest hold or until they would arrive after the horizon:

    minimise  sum ground(c, w) x[c, w] + sum_t air(W[t])
    subject to  sum_w x[c, w] = size(c),  W[t] >= W[t - 1] + arrivals[t] - K[t],  W >= 0

The air bill is convex, so W is split into one part for each price. The matrix is a network's, so
the linear program has a solution in whole flights.
"""

from collections import Counter
from typing import Any

import numpy as np

from ghp_env.compiling.jit import off_the_clock
from ghp_env.core.costs import air_tiers, cost_unit, wait_prices
from ghp_env.core.model import Floats, Ints
from ghp_env.core.unheld import backlog, scheduled_arrivals
from ghp_env.instance import Instance
from oracle.budget import Budget
from oracle.foresight import foreseen_cost, formula_holds

_MAX_COLUMNS = 1_000_000


def foresight_costs(instance: Instance, capacities: Ints, budget: Budget) -> Floats | None:
    """Return each day's least cost, exactly, or None if that is out of reach within the budget.

    `capacities` is [day, period].
    """
    model = instance.model
    unheld = backlog(scheduled_arrivals(model) - capacities).sum(axis=1)
    if formula_holds(instance):
        exempt = backlog(model.exempt[: model.horizon + 1] - capacities).sum(axis=1)
        return np.asarray(foreseen_cost(model, unheld, exempt), np.float64)
    costs, queued = np.zeros(len(capacities)), np.flatnonzero(unheld)
    if not len(queued):
        return costs
    if (program := _program(instance)) is None:
        return None
    highs, prices = program
    periods = np.arange(model.horizon, dtype=np.int32)
    no_floor, exempt = np.full(model.horizon, -np.inf), model.exempt[1 : model.horizon + 1]
    for day in queued:  # each starts from the last day's basis
        budget.report(f"perfect foresight, day {day + 1:,} of {len(costs):,}")
        room = (capacities[day, 1:] - exempt).astype(np.float64)
        highs.changeRowsBounds(model.horizon, periods, no_floor, room)
        highs.run()
        if highs.getModelStatus().name != "kOptimal" or budget.remaining <= 0:
            return None
        costs[day] = prices @ np.round(highs.getSolution().col_value)
    return costs


def _program(instance: Instance) -> tuple[Any, Floats] | None:
    """Return the program and its columns' prices. Its rows are periods from 1, then classes."""
    with off_the_clock():
        import highspy

    model, horizon = instance.model, instance.horizon
    free = (f for f in instance.flights if instance.can_hold(f))
    priced_like = {factor: group for group, factor in enumerate(instance.ground_factors)}
    classes = Counter(
        (f.departure + f.duration, f.waited, priced_like[f.ground_factor]) for f in free
    )
    longest = {
        (first, waited, group): max(0, min(model.max_hold - waited, horizon + 1 - first))
        for first, waited, group in classes
        if first <= horizon
    }
    marks, rises = air_tiers(model)
    if sum(longest.values()) + len(longest) + horizon * len(marks) > _MAX_COLUMNS:
        return None
    highs, unit, prices = highspy.Highs(), cost_unit(model), list[float]()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    sizes = np.r_[np.zeros(horizon), [classes[key] for key in longest]]
    highs.addRows(len(sizes), sizes, sizes, 0, [], [], [])

    def add_column(price: float, most: float, entries: dict[int, float]) -> None:
        highs.addCol(price / unit, 0, most, len(entries), list(entries), list(entries.values()))
        prices.append(price)

    for row, ((first, waited, group), most) in enumerate(longest.items(), horizon):
        steps = wait_prices(model, group, waited + np.arange(most))
        for arrival, bill in enumerate(np.r_[0.0, np.cumsum(steps)].tolist(), first):
            add_column(bill, np.inf, {row: 1} | ({arrival - 1: 1} if arrival <= horizon else {}))
    for price, width in zip(rises.cumsum(), np.diff(marks, append=np.inf), strict=True):
        for row in range(horizon):
            add_column(price, width, {row: -1} | ({row + 1: 1} if row + 1 < horizon else {}))
    return highs, np.array(prices)
