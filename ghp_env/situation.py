"""How a day stands in some period, and the rest of that day as an instance of its own."""

import dataclasses
import functools
from collections.abc import Collection, Mapping

from ghp_env import checks
from ghp_env.capacity import Capacity
from ghp_env.clock import start_text
from ghp_env.errors import InputError
from ghp_env.instance import MAX_FLIGHTS, Flight, Instance
from ghp_env.instance_file import InstanceLike, load_instance

# A flight that is circling now competes for the next period's landings, as a new arrival does.
_CIRCLING = Flight(0, 1, exempt=True, id="circling")


class Situation:
    """A day after the landings of `period`, and before that period's decision.

    Args:
        day: The whole day.
        period: From 0 to `horizon - 1`.
        state: The airport's state.
        air_queue: How many flights are still circling.
        departed: For a flight's place in `day.flights`, the period in which it left, or None if it
            is still waiting. Departures are settled up to `period + notice - 1`, and may be in any
            order. A flight that is not named left on time if it was due by then.
        cancelled: The places of flights that will not fly.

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
    ) -> None:
        self.day = day = load_instance(day)
        self.period = checks.whole_number(period, "period", 0, day.horizon - 1)
        self.state = checks.whole_number(state, "state", 0, day.capacity.states - 1)
        room = MAX_FLIGHTS - len(day.flights)
        self.air_queue = checks.whole_number(air_queue, "the air queue", 0, room)
        self.next_departures = self.period + day.notice
        self._left: dict[int, int | None] = {
            place: flight.departure if flight.departure < self.next_departures else None
            for place, flight in enumerate(day.flights)
        }
        for place, left in (departed or {}).items():
            self._left[self._place(place)] = None if left is None else self._settled(place, left)
        for place in cancelled:
            self._left.pop(self._place(place), None)
        self.waiting = tuple(place for place, left in self._left.items() if left is None)

    def _place(self, place: int) -> int:
        return checks.whole_number(place, "a flight's place", 0, len(self.day.flights) - 1)

    def _settled(self, place: int, left: int) -> int:
        left = checks.whole_number(left, f"departed[{place}]", 0, 10**9)
        if left >= self.next_departures:
            raise InputError(
                f"departed[{place}] is {left}, but departures from period {self.next_departures} "
                "on are still to be decided. Give None for a flight that is waiting."
            )
        return left

    def earliest(self, place: int) -> int:
        """The first period in which a waiting flight can leave."""
        return max(self.day.flights[place].departure, self.next_departures)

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
            if left is not None and left + day.flights[place].duration > now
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
            flights=[*map(self._waiting, self.waiting), *flying, *[_CIRCLING] * self.air_queue],
        )

    def _waiting(self, place: int) -> Flight:
        flight, earliest = self.day.flights[place], self.earliest(place)
        if flight.exempt or earliest >= self.day.horizon:
            return self._bound_to_leave(flight, earliest)
        waited = flight.waited + earliest - flight.departure
        return dataclasses.replace(flight, departure=earliest - self.period, waited=waited)

    def _bound_to_leave(self, flight: Flight, left: int) -> Flight:
        """Only its arrival matters, so a departure outside the periods left moves to their edge."""
        shown = min(max(left, self.period), self.day.horizon - 1)
        return dataclasses.replace(
            flight,
            departure=shown - self.period,
            duration=left + flight.duration - shown,
            exempt=True,
            waited=0,
        )
