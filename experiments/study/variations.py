"""A study's parameters. None changes the schedule."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ghp_env import Capacity, InputError, Instance, checks
from ghp_env.instance import MAX_COST, checked_prices

PLANNED = "planned_"
NONE = "none"  # the value that lifts a rule
IN_PERIODS, PRICES = ("max_hold", "notice"), ("ground_cost", "air_cost")


def _with_chain(instance: Instance, chain: Capacity) -> Instance:
    return dataclasses.replace(instance, capacity=chain)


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
    """The ratio of the first prices. A list of air prices keeps its proportions."""
    ratio = checks.real_number(ratio, "the value", 0, MAX_COST)
    ground, air = _first(instance.ground_cost), np.ravel(instance.air_cost)
    if not ground:
        raise InputError("ground delay is free here, so costs have no ratio. Set costs.ground.")
    if len(air) > 1 and not air[0]:
        raise InputError("the first air price is 0, so the list cannot be scaled. Vary air_cost.")
    prices = ratio * ground * (air / air[0] if len(air) > 1 else 1)
    return dataclasses.replace(instance, air_cost=checked_prices(prices, "costs.air"))


def _with_persistence(instance: Instance, persistence: Any) -> Instance:
    """A state that is left goes where it went before. One that was never left still is not."""
    stay, chain = checks.real_number(persistence, "the value", 0, 1), instance.capacity
    same = np.eye(chain.states)
    moves = chain.transition * (1 - same)
    leaving = moves.sum(axis=-1, keepdims=True)
    moves = np.where(leaving > 0, moves / np.where(leaving > 0, leaving, 1), same)
    transition = stay * same + (1 - stay) * moves
    return _with_chain(instance, Capacity(chain.levels, transition, chain.initial_state))


def _with_load(instance: Instance, load: Any) -> Instance:
    """Divides every capacity. Fractions are carried over, so 5.5 becomes 6, 5, 6, 5 and so on."""
    load, chain = checks.real_number(load, "the value", 0.01, 100), instance.capacity
    if load == 1:
        return instance
    totals = np.broadcast_to(chain.levels, (instance.horizon + 1, chain.states)).cumsum(axis=0)
    levels = np.diff(np.floor(totals / load + 0.5), axis=0, prepend=0)
    return _with_chain(instance, Capacity(levels, chain.transition, chain.initial_state))


# In the order in which they apply.
VARIATIONS: Mapping[str, Callable[[Instance, Any], Instance]] = {
    "chain": _with_chain,
    **{name: functools.partial(_with_rule, name) for name in (*IN_PERIODS, *PRICES)},
    "cost_ratio": _with_cost_ratio,
    "persistence": _with_persistence,
    "load": _with_load,
}
# Notice changes what a state is, so a policy runs only under the notice that it was planned for.
PARAMETERS = (*VARIATIONS, *(PLANNED + name for name in VARIATIONS if name != "notice"))


def varied(instance: Instance, values: Mapping[str, Any], planning: bool = False) -> Instance:
    """The instance that policies run on, or with `planning`, the one that methods are given."""
    for name, vary in VARIATIONS.items():
        key = PLANNED + name if planning and PLANNED + name in values else name
        if key in values:
            with checks.located(f"parameters.{key}, on {instance.name}: "):
                instance = vary(instance, values[key])
    return instance
