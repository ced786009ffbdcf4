"""A *stack* holds many instances side by side in arrays, so one compiled call steps them all.

A *slot* is one instance's place in a stack.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.compiling.lanes import LANES, load, load_counts, plus, store
from ghp_env.core.costs import air_tiers, ground_tiers
from ghp_env.core.model import Floats, Ints, Model
from ghp_env.frozen import layout
from ghp_env.frozen.layout import BEYOND, BLOCK, BLOCKS, LONGEST
from ghp_env.instance import Instance

Singles = NDArray[np.float32]

FEWEST_STATES = 4
SIZES = HORIZON, NOTICE, MAX_HOLD, GROUND_TIERS, AIR_TIERS, FIRST_WEATHER, PAST = range(7)


class Stack(NamedTuple):
    """Each array is one of `Model`, or follows from those, with the *slot* as its first index.

    Every duration has a group, though some stay empty, and the groups fill whole sets of lanes.
    In every period the airport's states are numbered by rising capacity.
    """

    durations: Ints  # the same in all slots
    sizes: Ints  # [slot, one of SIZES]
    ground: Floats  # [slot, tier, mark or rise]
    air: Floats
    scheduled: Ints
    due_before: Ints
    exempt: Ints
    capacity: Ints
    transition: Singles
    heads: Singles  # [slot, entry]: the part of the observation's head that never changes
    levels: Singles  # [slot, state, period]: capacity in units, going on past the horizon
    to_come: Singles  # [slot, t, i]: arrivals for `t + 1 + i` that are due to leave after `t`
    demand: Singles  # [slot, period]: in units, the mean scheduled arrivals of a block from there


def empty_stack(slots: int, horizon: int, groups: int, states: int, tiers: int) -> Stack:
    def zeros(dtype: type, *shape: int) -> Any:
        return np.zeros((slots, *shape), dtype)

    window = groups + BEYOND
    return Stack(
        durations=np.arange(1, groups + 1, dtype=np.int32),
        sizes=zeros(np.int32, len(SIZES)),
        ground=zeros(np.float64, tiers, 2),
        air=zeros(np.float64, tiers, 2),
        scheduled=zeros(np.int32, horizon + 1, groups),
        due_before=zeros(np.int32, horizon + 2, groups),
        exempt=zeros(np.int32, horizon + 1 + window),
        capacity=zeros(np.int32, horizon + 1, states),
        transition=zeros(np.float32, horizon, states, states),
        heads=zeros(np.float32, layout.HEAD),
        levels=zeros(np.float32, states, horizon + 1 + window),
        to_come=zeros(np.float32, horizon + 1, window),
        demand=zeros(np.float32, horizon + 1 + window + (BLOCKS + 1) * BLOCK),
    )


@inline_kernel
def model_in(stack: Stack, slot: int) -> Model:
    sizes, ground, air = stack.sizes[slot], stack.ground[slot], stack.air[slot]
    return Model(
        horizon=sizes[HORIZON],
        reach=len(stack.durations),
        notice=sizes[NOTICE],
        max_hold=sizes[MAX_HOLD],
        ground_cost=ground[0, 1],
        air_cost=air[0, 1],
        ground_steps=ground[1 : sizes[GROUND_TIERS]],
        air_steps=air[1 : sizes[AIR_TIERS]],
        ground_factors=ground[0, :0],
        durations=stack.durations,
        scheduled=stack.scheduled[slot],
        due_before=stack.due_before[slot],
        exempt=stack.exempt[slot],
        capacity=stack.capacity[slot],
        transition=stack.transition[slot],  # type: ignore[arg-type]
        past=sizes[PAST],
    )


@kernel
def _price(tiers: Floats, count: int, before: float) -> float:
    price = 1e-300  # where all is free, ground and air are equal
    for tier in range(count):
        price += tiers[tier, 1] * (tiers[tier, 0] <= before)
    return price


@kernel
def _fill_head(sizes: Ints, ground: Floats, air: Floats, unit: float, head: Singles) -> None:
    head[layout.PER_FLIGHT], head[layout.NOTICE_SHOWN] = (
        1 / unit,
        min(layout.MOST, sizes[NOTICE] / 4),
    )
    limited = sizes[MAX_HOLD] < sizes[HORIZON] + sizes[PAST]
    head[layout.LIMIT] = 4 / (4 + sizes[MAX_HOLD]) if limited else 0.0
    for entry, waited in enumerate(layout.WAITS):
        price = _price(ground, sizes[GROUND_TIERS], float(waited))
        head[layout.GROUND_PRICES + entry] = price / (price + _price(air, sizes[AIR_TIERS], 0.0))
    price = _price(ground, sizes[GROUND_TIERS], 0.0)
    for entry, queue in enumerate(layout.QUEUES):
        circling = _price(air, sizes[AIR_TIERS], queue * unit)
        head[layout.AIR_PRICES + entry] = price / (price + circling)


@kernel
def _fill_demand(scheduled: Ints, exempt: Ints, demand: Singles) -> float:
    """Fill `demand`. Return the unit: the arrivals in the average flight's arrival period."""
    for period in range(len(demand)):
        demand[period] = exempt[period] if period < len(exempt) else 0
    groups = scheduled.shape[1]
    for period in range(len(scheduled)):
        for group in range(0, groups, LANES):
            due, place = load_counts(scheduled, period * groups + group), period + 1 + group
            store(demand, place, plus(load(demand, place), due))
    flights = squares = 0.0
    for count in demand:
        flights, squares = flights + count, squares + count * count
    unit = max(1.0, squares / max(1.0, flights))
    for period in range(len(demand) - BLOCK):
        total = 0.0
        for later in range(BLOCK):
            total += demand[period + later]
        demand[period] = min(layout.MOST, total / (BLOCK * unit))
    return unit


