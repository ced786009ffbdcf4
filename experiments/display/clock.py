"""Periods as times on the airport's clock."""

from datetime import UTC

from ghp_env.clock import period_start
from ghp_env.instance import UNDATED_YEAR, Instance


def clock_times(instance: Instance, period: int) -> tuple[str, str]:
    """Return a period's start on the airport's clock and in UTC, as far as the instance says."""
    start, moment = period_start(instance, 0), period_start(instance, period)
    if start is None or moment is None:
        return "", ""
    if start.year == UNDATED_YEAR:
        days = (moment.date() - start.date()).days
        return f"{moment:%H:%M}" + (f" {days:+}" if days else ""), ""
    in_utc = f"{moment.astimezone(UTC):%Y-%m-%d %H:%M}" if moment.tzinfo else ""
    return f"{moment:%Y-%m-%d %H:%M}", in_utc


def times_of_day(instance: Instance) -> list[str]:
    """Return each period's start, like 07:15, or an empty list if the instance has no clock."""
    if not clock_times(instance, 0)[0]:
        return []
    times = (clock_times(instance, period)[0] for period in range(instance.horizon + 1))
    return [next(word for word in time.split() if ":" in word) for time in times]
