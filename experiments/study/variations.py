"""A study's parameters. None changes the times of the schedule."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ghp_env import Capacity, InputError, Instance, checks
from ghp_env.airport.importing import capacity_on_clock
from ghp_env.airport.weather.chain import Chain
from ghp_env.instance import MAX_COST, checked_prices, start_time

PLANNED = "planned_"
NONE = "none"  # the value that lifts a rule
IN_PERIODS, PRICES = ("max_hold", "notice"), ("ground_cost", "air_cost")
EXEMPTION = "exempt_longer_than"
_TIME = re.compile(r"(\d{1,7}(?:\.\d+)?) ?(min|h)")
_LONG, _TOO_LONG = 3 * 60, 12 * 60  # minutes of a hold or a notice


def _with_capacity(instance: Instance, capacity: Capacity) -> Instance:
    return dataclasses.replace(instance, capacity=capacity)


def _with_chain(instance: Instance, source: Instance | Chain) -> Instance:
    """Lay a fitted chain on the instance's clock, or take that of an instance on that clock."""
    if isinstance(source, Chain):
        return _with_capacity(instance, capacity_on_clock(source, instance))
    remedy = "Give the file that ghp fit wrote, or an instance on the same clock."
    own, other = instance.period_minutes, source.period_minutes
    if own and other and own != other:
        raise InputError(f"{source.name} has periods of {other} minutes, not {own}. {remedy}")
    varies = source.capacity.levels.ndim == 2 or source.capacity.transition.ndim == 3
    here, there = start_time(instance), start_time(source)
    if varies and here and there and here.time() != there.time():
        raise InputError(
            f"the chain of {source.name} varies in time and begins at {there:%H:%M}, not at "
            f"{here:%H:%M}. {remedy}"
        )
    return _with_capacity(instance, source.capacity)


def minutes_in(value: Any) -> float | None:
    """Return the minutes in a text like `120 min` or `2 h`, or None for anything else."""
    found = _TIME.fullmatch(value) if isinstance(value, str) else None
    return float(found[1]) * (60 if found[2] == "h" else 1) if found else None


def _period_minutes(instance: Instance) -> int:
    if instance.period_minutes is None:
        raise InputError("minutes need the length of a period. Give the instance period_minutes.")
    return instance.period_minutes


def _looks_like_minutes(periods: float, length: int) -> bool:
    return length > 1 and periods * length > (_TOO_LONG if periods % length else _LONG)


def _with_time(name: str, instance: Instance, value: Any) -> Instance:
    """Set a rule that is given in periods, or as a text with its unit."""
    if (minutes := minutes_in(value)) is not None:
        value, rest = divmod(minutes, _period_minutes(instance))
        if rest:
            raise InputError(
                f"{minutes:g} minutes is not a whole number of periods. Use a multiple of "
                f"{instance.period_minutes}."
            )
    elif isinstance(value, str) and value != NONE:
        raise InputError(
            f'the value is {value!r}. Use periods, a time like "120 min", or "{NONE}".'
        )
    elif type(value) in (int, float) and _looks_like_minutes(value, instance.period_minutes or 1):
        meant = value * _period_minutes(instance)
        warnings.warn(
            f"parameters.{name} counts periods, so {value:g} is {meant / 60:g} hours on "
            f'{instance.name}. For minutes, as in ghp import, write "{value:g} min". If you do '
            f'mean it, write "{meant:g} min".',
            stacklevel=2,
        )
    return _with_rule(name, instance, value)


def _with_exemption(instance: Instance, value: Any) -> Instance:
    """Exempt the flights of over so many minutes, by their durations in whole periods."""
    if value == NONE:
        return instance
    minutes = checks.real_number(minutes_in(value) or value, "the value, in minutes,", 0, 1440)
    longest = minutes / _period_minutes(instance)
    flights = [
        dataclasses.replace(flight, exempt=True, waited=0) if flight.duration > longest else flight
        for flight in instance.flights
    ]
    return dataclasses.replace(instance, flights=flights)


def _with_rule(name: str, instance: Instance, value: Any) -> Instance:
    if value == NONE:
        lifted: dict[str, Any] = {"max_hold": None, "notice": 0}
        value = lifted[name] if name in lifted else _first(getattr(instance, name))
    elif isinstance(value, str):
        raise InputError(f'the value is {value!r}. Use a number, or "{NONE}" to lift the rule.')
    return dataclasses.replace(instance, **{name: value})


def _first(prices: Any) -> float:
    return float(np.ravel(prices)[0])


def _with_cost_ratio(instance: Instance, ratio: Any) -> Instance:
    """Set the first air price to `ratio` times the first ground price. Later air prices scale."""
    ratio = checks.real_number(ratio, "the value", 0, MAX_COST)
    ground, air = _first(instance.ground_cost), np.ravel(instance.air_cost)
    if not ground:
        raise InputError("ground delay is free here, so costs have no ratio. Set costs.ground.")
    if len(air) > 1 and not air[0]:
        raise InputError("the first air price is 0, so the list cannot be scaled. Vary air_cost.")
    prices = ratio * ground * (air / air[0] if len(air) > 1 else 1)
    return dataclasses.replace(instance, air_cost=checked_prices(prices, "costs.air"))


def _with_persistence(instance: Instance, persistence: Any) -> Instance:
    """Set each state's chance to last. Other moves keep their odds; absorbing states stay so."""
    stay, chain = checks.real_number(persistence, "the value", 0, 1), instance.capacity
    same = np.eye(chain.states)
    moves = chain.transition * (1 - same)
    leaving = moves.sum(axis=-1, keepdims=True)
    moves = np.where(leaving > 0, moves / np.where(leaving > 0, leaving, 1), same)
    transition = stay * same + (1 - stay) * moves
    return _with_capacity(instance, Capacity(chain.levels, transition, chain.initial_state))


def _with_load(instance: Instance, load: Any) -> Instance:
    """Divide every capacity by `load`. Fractions carry over, so 5.5 becomes 6, 5, 6, 5, ..."""
    load, chain = checks.real_number(load, "the value", 0.01, 100), instance.capacity
    if load == 1:
        return instance
    totals = np.broadcast_to(chain.levels, (instance.horizon + 1, chain.states)).cumsum(axis=0)
    levels = np.diff(np.floor(totals / load + 0.5), axis=0, prepend=0)
    return _with_capacity(instance, Capacity(levels, chain.transition, chain.initial_state))


# In the order in which they apply.
VARIATIONS: Mapping[str, Callable[[Instance, Any], Instance]] = {
    "chain": _with_chain,
    **{name: functools.partial(_with_time, name) for name in IN_PERIODS},
    **{name: functools.partial(_with_rule, name) for name in PRICES},
    "cost_ratio": _with_cost_ratio,
    "persistence": _with_persistence,
    "load": _with_load,
    EXEMPTION: _with_exemption,
}
# These change what a state is, so a policy runs only under the value that it was planned for.
_NEVER_PLANNED = ("notice", EXEMPTION)
PARAMETERS = (*VARIATIONS, *(PLANNED + n for n in VARIATIONS if n not in _NEVER_PLANNED))


def varied(instance: Instance, values: Mapping[str, Any], planning: bool = False) -> Instance:
    """Return the instance that policies run on, or with `planning`, the one that methods get."""
    for name, vary in VARIATIONS.items():
        key = PLANNED + name if planning and PLANNED + name in values else name
        if key in values:
            with checks.located(f"parameters.{key}, on {instance.name}: "):
                instance = vary(instance, values[key])
    return instance
