"""Exact evaluation of a deterministic policy, by carrying the distribution of states forward."""

import importlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.costs import period_bills
from ghp_env.core.dynamics import AIR, PERIOD, WEATHER, air_queue, depart, late_departures
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from ghp_env.policy import Policy
from ghp_env.simulator.running import late_exempt_flights
from ghp_env.states import States
from oracle.budget import Budget
from oracle.evaluation.determinism import deterministic_holds
from oracle.search.state_table import (
    KeyLayout,
    StateTable,
    TableArrays,
    Words,
    build_layout,
    find_or_add,
    pack,
    repack_landing,
)

MAX_EXACT_STATES = 2_000_000  # past this, a policy's exact cost is seldom in reach at all
_SECONDS_TO_JUDGE, _TREND = 0.2, 4  # the trend is over so many periods
_BATCH_CELLS = 2**18


@dataclass(frozen=True)
class Evaluation:
    """Exact expectations. Delays are in flight-periods."""

    cost: float
    ground_delay: float
    air_delay: float
    unlanded: float  # flights that have not landed by the horizon
    states: int  # that the policy can reach before the horizon


@dataclass(frozen=True, eq=False)
class Visit:
    """Some of one period's states, the chance of each, and what the policy holds there."""

    states: States
    chances: Floats
    holds: Ints


@kernel
def _spread(
    model: Model,
    rows: Ints,
    memory: Words,
    chances: Floats,
    holds: Ints,
    layout: KeyLayout,
    table: TableArrays,
    after: Ints,
    key: Words,
) -> None:
    for row in range(len(rows)):
        period = rows[row, PERIOD]
        depart(model, rows[row], holds[row], after)
        pack(layout, after, key)
        for word in range(memory.shape[1]):
            key[len(key) - memory.shape[1] + word] = memory[row, word]
        for weather, chance in enumerate(model.transition[period, rows[row, WEATHER]]):
            if chance > 0:
                repack_landing(
                    layout, key, weather, air_queue(model, period + 1, weather, after[AIR])
                )
                table.values[find_or_add(table, key)] += chances[row] * chance


@kernel
def _expected_late(model: Model, rows: Ints, chances: Floats, holds: Ints) -> float:
    late = 0.0
    for row in range(len(rows)):
        late += chances[row] * late_departures(model, rows[row], holds[row])
    return late


def _give_up_if_hopeless(
    sizes: list[int], busy: int, budget: Budget, began: float, max_states: float
) -> None:
    """Raise `BudgetExceeded` if the states multiply too fast to finish within the limits.

    `sizes` counts each period's states, the last of which are still to be visited.
    While flights keep coming, for `busy` more periods, states that have been multiplying seldom
    become fewer. Giving up wrongly only turns an exact cost into an estimate.
    """
    done, spent = sum(sizes[:-1]), budget.elapsed - began
    if spent < _SECONDS_TO_JUDGE or len(sizes) <= _TREND:
        return
    growth = (sizes[-1] / sizes[-1 - _TREND]) ** (1 / _TREND)
    ahead = sizes[-1] * np.sum(growth ** np.minimum(np.arange(max(1, busy)), 2 * _TREND))
    if growth >= 1 and ahead > 2 * min(max_states - done, budget.remaining * done / spent):
        raise BudgetExceeded(f"would need about {ahead:,.0f} more states")


def carry_forward(
    instance: Instance, policy: Policy, budget: Budget, max_states: float = math.inf
) -> Iterator[Visit]:
    """Yield every state that a policy can reach, period by period. The horizon has no holds.

    With `max_states`, the caller has a fallback, so this gives up once it is unlikely to finish.
    """
    decide = deterministic_holds(instance, policy, budget)
    layout, model, remembered = build_layout(instance), instance.model, policy.memory_size
    layer = StateTable(layout, remembered)
    start = States.initial(instance).rows
    first = layer.add(start, budget)
    layer.arrays.values[first] = 1.0
    after, key = start[0].copy(), np.zeros(layer.words, np.uint64)
    size, seen = 1 + _BATCH_CELLS // (len(after) + instance.capacity.states), 0
    sizes: list[int] = []
    busy, began = int(np.flatnonzero(model.scheduled.any(axis=1)).max(initial=0)), budget.elapsed
    for period in range(instance.horizon + 1):
        following = StateTable(layout, remembered)
        if max_states < math.inf:
            _give_up_if_hopeless([*sizes, len(layer)], busy - period, budget, began, max_states)
        sizes.append(len(layer))
        seen += len(layer)
        for low in range(0, len(layer), size):
            budget.check_time(seen)
            if seen + len(following) > max_states:
                raise BudgetExceeded(f"reached the limit of {max_states:,.0f} states")
            batch = slice(low, min(low + size, len(layer)))
            memory = layer.arrays.keys[batch, layer.words - remembered :].copy()
            states = States(instance, layer.rows(low, low + size), memory.view(np.float64))
            chances = layer.arrays.values[batch].copy()
            if period == instance.horizon:
                yield Visit(states, chances, np.zeros_like(states.ready))
                continue
            holds = decide(states)
            following.reserve(len(states) * instance.capacity.states, budget, layer.nbytes)
            _spread(
                model, states.rows, memory, chances, holds, layout, following.arrays, after, key
            )
            yield Visit(states, chances, holds)
        layer = following


def reachable_rows(policy: Policy) -> Ints:
    """Return the states before the horizon that a policy can reach on its own instance."""
    visits = carry_forward(policy.instance, policy, Budget(math.inf, math.inf))
    rows = np.concatenate([visit.states.rows for visit in visits])
    return rows[rows[:, PERIOD] < policy.instance.horizon]


def evaluate_within(
    instance: Instance, policy: Policy, budget: Budget, max_states: float = math.inf
) -> Evaluation:
    cost = ground = air = 0.0
    unlanded, count = float(late_exempt_flights(instance)), 0
    for visit in carry_forward(instance, policy, budget, max_states):
        circling = float((visit.chances * visit.states.air_queue).sum())
        air += circling
        cost += float(visit.chances @ period_bills(instance.model, visit.states.rows, visit.holds))
        if visit.states.period[0] == instance.horizon:
            unlanded += circling
        else:
            ground += float((visit.chances * visit.holds.sum(axis=1)).sum())
            unlanded += _expected_late(
                instance.model, visit.states.rows, visit.chances, visit.holds
            )
            count += len(visit.states)
    return Evaluation(cost, ground, air, unlanded, count)


def __getattr__(name: str) -> Any:
    """Keep `evaluate` importable from here. It takes methods' names, so it lives above them."""
    if name != "evaluate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("oracle").evaluate
