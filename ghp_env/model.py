"""An instance laid out as arrays for compiled code."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.capacity import frozen

if TYPE_CHECKING:
    from ghp_env.instance import Instance

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]


class Model(NamedTuple):
    """Flights that can be held are numbered in *queue order*: by group, then by departure."""

    horizon: int
    reach: int  # how many periods ahead an arrival can be committed
    ground_cost: float
    air_cost: float
    durations: Ints  # [group]
    scheduled: Ints  # [period, group] departures
    exempt: Ints  # [period] arrivals, padded with zeros for `reach` periods past the horizon
    capacity: Ints  # [period, airport state]
    transition: Floats  # [period, airport state, next airport state]


class Queues(NamedTuple):
    """Which flights stand behind a group's count: always its latest scheduled ones."""

    flight: Ints  # [place in queue order] index into `Instance.flights`
    departure: Ints  # [place in queue order] scheduled period
    group: Ints  # [place in queue order]
    end: Ints  # [period, group] one past the last flight scheduled by then


def build_queues(instance: "Instance") -> Queues:
    rows = sorted(
        (f.duration, f.departure, i) for i, f in enumerate(instance.flights) if not f.exempt
    )
    duration, departure, flight = np.array(rows, np.int32).reshape(-1, 3).T
    group = np.searchsorted(instance.durations, duration)
    due = instance.model.scheduled.cumsum(axis=0)
    end = due + (due[-1].cumsum() - due[-1])
    return Queues(*(frozen(array.astype(np.int32)) for array in (flight, departure, group, end)))


def build_model(instance: "Instance") -> Model:
    horizon, states = instance.horizon, instance.capacity.states
    groups = {duration: group for group, duration in enumerate(instance.durations)}
    reach = min(instance.durations[-1], horizon)
    scheduled = np.zeros((horizon + 1, len(groups)), np.int32)
    exempt = np.zeros(horizon + reach + 1, np.int32)
    for flight in instance.flights:
        if not flight.exempt:
            scheduled[flight.departure, groups[flight.duration]] += 1
        elif flight.departure + flight.duration <= horizon:
            exempt[flight.departure + flight.duration] += 1
    # Capacity beyond the number of flights changes nothing, and would spoil every scale.
    levels = np.minimum(instance.capacity.levels, max(1, len(instance.flights)))
    return Model(
        horizon,
        reach,
        instance.ground_cost,
        instance.air_cost,
        frozen(np.array(instance.durations, np.int32)),
        frozen(scheduled),
        frozen(exempt),
        frozen(np.broadcast_to(levels, (horizon + 1, states))),
        frozen(np.broadcast_to(instance.capacity.transition, (horizon, states, states))),
    )
