"""Reading times, as people type them, into periods of a day."""

import collections
import re
import warnings
from collections.abc import Sequence
from datetime import date, timedelta, tzinfo

from experiments.display.clock import clock_times
from ghp_env import InputError, Instance
from ghp_env.airport.tables import cells
from ghp_env.clock import period_start, periods_at
from ghp_env.instance import UNDATED_YEAR

_HALF_A_DAY = cells.DAY // 2


def when(day: Instance, period: int) -> str:
    """Return a period for a message: its number, and its clock time if the day has a clock."""
    time = clock_times(day, period)[0]
    return f"period {period} ({time})" if time else f"period {period}"


def periods_named(
    day: Instance,
    text: str,
    zone: tzinfo | None = None,
    among: range | None = None,
    ignore_offsets: bool = False,
) -> list[int]:
    """Return the periods that a time may mean, at least one. `zone` is its default time zone."""
    stamp, start = cells.clock(text), period_start(day, 0)
    stamp = stamp._replace(zone=None) if ignore_offsets else stamp
    if start is None:
        raise InputError(
            f"{text!r} is a clock time, but {day.name} has no clock. "
            "Give a period, or add start and period_minutes to the instance."
        )
    undated, zone = start.year == UNDATED_YEAR, stamp.zone or zone
    if zone and not start.tzinfo:
        raise InputError(
            f"{text!r} is in {zone}, but {day.name} lacks a date or a time_zone. Give local time."
        )
    later, minutes = divmod(stamp.minutes or 0, cells.DAY)
    dates: list[date | None] = [start.date() + timedelta(later) if later and undated else None]
    if stamp.day and not undated:
        dates = [written + timedelta(later) for written in cells.possible_days(stamp.day)]
    found = sorted(
        {period for each in dates for period in periods_at(day, minutes, each, zone, among)}
    )
    if not found:
        raise _outside(day, text)
    return found


def _outside(day: Instance, text: str) -> InputError:
    first, last = (clock_times(day, period)[0] for period in (0, day.horizon))
    times = f"a time from {first} to before {last}, or " if first else ""
    return InputError(
        f"{text!r} is outside the day. Give {times}a period from 0 to {day.horizon - 1:,}."
    )


def ambiguous(day: Instance, text: str, periods: list[int]) -> InputError:
    choices = " or ".join(when(day, period) for period in periods[:3])
    return InputError(f"{text!r} could be in {choices}. Give the period instead.")


def present_period(day: Instance, text: str) -> int:
    """Return the period of a clock time. Of several dates, take that on which most flights land."""
    if len(text.strip()) < 3:  # as hhmm, 11 would be 00:11
        raise InputError(f"{text!r} is not a time. Write it like 07:05, or give it as a period.")
    periods = periods_named(day, text)
    if len(periods) == 1:
        return periods[0]
    dates = [_date(day, period) for period in periods]
    arrivals = collections.Counter(_date(day, f.departure + f.duration) for f in day.flights)
    busy = [p for p, on in zip(periods, dates, strict=True) if 2 * arrivals[on] > len(day.flights)]
    if len(busy) != 1:
        raise ambiguous(day, text, periods)
    warnings.warn(
        f"{text} comes more than once in {day.name}, and is taken as {when(day, busy[0])}. "
        "For another, give the date as well.",
        stacklevel=4,
    )
    return busy[0]


def _date(day: Instance, period: int) -> date | None:
    start = period_start(day, period)
    return start and start.date()


class TimeColumn:
    """A reader of cells with clock times or periods. A bare number is a period if it can be one.

    Otherwise it is a time like 857, as in `ghp import`. Beside such times, a number that could be
    either is refused.
    """

    def __init__(self, day: Instance, texts: Sequence[str], ignore_offsets: bool = False) -> None:
        self._day, self._ignore_offsets = day, ignore_offsets
        self._has_hhmm = any(cells.whole(t) is not None and self.is_clock_time(t) for t in texts)
        start = period_start(day, 0)
        self.has_zone = bool(start and start.tzinfo)

    def outside(self, text: str) -> InputError:
        return _outside(self._day, text)

    def is_clock_time(self, text: str) -> bool:
        number = cells.whole(text)
        if number is None or re.fullmatch(r"0\d{2,3}", text):
            return True
        last = self._day.horizon + max(1, self._day.notice)
        has_clock = period_start(self._day, 0) is not None
        return has_clock and max(last, 99) < number <= 2400 and number % 100 < 60

    def _periods(self, text: str, among: range, zone: tzinfo | None = None) -> list[int]:
        day = self._day
        if self.is_clock_time(text):
            return periods_named(day, text, zone, among, self._ignore_offsets)
        number = cells.whole(text) or 0
        if number < 0 or number not in among:
            raise self.outside(text)
        hour, minute = divmod(number, 100)
        if (
            self._has_hhmm
            and minute < 60
            and periods_at(day, 60 * hour + minute, None, None, among)
        ):
            raise InputError(
                f"{text!r} could be a period or the time {hour:02}:{minute:02}, since others are "
                "written like 857. Write every time like 08:57."
            )
        return [number]

    def _span(self, minutes: int) -> int:
        return minutes // (self._day.period_minutes or minutes)

    def nearest(self, text: str, due: int, undecided: int, zone: tzinfo | None) -> int:
        """Return the period of a departure, on the date that is nearest to its schedule.

        It may lie before period 0, by up to six hours before its schedule.
        """
        day, half = self._day, self._span(_HALF_A_DAY)
        first = min(0, due - half // 2)
        named = self._periods(text, range(first, max(day.horizon, undecided)), zone)
        nearest = min(named, key=lambda left: abs(left - due))
        near = [period for period in named if abs(period - nearest) < half] or [nearest]
        if len(near) > 1 and near[1] < undecided:  # the hour that a clock change repeats
            raise ambiguous(day, text, near)
        return near[0]

    def start(self, text: str, now: int) -> int:
        """Return the period in which a row of a forecast begins: today's, unless long past."""
        day, half = self._day, self._span(_HALF_A_DAY)
        named, today = self._periods(text, range(day.horizon + 1)), _date(day, now)
        current = [
            period
            for period in named
            if period > now - half and (period >= now or _date(day, period) == today)
        ]
        return self._first(text, current or named[-1:])

    def end(self, text: str, start: int) -> int:
        """Return the period before which a row that begins in `start` ends."""
        day, named = self._day, self._periods(text, range(self._day.horizon + 2))
        later, earlier = [p for p in named if p > start], [p for p in named if p <= start]
        # Of two dates, the later is meant only if the earlier one lies further off.
        if not later or (earlier and start - earlier[-1] < min(later[0] - start, self._span(360))):
            raise InputError(
                f"until is {text!r}, which is not after {when(day, start)}, where the row begins. "
                "Give a later time, with its date if need be, or leave it empty for one period."
            )
        return self._first(text, later)

    def _first(self, text: str, periods: list[int]) -> int:
        if len(periods) > 1 and periods[1] - periods[0] < self._span(_HALF_A_DAY):
            raise ambiguous(self._day, text, periods[:2])
        return periods[0]
