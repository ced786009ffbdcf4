"""What happens to single flights over many episodes: holds, waits in the air, and their order."""

import numpy as np

from ghp_env.compiling.jit import kernel
from ghp_env.core.model import Ints, Longs
from ghp_env.instance import Instance

MAX_EPISODES = 10_000
_MAX_CELLS = 4_000_000  # episodes x flights, or x periods, in one batch


@kernel
def _count_reversals(
    scheduled: Longs, order: Longs, arrivals: Ints, tree: Longs, reversals: Longs
) -> None:
    """Count each row's pairs that arrive against their schedule, by which `order` sorts flights.

    `tree` is a Fenwick tree over arrival periods. It holds the flights scheduled earlier.
    """
    for row in range(len(arrivals)):
        for place in range(len(tree)):
            tree[place] = 0
        added = latest = 0
        for flight in order:
            while scheduled[order[added]] < scheduled[flight]:
                place = arrivals[row, order[added]] + 1
                added, latest = added + 1, max(latest, place)
                while place < len(tree):
                    tree[place], place = tree[place] + 1, place + (place & -place)
            place, no_later = arrivals[row, flight] + 1, 0
            if place < latest:
                while place > 0:
                    no_later, place = no_later + tree[place], place - (place & -place)
                reversals[row] += added - no_later


@kernel
def _count_air_waits(arrivals: Ints, queues: Ints, circling: Longs, waits: Longs) -> None:
    """Add to `waits[periods in the air queue]`. Flights land in order of arrival.

    One that is still circling at the horizon counts with its wait so far.
    """
    periods = queues.shape[1]
    for row in range(len(arrivals)):
        for period in range(periods):
            circling[period] = 0  # by the period of arrival
        for flight in range(arrivals.shape[1]):
            if arrivals[row, flight] < periods:
                circling[arrivals[row, flight]] += 1
        oldest, queue = 0, 0
        for period in range(periods + 1):
            left = queues[row, period] if period < periods else 0
            queue += circling[period] if period < periods else 0
            while queue > left:
                landing = min(queue - left, circling[oldest])
                waits[period - oldest] += landing
                circling[oldest], queue = circling[oldest] - landing, queue - landing
                oldest += circling[oldest] == 0 and oldest < period


class FlightLog:
    """Sums over a run's first episodes. A flight that never leaves is held to the horizon."""

    def __init__(self, instance: Instance, most_episodes: int = MAX_EPISODES) -> None:
        self._instance, self._most, flights = instance, most_episodes, instance.flights
        columns = [(f.departure, f.duration, f.waited) for f in flights]
        self._due, self._duration, self._waited = np.array(columns, np.int64).reshape(-1, 3).T
        self.episodes = 0
        self.reversals = np.zeros(0, np.int64)  # [episode]
        self.holds = np.zeros(len(flights), np.int64)  # [flight], in periods
        self.held = self.at_limit = 0  # flights
        self.air_waits = np.zeros(instance.horizon + 2, np.int64)  # [periods]: flights

    @property
    def room(self) -> int:
        """How many episodes the next batch may add."""
        width = max(len(self._due), self._instance.horizon)
        return min(self._most - self.episodes, max(1, _MAX_CELLS // width))

    def add(self, holds: Ints, air_queues: Ints) -> None:
        """Add episodes, given as each flight's hold and each period's air queue."""
        instance, due = self._instance, self._due + self._duration
        arrivals, scheduled = holds + due.astype(np.int32), due - self._waited
        reversals, waits = np.zeros(len(holds), np.int64), self.air_waits.copy()
        tree = np.zeros(int(arrivals.max(initial=0)) + 2, np.int64)
        _count_reversals(scheduled, np.argsort(scheduled), arrivals, tree, reversals)
        _count_air_waits(arrivals, air_queues, np.zeros(instance.horizon + 1, np.int64), waits)
        limit = instance.max_hold
        at_limit = 0 if limit is None else np.count_nonzero(holds >= (limit - self._waited).clip(1))
        vars(self).update(  # at once, so that Ctrl-C cannot leave a batch half counted
            episodes=self.episodes + len(holds),
            reversals=np.r_[self.reversals, reversals],
            holds=self.holds + holds.sum(axis=0, dtype=np.int64),
            held=self.held + int(np.count_nonzero(holds)),
            at_limit=self.at_limit + int(at_limit),
            air_waits=waits,
        )
