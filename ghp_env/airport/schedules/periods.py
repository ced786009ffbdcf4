"""Put a day's flights on a grid of periods."""

import re
import reprlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

from ghp_env.airport.clocks import instant, local
from ghp_env.airport.codes import aliases, as_faa_means_it, country
from ghp_env.airport.schedules.legs import ANY_DAY, Leg, Schedule
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.tally import listed
from ghp_env.errors import InputError
from ghp_env.instance import Flight

Window = tuple[int, int]  # minutes after the day's midnight


def parse_window(text: str, period: int) -> Window:
    time = r"\s*([01]?\d|2[0-3]|24(?=:?00)):?([0-5]\d)\s*"
    parts = re.fullmatch(f"{time}[-\u2013]{time}", str(text))
    if not parts:
        raise InputError(f"--window is {reprlib.repr(text)}. Write it like 07:00-12:00.")
    start, end = (60 * int(parts[at]) + int(parts[at + 1]) for at in (1, 3))
    if start == end:
        raise InputError(f"--window {text} is empty. For a whole day, use 00:00-24:00.")
    if start % period:
        hour, minute = divmod(start - start % period, 60)
        raise InputError(
            f"--window opens inside a period of {period} minutes. Open it at {hour:02}:{minute:02}."
        )
    return start, end if end > start else end + cells.DAY


@dataclass(frozen=True)
class Grid:
    schedule: Schedule
    period: int  # minutes
    start: int  # the instant of period 0
    end: int | None  # of the window

    @classmethod
    def over(cls, schedule: Schedule, period: int, window: Window | None) -> "Grid":
        day, zone = schedule.day or ANY_DAY, schedule.zone or UTC
        if window:
            return cls(schedule, period, *(instant(day, edge, zone) for edge in window))
        from_midnight = cls(schedule, period, instant(day, 0, zone), None)
        first = min(from_midnight.periods(leg)[0] for leg in schedule.legs)
        return cls(schedule, period, from_midnight.start + first * period, None)

    def periods(self, leg: Leg) -> tuple[int, int]:
        departure, arrival = (
            (at - self.start) // self.period for at in (leg.departure, leg.arrival)
        )
        return min(departure, arrival - 1), arrival

    def time(self, period: int) -> datetime:
        return local(self.start + period * self.period, self.schedule.zone or UTC)

    def warn_of_clock_change(self, last: int) -> None:
        """Warn if the clocks change by period `last`, which is that of the last landing."""
        offset = self.time(0).utcoffset()
        after = next((t for t in map(self.time, range(last + 1)) if t.utcoffset() != offset), None)
        if after is not None:
            self.schedule.tally.warn(
                f"the clocks change at {self.schedule.airport} on {after.date()}, between period 0 "
                "and the last landing. Periods count the time that passes, so the later ones fall "
                "at other hours than on other days, and times in the hour of the change are in "
                "doubt. Choose a --window without the change, or make this day's paths with "
                "ghp paths --align clock."
            )

    def start_text(self) -> str:
        """Return the time of period 0, with an offset only in an hour that the clocks repeat."""
        time = self.time(0)
        if self.schedule.day is None:
            return f"{time:%H:%M}"
        return (time if time.fold else time.replace(tzinfo=None)).isoformat(timespec="minutes")


def place_flights(
    grid: Grid,
    horizon: int | None,
    longer_than: float | None,
    origins: Collection[str],
    foreign: bool,
) -> tuple[list[Leg], list[Flight]]:
    """Return the legs that take part, in the file's order, and their flights."""
    tally, legs, flights, airborne = grid.schedule.tally, [], [], 0
    exempt_codes = _exempt_codes(grid.schedule, origins)
    if foreign:
        exempt_codes |= _foreign_codes(grid.schedule)
    for leg in grid.schedule.legs:
        departure, arrival = grid.periods(leg)
        if arrival < 0:
            tally.skip("landing before the window")
        elif arrival == 0:
            tally.skip("landing in period 0, which has no queue in the model")
        elif grid.end is not None and leg.departure >= grid.end:
            tally.skip("leaving after the window")
        elif horizon is not None and departure >= horizon:
            tally.lose(leg.line, "leaving at or after the horizon", "Raise --horizon.")
        else:
            far = longer_than is not None and leg.arrival - leg.departure > longer_than
            exempt = (
                leg.exempt or far or (leg.origin or "").upper() in exempt_codes or departure < 0
            )
            airborne += departure < 0
            departure, flown = max(departure, 0), max(-departure, 0)
            legs.append(leg)
            flights.append(
                Flight(
                    departure,
                    arrival - departure,
                    exempt,
                    leg.id,
                    leg.carrier,
                    leg.origin,
                    flown=flown,
                )
            )
    tally.warn_of_losses()
    if not flights:
        raise InputError(
            f"{tally.file}: no flight is left; skipped {tally.reasons()}. Widen --window."
        )
    if airborne:
        tally.notes.append(f"In the air when the window opens, and so exempt: {airborne:,}.")
    return legs, flights


def _foreign_codes(schedule: Schedule) -> set[str]:
    tally, home = schedule.tally, country(schedule.airport)
    origins = Counter((leg.origin or "").upper() for leg in schedule.legs)
    if home is None or not any(origins):
        lack = "it lists no origins" if home else f"the country of {schedule.airport} is unknown"
        raise InputError(
            f"{tally.file}: {lack}, so --exempt-foreign cannot tell which flights are foreign. "
            "Use --exempt-origins, --exempt-longer-than or a column headed exempt."
        )
    countries = {
        code: country(as_faa_means_it(code) if schedule.faa_codes else code) for code in origins
    }
    if unknown := sorted(code or "a blank origin" for code in origins if countries[code] is None):
        tally.warn(
            f"the country of {listed(unknown)} is unknown, so those flights are not exempt. "
            "Name the foreign ones in --exempt-origins."
        )
    foreign = {code for code in origins if countries[code] not in (None, home)}
    count = sum(origins[code] for code in foreign)
    tally.notes.append(f"Flights of that date from outside {home}, and so exempt: {count:,}.")
    return foreign


def _exempt_codes(schedule: Schedule, origins: Collection[str]) -> set[str]:
    present = {(leg.origin or "").upper() for leg in schedule.legs}
    codes = {code: aliases(code.strip().upper()) for code in origins}
    if absent := [code for code in codes if not codes[code] & present]:
        schedule.tally.warn(f"no flight comes from {listed(absent)}. Check --exempt-origins.")
    return set().union(*codes.values())
