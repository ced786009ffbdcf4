"""The dynamics, equations (2b) to (2f), written once for the envs, the simulator and the solvers.

A state is one row of integers, taken after the period's landings and before its decision:

    period | airport state | air queue | ready flights by group | arrivals due in t+1 ... t+reach

A period passes in two halves: `depart` applies the decision, and `land` applies the weather.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.model import Ints, Model

PERIOD, WEATHER, AIR, READY = range(4)

Counts = NDArray[Any]  # whole flights, or a relaxation's fractional ones


def state_width(model: Model) -> int:
    return READY + len(model.durations) + model.reach


def initial_state(model: Model, weather: int) -> Ints:
    parts = ([0, weather, 0], model.scheduled[0], model.exempt[1 : model.reach + 1])
    return np.concatenate(parts).astype(np.int32)


def state_limits(model: Model, flights: int) -> Ints:
    """Return the most that each entry of a state can hold."""
    sizes = model.scheduled.sum(axis=0)
    # An arrival due `ahead` periods from now left in an earlier period, so it flies for longer.
    longer = np.r_[sizes[::-1].cumsum()[::-1], 0]
    ahead = np.arange(1, model.reach + 1)
    inbound = longer[np.searchsorted(model.durations, ahead, side="right")] + model.exempt.max()
    head = [model.horizon, model.capacity.shape[1] - 1, flights]
    return np.concatenate((head, sizes, inbound)).astype(np.int32)


@inline_kernel
def arrives_in_time(model: Model, period: int, group: int) -> bool:
    """Return whether a flight that leaves now arrives by the horizon. A later one costs nothing."""
    return bool(period + model.durations[group] <= model.horizon)


@inline_kernel
def depart(model: Model, state: Counts, holds: Counts, after: Counts) -> None:
    """Keep `holds` on the ground, send the rest off, and move to the next period.

    `after` may be `state`. Its air queue includes the new arrivals until `land` is applied.
    """
    period, groups, reach = int(state[PERIOD]), len(model.durations), model.reach
    ready, inbound = state[READY:], state[READY + groups :]
    next_ready, next_inbound = after[READY:], after[READY + groups :]
    load = state[AIR] + inbound[0]  # (2f)
    later = inbound[1:]
    for ahead in range(reach - 1):
        next_inbound[ahead] = later[ahead]
    next_inbound[reach - 1] = model.exempt[period + 1 + reach]
    for group in range(groups):
        if ready[group] != holds[group]:
            leaving, duration = ready[group] - holds[group], model.durations[group]  # (2c)
            if duration == 1:
                load += leaving
            elif arrives_in_time(model, period, group):
                next_inbound[np.uint32(duration - 2)] += leaving  # (2d)
    scheduled = model.scheduled[period + 1]
    for group in range(groups):
        next_ready[group] = holds[group] + scheduled[group]  # (2b)
    after[PERIOD] = period + 1
    after[AIR] = load


@inline_kernel
def air_queue(model: Model, period: int, weather: int, load: int) -> int:
    """Return how many of `load` flights are still circling after the period's landings (2e)."""
    return max(0, load - model.capacity[period, weather])


@inline_kernel
def land(model: Model, after: Ints, weather: int) -> None:
    after[WEATHER] = weather
    after[AIR] = air_queue(model, after[PERIOD], weather, after[AIR])


@inline_kernel
def advance(model: Model, state: Ints, holds: Ints, weather: int) -> None:
    depart(model, state, holds, state)
    land(model, state, weather)


@kernel
def late_departures(model: Model, state: Ints, holds: Ints) -> int:
    """Return how many flights this decision leaves unable ever to arrive by the horizon."""
    period, late = state[PERIOD], 0
    for group in range(len(model.durations)):
        if not arrives_in_time(model, period, group):
            late += state[READY + group] - holds[group]
        if period == model.horizon - 1:
            late += holds[group]
    return late
