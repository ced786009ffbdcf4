"""A day's flights before they are put into periods. Such a flight is a *leg*."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, tzinfo

from ghp_env.airport.tables.reading import Reading
from ghp_env.airport.tables.table import Record
from ghp_env.airport.tables.tally import Tally

ANY_DAY = date(2025, 1, 15)  # stands in for the date of a table that has none


@dataclass(frozen=True, slots=True)
class Leg:
    line: int
    departure: int  # an instant
    arrival: int
    id: str | None
    carrier: str | None
    origin: str | None
    exempt: bool


@dataclass(frozen=True)
class Schedule:
    airport: str
    legs: list[Leg]
    day: date | None
    zone: tzinfo | None
    faa_codes: bool  # its three-letter origins are the FAA's codes, and not IATA's
    tally: Tally
    reading: Callable[[list[Leg]], Reading]  # makes a reading that shows the given legs
    rows: Mapping[int, Record]  # by line
