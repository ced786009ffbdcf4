"""What is left to plan from a state. Its periods count from that state's."""

import numpy as np

from ghp_env.core.dynamics import AIR, PERIOD, READY, initial_state
from ghp_env.core.model import Ints, Longs, Model


def holdable_flights(scheduled: Ints) -> tuple[Ints, Ints]:
    """Return the departure and group of each flight in `scheduled[period, group]`, in order."""
    departure, group = (
        np.repeat(index, scheduled[scheduled > 0]).astype(np.int32)
        for index in np.nonzero(scheduled)
    )
    return departure, group


class RestOfDay:
    """The flights left. Grounded ones count as scheduled now, circling ones as arriving next."""

    def __init__(self, model: Model, state: Ints | None = None) -> None:
        state = initial_state(model, 0) if state is None else state
        self.model, self.now = model, int(state[PERIOD])
        self.horizon = model.horizon - self.now
        ready, inbound = np.split(state[READY:], [len(model.durations)])
        self.scheduled = np.vstack((ready, model.scheduled[self.now + 1 :]))
        fixed = np.r_[0, inbound, model.exempt[self.now + 1 + model.reach :]][: self.horizon + 1]
        fixed[1] += state[AIR]
        period, group = np.nonzero(self.scheduled)
        due = np.bincount(
            period + model.durations[group], self.scheduled[period, group], len(fixed)
        )
        self.arrivals: Longs = fixed + due[: len(fixed)].astype(np.int64)  # if nobody is held

    def newer_than(self, periods: Ints, groups: Longs, wait: float) -> Ints:
        """Return `costs.newer_than` for arrays of periods and groups."""
        due_before, ends = self.model.due_before, self.model.past + self.now + periods + 1
        return np.asarray(due_before[ends, groups] - due_before[(ends - int(wait)).clip(0), groups])

    def waited(self) -> Longs:
        """Return how long each of `holdable_flights(self.scheduled)` has been held so far."""
        due = np.diff(self.model.due_before[: self.model.past + self.now + 2], axis=0)
        latest = (due[::-1].cumsum(axis=0).clip(max=self.scheduled[0])).T
        counts = np.diff(latest, axis=1, prepend=0)[:, ::-1]  # [group, period scheduled]
        waits = np.repeat(np.tile(np.arange(len(due))[::-1], len(counts)), counts.ravel())
        return np.pad(waits, (0, int(self.scheduled.sum()) - len(waits)))
