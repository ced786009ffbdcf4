"""Times as people type them, as periods of a day."""

import collections
import warnings
from datetime import date, timedelta, tzinfo

from experiments.display.clock import clock_times
from ghp_env import InputError, Instance
from ghp_env.airport.tables import cells
from ghp_env.clock import period_start, periods_at
from ghp_env.instance import UNDATED_YEAR


def when(day: Instance, period: int) -> str:
    """For a message, which must say both."""
    time = clock_times(day, period)[0]
    return f"period {period} ({time})" if time else f"period {period}"


def periods_named(day: Instance, text: str, zone: tzinfo | None = None) -> list[int]:
    """At least one. `zone` is the clock of a time that does not name its own."""
    stamp, start = cells.clock(text), period_start(day, 0)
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
    found = sorted({period for each in dates for period in periods_at(day, minutes, each, zone)})
    if not found:
        raise InputError(
            f"{text!r} is outside the day. Give a time from {clock_times(day, 0)[0]} to before "
            f"{clock_times(day, day.horizon)[0]}."
        )
    return found


def ambiguous(day: Instance, text: str, periods: list[int]) -> InputError:
    choices = " or ".join(when(day, period) for period in periods[:3])
    return InputError(f"{text!r} could be in {choices}. Give the period instead.")


def present_period(day: Instance, text: str) -> int:
    """A day's first and last hours often lie on other dates. Most flights land on its own."""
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
