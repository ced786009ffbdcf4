"""Which flight of a day a user means by a name, a number or a place."""

import collections
import difflib
import re
import reprlib
import unicodedata
import warnings

from ghp_env import InputError, Instance
from ghp_env.airport.schedules.flight_times import flight_id
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.tally import listed


class FlightNames:
    """Finds a flight by its id, its number, or its place (index) from 0. `#7` is always a place."""

    def __init__(self, day: Instance, names: list[str]) -> None:
        """Index the day's flights. `names` are the user's names that come without a carrier."""
        self._flights = day.flights
        self._exact, self._loose = collections.defaultdict(list), collections.defaultdict(list)
        self._numbered = collections.defaultdict(list)
        for place, flight in enumerate(day.flights):
            if flight.id is not None:
                self._exact[flight.id].append(place)
                self._loose[_loosely(flight.id)].append(place)
                if (number := _number(flight.id, flight.carrier)) is not None:
                    self._numbered[number].append(place)
        bare = [name for name in names if not name.startswith("#")]
        self._all_are_ids = all(map(self._with_id, bare))
        places = list(map(self._as_place, bare))
        ids = [self._with_id(name) for name in bare]
        if self._all_are_ids and None not in places and ids != [[place] for place in places]:
            warnings.warn(
                "the status's numbers are read as ids. Write a place like #7.", stacklevel=2
            )

    def _with_id(self, name: str) -> list[int]:
        return self._exact.get(name) or self._loose.get(_loosely(name), [])

    def _as_place(self, name: str) -> int | None:
        number = cells.whole(name.removeprefix("#"))
        return number if number is not None and 0 <= number < len(self._flights) else None

    def _of_carrier(self, carrier: str, name: str) -> list[int]:
        """Return the flights whose id is `carrier` plus `name`, or else its flights of that id."""
        joined = flight_id(carrier, name) or name
        if joined != name and (found := self._with_id(joined)):
            return found
        found = self._with_id(name)
        own = [
            at
            for at in found
            if _loosely(self._flights[at].carrier or carrier) == _loosely(carrier)
        ]
        return own or ([] if cells.whole(name) is not None else found)

    def place(self, name: str, carrier: str = "") -> int:
        if not name:
            raise InputError("the flight is missing. Name it, or remove the row.")
        found, place = self._with_id(name), self._as_place(name)
        if place is not None and name.startswith("#"):
            return place
        if carrier:
            found, name = self._of_carrier(carrier, name), flight_id(carrier, name) or name
        elif not self._all_are_ids and (number := cells.whole(name)) is not None:
            as_place = [] if place is None else [place]
            found = sorted({*found, *self._numbered.get(number, ()), *as_place})
        if len(found) > 1:
            labels = [
                f"#{at}" + f" ({self._flights[at].id})" * bool(self._flights[at].id) for at in found
            ]
            raise InputError(
                f"flight {reprlib.repr(name)} is ambiguous: it could be any of {listed(labels)}. "
                "Give its whole id, a column carrier, or its place in the instance with its #."
            )
        if not found:
            close = difflib.get_close_matches(name[:50].upper(), self._exact, n=1, cutoff=0.8)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(
                f"flight {reprlib.repr(name)} is unknown.{hint} Give a flight's id, or its place "
                f"in the instance, from 0 to {len(self._flights) - 1:,}."
            )
        return found[0]


def _number(name: str, carrier: str | None) -> int | None:
    """Return the flight number in an id, such as 12 in UA12, B612 or Delta 12, or None."""
    prefix = f"{re.escape(carrier)}|" if carrier else ""
    found = re.fullmatch(rf"(?:{prefix}[A-Z]{{2,3}}|[A-Z]\d|\d[A-Z]) ?(\d{{1,5}})", name, re.I)
    return int(found[1]) if found else None


def _loosely(name: str) -> str:
    """Normalise a name for matching: a spreadsheet turns 007 into 7.0, and people type ua 012."""
    if (number := cells.whole(name)) is not None:
        return str(number)
    text = "".join(unicodedata.normalize("NFKC", name).casefold().split())
    return re.sub(r"^([a-z]{2,3}|[a-z]\d|\d[a-z])0+(?=\d)", r"\1", text)
