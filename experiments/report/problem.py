"""An instance in words: its flights, prices, rules and chain."""

from collections.abc import Sequence

import numpy as np

from experiments.comparison.results import Comparison
from experiments.comparison.who_pays import time_text
from experiments.display.clock import clock_times
from ghp_env.instance import Instance, Prices, has_factors

_LISTED = 8  # prices
_WHOLE_MATRIX = 5  # states


def problem_paragraphs(comparison: Comparison) -> list[str]:
    instance = comparison.instance
    chain = _chain(instance)
    if comparison.paths is not None:
        chain += " Methods plan for this chain, but the paths were given, and need not follow it."
    return [_flights(instance), chain]


def _flights(instance: Instance) -> str:
    text = f"{len(instance.flights):,} flights over {instance.horizon:,} periods"
    if instance.period_minutes:
        text += f" of {instance.period_minutes} minutes"
    if start := clock_times(instance, 0)[0]:
        text += f", from {start} to {clock_times(instance, instance.horizon)[0]} local time"
    if instance.airport:
        text += f", bound for {instance.airport}"
    fixed = sum(not instance.can_hold(flight) for flight in instance.flights)
    text = f"{text}." + f" Of these, {fixed:,} cannot be held." * (fixed > 0)
    return text + " Waits before the start are not counted as delay." * bool(instance.model.past)


def prices_and_rules(instance: Instance) -> str:
    def prices(costs: Prices, place: str, order: str) -> str:
        if not isinstance(costs, Sequence):
            return f"{costs:g} {place}"
        listed = [f"{price:g}" for price in costs]
        listed = listed if len(listed) <= _LISTED else [*listed[: _LISTED - 1], "…", listed[-1]]
        return f"{', '.join(listed)} {place} ({order}; the last price repeats)"

    def time(periods: int) -> str:
        return time_text(periods, instance.period_minutes)

    ground = prices(instance.ground_cost, "on the ground", "as a flight's wait grows")
    air = prices(instance.air_cost, "in the air", "by its place in the queue")
    limit = "A flight may be held without limit."
    if instance.max_hold is not None:
        limit = f"No flight may be held for more than {time(instance.max_hold)}."
    notice = f"{time(instance.notice)} ahead" if instance.notice else "with no notice"
    factors = ", ".join(f"{factor:.3g}" for factor in sorted(set(instance.ground_factors)))
    by_class = f" A flight's ground prices are multiplied by its factor: {factors}."
    return (
        f"A period of delay costs {ground} and {air}.{by_class * has_factors(instance)} {limit} "
        f"Each departure is settled {notice}."
    )


def _chain(instance: Instance) -> str:
    capacity = instance.capacity
    if capacity.states == 1:
        return "The airport has one state, so its capacity is certain."
    return (
        f"The airport moves between {capacity.states} states by a Markov chain, and starts in "
        f"state {capacity.initial_state}. Its state sets how many flights can land."
    )


def chain_table(instance: Instance) -> tuple[list[dict[str, str]], str]:
    """Return the chain's table, with a row for each airport state, and its caption."""
    capacity, states = instance.capacity, instance.capacity.states
    levels = capacity.levels.reshape(-1, states)
    matrices = capacity.transition.reshape(-1, states, states)
    low, high, mean = matrices.min(axis=0), matrices.max(axis=0), levels.mean(axis=0)

    def span(least: float, most: float, form: str) -> str:
        return " to ".join(dict.fromkeys((format(least, form), format(most, form))))

    rows = []
    for state in range(states):
        landings = span(levels[:, state].min(), levels[:, state].max(), ",")
        name = f" ({capacity.declared.states[state]})" if capacity.declared else ""
        row = {"airport state": f"{state}{name}", "landings a period": landings}
        if instance.period_minutes:
            row["mean an hour"] = f"{mean[state] * 60 / instance.period_minutes:,.1f}"
        moves = {f"next in state {other}": other for other in range(states)}
        for heading, other in (moves if states <= _WHOLE_MATRIX else {"stays": state}).items():
            row[heading] = span(low[state, other], high[state, other], ".1%")
        rows.append(row)
    varies = np.ptp(levels, axis=0).any() or (low != high).any()
    caption = "The percentages are the chances of the state one period later."
    return rows, caption + " A range is of a figure that varies from period to period." * bool(
        varies
    )