@kernel
def _fill_schedule(scheduled: Ints, due_before: Ints, to_come: Singles) -> None:
    groups, window = scheduled.shape[1], to_come.shape[1]
    for period in range(len(scheduled)):
        for group in range(groups):
            due_before[period + 1, group] = due_before[period, group] + scheduled[period, group]
    for period in range(len(scheduled) - 2, -1, -1):
        now, later = period * window, (period + 1) * window
        store(to_come, later - LANES, load(to_come, later + window - LANES - 1))
        for group in range(0, groups, LANES):
            due = load_counts(scheduled, (period + 1) * groups + group)
            store(to_come, now + 1 + group, plus(load(to_come, later + group), due))


@kernel
def _fill_levels(capacity: Ints, unit: float, levels: Singles) -> None:
    for state in range(len(levels)):
        for period in range(levels.shape[1]):
            level = capacity[min(period, len(capacity) - 1), state]
            levels[state, period] = min(layout.CEILING, level * (1 / unit))


@kernel
def complete(arrays: Any, slot: int) -> None:
    """Fill in all that follows from a slot's schedule, chain and rules."""
    stack = Stack(*arrays)
    unit = _fill_demand(stack.scheduled[slot], stack.exempt[slot], stack.demand[slot])
    _fill_schedule(stack.scheduled[slot], stack.due_before[slot], stack.to_come[slot])
    _fill_levels(stack.capacity[slot], unit, stack.levels[slot])
    _fill_head(stack.sizes[slot], stack.ground[slot], stack.air[slot], unit, stack.heads[slot])


def stack_of(instance: Instance) -> tuple[Stack, Ints]:
    """Return one instance as a stack, and its states' numbers there: [period, airport state].

    Flights that cannot arrive by the horizon are left out.
    """
    model, states = instance.model, instance.capacity.states
    ground, air = np.column_stack(ground_tiers(model)), np.column_stack(air_tiers(model))
    groups = max(LONGEST, LANES * math.ceil(model.reach / LANES))
    tiers = max(len(ground), len(air))
    stack = empty_stack(1, model.horizon, groups, max(FEWEST_STATES, states), tiers)
    order = np.argsort(model.capacity, axis=1, kind="stable")
    rank = np.argsort(order, axis=1).astype(np.int32)
    first = rank[0, instance.capacity.initial_state]
    rules = model.notice, model.max_hold, len(ground), len(air)
    stack.sizes[0] = model.horizon, *rules, first, model.past
    stack.ground[0, : len(ground)], stack.air[0, : len(air)] = ground, air
    before_start = np.zeros((1, model.past + 1, groups), np.int32)
    for group, duration in enumerate(model.durations):
        if (periods := model.horizon + 1 - duration) > 0:
            stack.scheduled[0, :periods, duration - 1] = model.scheduled[:periods, group]
            before_start[0, :, duration - 1] = model.due_before[: model.past + 1, group]
    stack.exempt[0, : len(model.exempt)] = model.exempt
    stack.capacity[0] = model.capacity.max(axis=1, keepdims=True)  # in states never entered
    stack.capacity[0, :, :states] = np.take_along_axis(model.capacity, order, axis=1)
    places = np.arange(model.horizon)[:, None, None], order[:-1, :, None], order[1:, None, :]
    stack.transition[0, :, :states, :states] = model.transition[places]
    complete(tuple(stack), 0)
    due_before = np.concatenate((before_start, stack.due_before[:, 1:]), axis=1)
    return stack._replace(due_before=due_before), rank
