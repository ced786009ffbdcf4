"""Flights from counts by origin and hour, as in the FAA's ASPM city-pair reports.

The minutes are not in the file, so a fixed rule makes them up:

- The n flights of an arrival hour land at the middles of n equal parts of it.
- A duration comes from the distance, changed as little as lets the flight leave in its listed
  hour, which may be on the day before.
- Where the hours miss that duration by over two hours plus a fifth of it, or the report has no
  departure hours, the distance alone decides.
- From an unknown origin, the duration is the time between the two hours.
"""

import itertools
import re
from datetime import UTC, date, tzinfo
from typing import NamedTuple

from ghp_env import checks
from ghp_env.airport import codes
from ghp_env.airport.clocks import Zones, instant, zone_remedy
from ghp_env.airport.schedules.flight_times import MAX_FLIGHT_MINUTES
from ghp_env.airport.schedules.legs import Leg
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import DAY
from ghp_env.airport.tables.table import Record
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.instance import MAX_FLIGHTS, check_flight_count

_SLACK_MINUTES, _SLACK_SHARE = 120, 0.2  # whole hours and winds explain no more than this
_ROLES = ("departure-hour", "arrival-hour", "count")


class _Route(NamedTuple):
    """One flight of a row of counts. Routes sort in their order of landing."""

    hour: int  # the instant at which its arrival hour starts
    excess: int  # of the flight's likely minutes over `apart`
    origin: str
    apart: int  # minutes between the starts of its two hours
    line: int
    exempt: bool


def counted_legs(
    records: list[Record], day: date, airport: str, zones: Zones, tally: Tally
) -> list[Leg]:
    """Return a leg for each counted flight. Every one lands on `day`, in its listed hour."""
    home, routes, rows = zones.of(airport) or UTC, list[_Route](), 0
    unzoned, at_odds = set(), set()
    for record in records:
        if not all(cells.has_digit(record[role]) for role in _ROLES if role in record.places):
            tally.lose(record.line, "with no hour or no count")
            continue
        with checks.located(f"line {record.line}: "):
            leaves = _hour(record, "departure") if record["departure-hour"] else None
            lands = _hour(record, "arrival")
            count = cells.number(record["count"] or "1")
            count = checks.whole_number(count, "the count", 0, MAX_FLIGHTS)
            check_flight_count(len(routes) + count)
            exempt = cells.flag(record["exempt"])
        origin = record["origin"].upper()
        zone = zones.given(origin) or zones.of(codes.as_faa_means_it(origin))
        hour = instant(day, lands, home)
        likely = _likely_minutes(origin, airport)
        apart = likely if leaves is None else _minutes_apart(day, leaves, zone or home, hour)
        if apart is None:
            tally.lose(record.line, "with no departure hour and an unknown origin")
            continue
        if zone is None:
            unzoned.add(origin or "no named origin")
        if likely is None:
            likely = apart if apart <= MAX_FLIGHT_MINUTES and apart > 0 else codes.FIXED_MINUTES
            apart = min(apart, likely)
        elif abs(apart - likely) > _SLACK_MINUTES + _SLACK_SHARE * likely:
            at_odds.add(origin)
            apart = likely
        routes += [_Route(hour, likely - apart, origin, apart, record.line, exempt)] * count
        rows += 1
    tally.read += len(routes) - rows
    tally.notes += [
        f"{rows:,} rows count {len(routes):,} flights by hour, and each flight is tallied as a "
        "row. All land on the listed date, spread evenly over their arrival hour.",
        f"A duration is {codes.FIXED_MINUTES} minutes plus the great circle at "
        f"{codes.KM_AN_HOUR} km/h, changed as little as lets the flight leave in its listed hour, "
        "on its origin's clock.",
    ]
    if at_odds:
        tally.warn(
            f"some hours from {listed(sorted(at_odds))} do not fit the distance, so those flights' "
            "durations go by the distance alone."
        )
    if unzoned:
        tally.warn(
            f"no time zone is known for {listed(sorted(unzoned))}, so those departure hours are "
            f"read on the clock of {airport}. {zone_remedy(min(unzoned)[:4].upper())}"
        )
    return sorted(_spread(routes), key=lambda leg: leg.line)


def _hour(record: Record, end: str) -> int:
    """Return the departure or arrival hour in minutes after midnight; of a range, its start."""
    text = re.sub(r"(?<=\d)(:00)*( ?[-\u2013].*)?$", "", record[f"{end}-hour"])
    return 60 * checks.whole_number(cells.number(text), f"the {end} hour", 0, 24)


def _minutes_apart(day: date, leaves: int, zone: tzinfo, lands: int) -> int:
    """Return the minutes between the two hours' starts, leaving on the latest day possible."""
    gaps = (lands - instant(day, leaves + DAY * shift, zone) for shift in (-2, -1, 0, 1, 2))
    return min(gap for gap in gaps if gap > -60)


def _likely_minutes(origin: str, airport: str) -> int | None:
    distance = codes.kilometres(codes.as_faa_means_it(origin), airport)
    return None if distance is None else codes.likely_minutes(distance)


def _spread(routes: list[_Route]) -> list[Leg]:
    """Return legs spread over each hour. Those long for their two hours land late, to fit both."""
    legs = []
    for hour, group in itertools.groupby(sorted(routes), lambda route: route.hour):
        landing = list(group)
        for place, route in enumerate(landing):
            minute = 60 * (2 * place + 1) // (2 * len(landing))
            arrival = hour + minute
            departure = hour - route.apart + min(max(minute - route.excess, 0), 59)
            origin = route.origin or None
            legs.append(
                Leg(route.line, min(departure, arrival), arrival, None, None, origin, route.exempt)
            )
    return legs
