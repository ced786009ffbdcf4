"""From periods to times on the airport's clock, and back."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

from ghp_env.instance import UNDATED_YEAR, Instance, start_time


def _in_utc(moment: datetime) -> datetime:
    """Return a moment in UTC if it has a zone, since sums of local times ignore clock changes."""
    return moment.astimezone(UTC) if moment.tzinfo else moment


def period_start(instance: Instance, period: int) -> datetime | None:
    """Return the time at which a period starts, or None if the instance has no clock."""
    start = start_time(instance)
    if start is None or instance.period_minutes is None:
        return None
    moment = _in_utc(start) + timedelta(minutes=period * instance.period_minutes)
    return moment.astimezone(start.tzinfo) if start.tzinfo else moment


def declared_rates(instance: Instance) -> tuple[float, ...]:
    """Return each state's landings an hour at the whole airport. The instance has a period length.

    One that was not imported, or is older than version 4, has only its mean landings.
    """
    capacity = instance.capacity
    if capacity.declared:
        return capacity.declared.rates
    assert instance.period_minutes
    means = capacity.levels.reshape(-1, capacity.states).mean(axis=0)
    return tuple((means * 60 / instance.period_minutes).tolist())


def start_text(instance: Instance, period: int) -> str | None:
    """Return the `start` of an instance that begins in this period."""
    moment = period_start(instance, period)
    if moment is None:
        return None if period else instance.start
    shown = moment.timetz() if moment.year == UNDATED_YEAR else moment
    return shown.isoformat(timespec="seconds" if moment.second else "minutes")


def periods_at(
    instance: Instance,
    minutes: int,
    day: date | None = None,
    zone: tzinfo | None = None,
    among: range | None = None,
) -> list[int]:
    """Return the periods in which a clock shows `minutes` past midnight, ascending.

    There may be several: on different days, or in the hour that a clock change repeats. The clock
    is the airport's, unless `zone` is given. By default they are `among` those before the horizon.
    """
    among = among or range(instance.horizon)
    start, end = period_start(instance, among.start), period_start(instance, among.stop)
    if start is None or end is None or instance.period_minutes is None:
        return []
    offsets = range(-1, (end.date() - start.date()).days + 2)
    found = set()
    for midnight in [day] if day else [start.date() + timedelta(days) for days in offsets]:
        shown = datetime.combine(midnight, time(), zone or start.tzinfo)
        shown += timedelta(minutes=minutes)
        for moment in (_in_utc(shown.replace(fold=fold)) for fold in (0, 1)):
            skipped = shown.tzinfo and moment.astimezone(shown.tzinfo).time() != shown.time()
            if not skipped and _in_utc(start) <= moment < _in_utc(end):
                length = timedelta(minutes=instance.period_minutes)
                found.add(among[(moment - _in_utc(start)) // length])
    return sorted(found)
