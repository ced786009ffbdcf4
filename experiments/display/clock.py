"""Periods as times on the airport's clock."""

from datetime import UTC, timedelta

from ghp_env.instance import UNDATED_YEAR, Instance, start_time


def clock_times(instance: Instance, period: int) -> tuple[str, str]:
    """A period's start on the airport's clock and in UTC, as far as the instance says."""
    start = start_time(instance)
    if start is None or instance.period_minutes is None:
        return "", ""
    elapsed = timedelta(minutes=period * instance.period_minutes)
    if start.year == UNDATED_YEAR:
        days = ((start + elapsed).date() - start.date()).days
        return f"{start + elapsed:%H:%M}" + (f" +{days}" if days else ""), ""
    if start.tzinfo is None:
        return f"{start + elapsed:%Y-%m-%d %H:%M}", ""
    moment = start.astimezone(UTC) + elapsed  # local sums would ignore a clock change
    return f"{moment.astimezone(start.tzinfo):%Y-%m-%d %H:%M}", f"{moment:%Y-%m-%d %H:%M}"


def times_of_day(instance: Instance) -> list[str]:
    """Each period's start, like 07:15. Empty if the instance has no clock."""
    if not clock_times(instance, 0)[0]:
        return []
    times = (clock_times(instance, period)[0] for period in range(instance.horizon + 1))
    return [next(word for word in time.split() if ":" in word) for time in times]
