"""From a row's local clock times to the instants of its scheduled departure and arrival."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, tzinfo
from functools import partial
from typing import TypeVar

from ghp_env import checks
from ghp_env.airport.clocks import instant, local, zone_remedy
from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import DAY, Stamp
from ghp_env.airport.tables.table import Record

MAX_FLIGHT_MINUTES = 20 * 60
BY_ELAPSED = "scheduled arrival minus scheduled elapsed time"
BY_ZONES = "the airports' time zones"
AS_WRITTEN = "the times as written, all on the destination's clock"
BY_STATED_ZONE = "the times as written, in {}"

Value = TypeVar("Value")


class Untimed(Exception):
    """A row that gives no flight. The arguments are the reason and any remedy."""


@dataclass
class Timer:
    layout: Layout
    day: date
    date_order: str
    airport: str
    zone: tzinfo | None  # the destination's; without one, its clock is taken for UTC
    one_clock: bool  # departures are on the destination's clock too
    clocks: Mapping[str, tzinfo]  # by role, for the columns that are not on local clocks
    conflicts: list[int] = field(default_factory=list)  # lines whose three times disagree
    elapsed_times: list[int] = field(default_factory=list)

    def times(
        self, record: Record, origin: str, origin_zone: tzinfo | None
    ) -> tuple[int, int, str]:
        """The departure, the arrival, and how they were found."""
        home = self.zone or UTC
        if self.one_clock:
            origin_zone = home
        elif self.zone is None:
            origin_zone = None
        leaves, lands = self._scheduled(record, "departure"), self._scheduled(record, "arrival")
        if elapsed := self._elapsed(record):
            self.elapsed_times.append(elapsed)
        if lands and elapsed:
            arrival = self._arrival_by_elapsed(record, leaves, lands, elapsed, origin_zone)
            return arrival - elapsed, arrival, BY_ELAPSED
        if not leaves or not (lands or elapsed):
            raise Untimed("with no scheduled times")
        origin_zone = leaves.zone or origin_zone
        stated = leaves.zone if not lands or lands.zone == leaves.zone else None
        if self.zone is None and not self.one_clock and not stated:
            raise Untimed(
                f"to {self.airport}, whose time zone is unknown", zone_remedy(self.airport)
            )
        if origin_zone is None and not origin:
            raise Untimed("with no origin to take a time zone from")
        if origin_zone is None:
            remedy = f"{zone_remedy(origin)} Or use --departure-clock destination."
            raise Untimed(f"from {origin}, whose time zone is unknown", remedy)
        departure = self._instants(leaves, origin_zone, (0,))[0]
        arrival = departure + elapsed
        if lands:
            later = [at for at in self._instants(lands, home, (-1, 0, 1, 2)) if at >= departure]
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
        self, record: Record, leaves: Stamp | None, lands: Stamp, elapsed: int, zone: tzinfo | None
    ) -> int:
        """The origin's zone only settles the day, so the destination's can stand in for it."""
        home = self.zone or UTC
        arrivals = self._instants(lands, home, (0, 1, -1, 2))
        if leaves is None:
            return min(
                arrivals, key=lambda at: abs(local(at - elapsed, zone or home).date() - self.day)
            )
        stated = self._instants(leaves, zone or home, (0,))
        miss, arrival = min((abs(at - elapsed - left), at) for at in arrivals for left in stated)
        if miss and zone:
            self.conflicts.append(record.line)
        return arrival

    def _instants(self, time: Stamp, zone: tzinfo, shifts: tuple[int, ...]) -> list[int]:
        """Every instant that a time could mean, on the days `shifts` after the flight's date."""
        day = self.day
        if time.day:
            day, shifts = cells.day(time.day, self.date_order), (0,)
        shown = (time.minutes or 0) + time.delay  # the clocks may change during a delay
        return [
            instant(day, shown + DAY * shift, time.zone or zone, fold) - time.delay
            for shift in shifts
            for fold in (0, 1)
        ]

    def _scheduled(self, record: Record, end: str) -> Stamp | None:
        time = self._read(record, end, cells.clock)
        if time:
            return time._replace(zone=time.zone or self.clocks[end]) if end in self.clocks else time
        actual = self._read(record, f"actual-{end}", cells.clock)
        delay = self._read(record, f"{end}-delay", partial(self.layout.minutes, f"{end}-delay"))
        if actual is None or delay is None:
            return None
        zone = actual.zone or self.clocks.get(f"actual-{end}")
        if actual.day and not self.layout.is_dated:
            return Stamp(actual.day, (actual.minutes or 0) - delay, zone, delay)
        return Stamp("", ((actual.minutes or 0) - delay) % DAY, zone, delay)

    def _elapsed(self, record: Record) -> int:
        """0 if it is missing or impossible, as in some old BTS rows."""
        value = self._read(record, "elapsed", partial(self.layout.minutes, "elapsed"))
        return value if value and 0 < value <= MAX_FLIGHT_MINUTES else 0

    def _read(self, record: Record, role: str, parse: Callable[[str], Value]) -> Value | None:
        if not cells.has_digit(record[role]):
            return None
        with checks.located(f"column {self.layout.table.name(role)}: "):
            return parse(record[role])
