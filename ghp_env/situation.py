"""How a day stands in some period, and the rest of that day as an instance of its own."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Mapping

from ghp_env import checks
from ghp_env.capacity import Capacity
from ghp_env.clock import start_text
from ghp_env.errors import InputError
from ghp_env.instance import MAX_FLIGHTS, MAX_HORIZON, Flight, Instance
from ghp_env.instance_file import InstanceLike, load_instance

# A flight that is circling now competes for the next period's landings, as a new arrival does.
CIRCLING = Flight(0, 1, exempt=True, id="circling")


def flight_time(flight: Flight) -> int:
    """Return a flight's whole duration, with what it has flown before period 0."""
    return flight.duration + flight.flown


class Situation:
    """A day after the landings of `period`, and before that period's decision.

    Args:
        day: The whole day.
        period: From 0 to `horizon - 1`.
        state: The airport's state.
        air_queue: How many flights are still circling. In period 0 of a saved rest of a day, 0
            stands for the queue that it was saved with.
        departed: For a flight's place in `day.flights`, the period in which it left, or None if it
            is still waiting. Departures are settled up to `period + notice - 1`, and may be in any
            order. A flight that is not named left on time if it was due by then. A period below 0
            is one before the day began.
        cancelled: The places of flights that will not fly.
        ready: For a waiting flight's place, the first period in which it can leave. Its wait until
            then is not billed, and does not count toward the longest hold.

    Attributes:
        waiting: The places of the flights that have neither left nor been cancelled.
        next_departures: `period + notice`, the period whose departures are to be decided now.
    """

    def __init__(
        self,
        day: InstanceLike,
        period: int,
        state: int,
        air_queue: int = 0,
        departed: Mapping[int, int | None] | None = None,
        cancelled: Collection[int] = (),
        ready: Mapping[int, int] | None = None,
    ) -> None:
        self.day = day = load_instance(day)
        self.period = checks.whole_number(period, "period", 0, day.horizon - 1)
        self.state = checks.whole_number(state, "state", 0, day.capacity.states - 1)
        room = MAX_FLIGHTS - len(day.flights)
        self.air_queue = checks.whole_number(air_queue, "the air queue", 0, room)
        self.next_departures = self.period + day.notice
        for name, given in (("departed", departed), ("ready", ready)):
            if not isinstance(given or {}, Mapping):
                raise InputError(f"{name} is not a dict. Give a period for each flight's place.")
        if isinstance(cancelled, str) or not isinstance(cancelled, Iterable):
            raise InputError(f"cancelled is {cancelled!r}. Give a list of places, such as [3].")
        self._left: dict[int, int | None] = {
            place: flight.departure - flight.flown if self._has_left(flight) else None
            for place, flight in enumerate(day.flights)
            if flight != CIRCLING
        }
        if self.period == 0 and not self.air_queue:
            self.air_queue = len(day.flights) - len(self._left)
        self._ready = {
            self._place(place): checks.whole_number(first, f"ready[{place}]", 0, day.horizon - 1)
            for place, first in (ready or {}).items()
        }
        self._left |= dict.fromkeys(self._ready)
        for place, left in (departed or {}).items():
            self._left[self._place(place)] = None if left is None else self._settled(place, left)
        for place in cancelled:
            self._left.pop(self._place(place), None)
        self.waiting = tuple(place for place, left in self._left.items() if left is None)

    def _has_left(self, flight: Flight) -> bool:
        return flight.departure - flight.flown < self.next_departures

    def _place(self, place: int) -> int:
        return checks.whole_number(place, "a flight's place", 0, len(self.day.flights) - 1)

    def _settled(self, place: int, left: int) -> int:
        left = checks.whole_number(left, f"departed[{place}]", -MAX_HORIZON, 10**9)
        if left >= self.next_departures:
            raise InputError(
                f"departed[{place}] is {left}, but departures from period {self.next_departures} "
                "on are still to be decided. Give None for a flight that is waiting."
            )
        return left

    def earliest(self, place: int) -> int:
        """Return the first period in which a waiting flight can leave."""
        return max(
            self.day.flights[place].departure, self.next_departures, self._ready.get(place, 0)
        )

    @functools.cached_property
    def rest(self) -> Instance:
        """The rest of the day, whose period 0 is `period`. Its costs are those still to come.

        Its flights are those of `waiting`, in that order, then those in the air, and then those
        that are circling. The last two kinds are exempt.
        """
        day, now, chain = self.day, self.period, self.day.capacity
        horizon = day.horizon - now
        flying = [
            self._bound_to_leave(day.flights[place], left)
            for place, left in self._left.items()
            if left is not None and left + flight_time(day.flights[place]) > now
        ]
        return dataclasses.replace(
            day,
            name=f"{day.name} from period {now}",
            horizon=horizon,
            notice=min(day.notice, horizon),
            start=start_text(day, now),
            capacity=Capacity(
                chain.levels[now:] if chain.levels.ndim == 2 else chain.levels,
                chain.transition[now:] if chain.transition.ndim == 3 else chain.transition,
                self.state,
                chain.declared,
            ),
            flights=[*map(self._waiting, self.waiting), *flying, *[CIRCLING] * self.air_queue],
        )

    def _waiting(self, place: int) -> Flight:
        flight, earliest = self.day.flights[place], self.earliest(place)
        if flight.exempt or earliest >= self.day.horizon:
            return self._bound_to_leave(flight, earliest)
        due = flight.departure - flight.waited
        waited = earliest - max(due, self._ready.get(place, due))
        return dataclasses.replace(flight, departure=earliest - self.period, waited=waited)

    def _bound_to_leave(self, flight: Flight, left: int) -> Flight:
        """Return a flight as exempt. Only its arrival matters, so its departure is clipped."""
        shown = min(max(left, self.period), self.day.horizon - 1)
        return dataclasses.replace(
            flight,
            departure=shown - self.period,
            duration=left + flight_time(flight) - shown,
            exempt=True,
            waited=0,
            flown=max(0, self.period - left),
        )
