"""An instance laid out as arrays for compiled code."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a read-only copy that cannot be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


class Model(NamedTuple):
    """Flights that can be held are numbered in *queue order*: by group, then by departure.

    Notice is folded in: each departure is `notice` periods earlier, each duration that much longer,
    and flights due to leave before then are exempt.

    A flight that has waited before the start is ready in period 0, but was due in a negative
    period. `due_before` therefore begins `past` periods early.
    """

    horizon: int
    reach: int  # how many periods ahead an arrival can be committed
    notice: int
    max_hold: int  # `horizon + past`, if there is no limit
    ground_cost: float  # the first price; a step says after how many it rises, and by how much
    air_cost: float
    ground_steps: Floats  # [step, 2]
    air_steps: Floats
    ground_factors: Floats  # [group]; empty if all are 1
    durations: Ints  # [group]
    scheduled: Ints  # [period, group] flights that become ready
    due_before: Ints  # [past + period, group] departures due earlier
    exempt: Ints  # [period] arrivals, padded with zeros for `reach` periods past the horizon
    capacity: Ints  # [period, airport state]
    transition: Floats  # [period, airport state, next airport state]
    past: int = 0  # the longest that any flight has waited before period 0

    @property
    def has_limit(self) -> bool:
        """Whether the longest hold can bind. Not for kernels."""
        return self.max_hold < self.horizon + self.past


class Queues(NamedTuple):
    """Which flights stand behind a group's count: always its latest scheduled ones."""

    departure: Ints  # [place in queue order] the period that it was due in, from `-past` on
    group: Ints  # [place in queue order]
    end: Ints  # [period, group] one past the last flight scheduled by then


def build_queues(model: Model) -> Queues:
    by_group = np.diff(model.due_before, axis=0).T
    group, departure = (np.repeat(index, by_group[by_group > 0]) for index in by_group.nonzero())
    due = model.scheduled.cumsum(axis=0)
    end = due + (due[-1].cumsum() - due[-1])
    arrays = departure - model.past, group, end
    return Queues(*(read_only(array.astype(np.int32)) for array in arrays))
