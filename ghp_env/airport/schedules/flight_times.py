"""From a row's local clock times to the instants of its scheduled departure and arrival."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, timedelta, tzinfo
from functools import partial
from typing import TypeVar

from ghp_env import checks
from ghp_env.airport.clocks import instant, local, zone_remedy
from ghp_env.airport.schedules.flight_dates import Clocks
from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.schedules.legs import Leg
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import DAY, Stamp
from ghp_env.airport.tables.table import Record

TIMES = ("departure", "arrival", "actual-departure", "actual-arrival")
MAX_FLIGHT_MINUTES = 20 * 60
BY_ELAPSED = "scheduled arrival minus scheduled elapsed time"
BY_ZONES = "the airports' time zones"
AS_WRITTEN = "the times as written, all on the destination's clock"
BY_STATED_ZONE = "the times as written, in {}"

Value = TypeVar("Value")


class Untimed(Exception):
    """A row that gives no flight. The arguments are the reason and any remedy."""


@dataclass
class Timing:
    """The flights that some rows give, and what was noticed on the way. Sets are of lines."""

    legs: list[Leg] = field(default_factory=list)
    lost: dict[int, tuple[str, ...]] = field(default_factory=dict)  # as in `Untimed`
    ways: Counter[str] = field(default_factory=Counter)
    conflicts: set[int] = field(default_factory=set)  # their three times disagree
    other_day: set[int] = field(default_factory=set)  # locally, they leave on another date
    derived: dict[str, int] = field(default_factory=dict)  # by end: actual times that were moved


@dataclass
class Timer:
    layout: Layout
    day: date
    date_order: str | None  # as the user gave it
    airport: str
    clocks: Clocks  # without a zone, the destination's clock is taken for UTC
    one_clock: bool  # departures are on the destination's clock too
    _timing: Timing = field(default_factory=Timing)

    def time(self, records: list[Record]) -> Timing:
        timing = self._timing = Timing()
        titled = self.layout.titled("origin")
        for record in records:
            origin = origin_of(record) or titled
            with checks.located(f"line {record.line}: "):
                try:
                    departure, arrival, way = self._dated_times(record, origin)
                except Untimed as untimed:
                    timing.lost[record.line] = untimed.args
                    continue
                exempt = cells.flag(record["exempt"])
            timing.ways[way] += 1
            carrier = _code(record["carrier"], "[a-z0-9]{2,3}")
            name = flight_id(carrier, record["flight"])
            timing.legs.append(
                Leg(record.line, departure, arrival, name, carrier or None, origin or None, exempt)
            )
        return timing

    def _dated_times(self, record: Record, origin: str) -> tuple[int, int, str]:
        """Return the instants of departure and arrival, and how they were found."""
        home, dating = self.clocks.home or UTC, self.clocks.dating
        there = self.clocks.zones.of(origin.upper())
        leaves, lands = self._scheduled(record, "departure"), self._scheduled(record, "arrival")
        times = partial(self._times, record, leaves, lands, origin, there)
        found, first = times(self.day), leaves or lands
        if first is None or first.day:
            return found
        if dating is None:
            on_foreign_clock = leaves and first.zone not in (None, home)
            if on_foreign_clock and local(found[0], there or home).date() != self.day:
                self._timing.other_day.add(record.line)
            return found
        at_arrival = dating.end == "arrival"
        written = lands if at_arrival else leaves
        moment = found[1] if at_arrival else found[0]
        moment -= bool(written and written.minutes == DAY)  # 24:00 ends its date
        zone = dating.zone or (home if at_arrival else there or home)
        late = (local(moment, zone).date() - self.day).days
        return times(self.day - timedelta(late)) if late else found

    def _times(
        self,
        record: Record,
        leaves: Stamp | None,
        lands: Stamp | None,
        origin: str,
        origin_zone: tzinfo | None,
        day: date,
    ) -> tuple[int, int, str]:
        """Return the same as `_dated_times`, for a departure time that is written for `day`."""
        home, elapsed = self.clocks.home or UTC, self._elapsed(record)
        if self.one_clock:
            origin_zone = home
        elif self.clocks.home is None:
            origin_zone = None
        if lands and elapsed:
            arrival = self._arrival_by_elapsed(record, leaves, lands, elapsed, origin_zone, day)
            return arrival - elapsed, arrival, BY_ELAPSED
        if not leaves or not (lands or elapsed):
            raise Untimed("with no scheduled times")
        origin_zone = leaves.zone or origin_zone
        stated = leaves.zone if not lands or lands.zone == leaves.zone else None
        if self.clocks.home is None and not self.one_clock and not stated:
            raise Untimed(
                f"to {self.airport}, whose time zone is unknown", zone_remedy(self.airport)
            )
        if origin_zone is None and not origin:
            raise Untimed("with no origin to take a time zone from")
        if origin_zone is None:
            remedy = f"{zone_remedy(origin)} Or use --departure-clock destination."
            raise Untimed(f"from {origin}, whose time zone is unknown", remedy)
        departure = self._instants(leaves, origin_zone, day, (0,))[0]
        arrival = departure + elapsed
        if lands:
            later = [
                at for at in self._instants(lands, home, day, (-1, 0, 1, 2)) if at >= departure
            ]
            arrival = min(later, default=departure + DAY)
        if arrival - departure > MAX_FLIGHT_MINUTES:
            raise Untimed(
                f"that would land before leaving, or fly over {MAX_FLIGHT_MINUTES // 60} hours",
                "Check the times and --departure-clock.",
            )
        if stated:
            return departure, arrival, BY_STATED_ZONE.format(stated)
        return departure, arrival, AS_WRITTEN if self.one_clock else BY_ZONES

    def _arrival_by_elapsed(
        self,
        record: Record,
        leaves: Stamp | None,
        lands: Stamp,
        elapsed: int,
        zone: tzinfo | None,
        day: date,
    ) -> int:
        """Return the arrival. The origin's `zone` only settles the day, so it may be unknown."""
        home = self.clocks.home or UTC
        arrivals = self._instants(lands, home, day, (0, 1, -1, 2))
        if leaves is None:
            return min(arrivals, key=lambda at: abs(local(at - elapsed, zone or home).date() - day))
        stated = self._instants(leaves, zone or home, day, (0,))
        miss, arrival = min((abs(at - elapsed - left), at) for at in arrivals for left in stated)
        if miss and zone:
            self._timing.conflicts.add(record.line)
        return arrival

    def _instants(self, time: Stamp, zone: tzinfo, day: date, shifts: tuple[int, ...]) -> list[int]:
        """Return each instant a time may mean, on its own date or `shifts` days after `day`."""
        if time.day:  # its month and day may stand in another order than the flight date's
            days = cells.possible_days(time.day, self.date_order)
            days = days or [cells.day(time.day, self.date_order or cells.MONTH_FIRST)]
            day, shifts = min(days, key=lambda own: abs(own - self.day)), (0,)
        shown = (time.minutes or 0) + time.delay  # the clocks may change during a delay
        return [
            instant(day, shown + DAY * shift, time.zone or zone, fold) - time.delay
            for shift in shifts
            for fold in (0, 1)
        ]

    def _scheduled(self, record: Record, end: str) -> Stamp | None:
        time, columns = self._read(record, end, self.layout.time), self.clocks.columns
        if time:
            return time._replace(zone=time.zone or columns[end]) if end in columns else time
        actual = self._read(record, f"actual-{end}", self.layout.time)
        delay = self._read(record, f"{end}-delay", partial(self.layout.minutes, f"{end}-delay"))
        if actual is None or delay is None:
            return None
        self._timing.derived[end] = self._timing.derived.get(end, 0) + (delay != 0)
        zone = actual.zone or columns.get(f"actual-{end}")
        if actual.day and not self.layout.is_dated:
            return Stamp(actual.day, (actual.minutes or 0) - delay, zone, delay)
        return Stamp("", ((actual.minutes or 0) - delay) % DAY, zone, delay)

    def _elapsed(self, record: Record) -> int:
        """Return the elapsed minutes, or 0 if missing or impossible, as in some old BTS rows."""
        value = self._read(record, "elapsed", partial(self.layout.minutes, "elapsed"))
        return value if value and 0 < value <= MAX_FLIGHT_MINUTES else 0

    def _read(self, record: Record, role: str, parse: Callable[[str], Value]) -> Value | None:
        if not cells.has_digit(record[role]):
            return None
        with checks.located(f"column {self.layout.table.name(role)}: "):
            return parse(record[role])


def origin_of(record: Record) -> str:
    code = re.sub(r".*\(([A-Z]{3,4})\)$", r"\1", record["origin"])  # as in Chicago (ORD)
    return _code(code, "[a-z0-9]{3,4}")


def _code(text: str, pattern: str) -> str:
    """Return the text in capitals if it is a code that fits `pattern`, and else unchanged."""
    return text.upper() if re.fullmatch(pattern, text, re.IGNORECASE) else text


def flight_id(carrier: str, flight: str) -> str | None:
    if carrier and (number := re.fullmatch(r"0*(\d{1,5})([.,]0+)?", flight)):
        return f"{carrier}{' ' * (len(carrier) > 3)}{number[1]}"
    return _code(flight, r"[a-z0-9]{2,3} ?\d{1,4}") or None
