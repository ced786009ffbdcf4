"""Choose one day's rows of a schedule."""

import contextlib
import re
from collections.abc import Callable, Mapping
from datetime import UTC, date, timedelta, tzinfo
from typing import NamedTuple

from ghp_env import checks
from ghp_env.airport.clocks import Zones, instant, local
from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.schedules.weekly import forget_week, operating
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, simplified
from ghp_env.airport.tables.tally import Tally
from ghp_env.errors import InputError

DATE_CLOCKS = ("local", "utc")
_PARTS = ("year", "month", "day")
_LOCAL = re.compile(r"lo[ck]al|ortszeit|yerel|[\W_]lt\b", re.IGNORECASE)
ARRIVAL_HEADING = re.compile("(?<!c)arr|ankunft|llegada|chegada|aankomst", re.IGNORECASE)


class Dating(NamedTuple):
    """What a row's date is the date of."""

    end: str  # `departure` or `arrival`
    zone: tzinfo | None  # None for the zone of the airport at that end


class Clocks(NamedTuple):
    zones: Zones
    home: tzinfo | None  # the destination's
    columns: Mapping[str, tzinfo]  # by role, for the times that are not on local clocks
    dating: Dating | None  # None if the date just goes with the departure time, as written


def stated_dating(layout: Layout, given: str | None, clocks: Mapping[str, tzinfo]) -> Dating | None:
    """Return what the dates are the dates of, going by `--date-clock` or by their heading."""
    role = "day" if layout.has_date_parts else "date"
    name = layout.table.name(role)
    end = "arrival" if ARRIVAL_HEADING.search(name) else "departure"
    if given or _LOCAL.search(name):
        return Dating(end, UTC if given == "utc" else None)
    if zone := UTC if simplified(name) == "dof" and clocks else layout.clock(role):
        return Dating(end, zone)
    return Dating(end, clocks.get(layout.timing(end))) if end == "arrival" else None


def select_day(
    layout: Layout,
    records: list[Record],
    wanted: date | None,
    order: str | None,
    clocks: Clocks,
    tally: Tally,
) -> tuple[date | None, bool, list[Record]]:
    """Return the day (None if unknown), whether the rows have dates, and that day's rows."""
    written = _date_reader(layout, wanted)
    texts = []
    for record in records:
        try:
            texts.append(written(record))
        except InputError as error:
            raise type(error)(f"line {record.line}: {error}") from None
    if not any(texts):
        _check_undated(layout, records, wanted)
        return wanted, False, operating(layout.table, records, wanted, order, tally)
    forget_week(layout.table)
    first_rows = dict(zip(reversed(texts), reversed(records), strict=True))
    first_rows.pop("", None)
    order = _order(layout, first_rows, wanted, order, tally)
    days = {}
    for text, record in first_rows.items():
        with checks.located(f"line {record.line}: "):
            days[text] = cells.day(text, order)
    dates = [days.get(text) for text in texts]
    if simplified(layout.table.name("date")) == "timehour" and not layout.has(*_PARTS):
        dates = [
            day and _day_at_origin(r, day, clocks) for r, day in zip(records, dates, strict=True)
        ]
        tally.notes.append(f"Flights are dated by {layout.table.name('date')}, at their origin.")
    elif (zone := _foreign_clock(layout, records, clocks)) is not None:
        dates = _days_at_airport(layout, records, dates, zone, clocks, tally)
    elif not layout.is_dated and _timed_end(layout).startswith("actual"):
        dates = [
            day and day + timedelta(_scheduled_time(layout, r)[0] // cells.DAY)
            for r, day in zip(records, dates, strict=True)
        ]
    chosen = _choose(sorted(set(filter(None, dates))), wanted, layout.table.numbered_airports())
    kept = []
    for day, record in zip(dates, records, strict=True):
        if day is None:
            tally.lose(record.line, "with no date")
        elif day == chosen:
            kept.append(record)
    tally.skip("on other dates", len(dates) - dates.count(None) - len(kept))
    return chosen, True, kept


def _day_at_origin(record: Record, written: date, clocks: Clocks) -> date:
    """Return the local day of departure for nycflights13, which dates it by its hour in UTC."""
    with checks.located(f"line {record.line}: "):
        stamp = cells.stamp(record["date"])
        if stamp.zone is None or stamp.minutes is None:
            return written
        # The scheduled departure is a local time, so take the day that puts it nearest the stamp.
        leaves = cells.clock(record["departure"]) if cells.has_digit(record["departure"]) else None
    to_noon = cells.DAY // 2 - (leaves.minutes or 0) if leaves else 0
    zone = clocks.zones.of(record["origin"].upper()) or clocks.home or UTC
    return local(instant(written, stamp.minutes, stamp.zone) + to_noon, zone).date()


def _timed_end(layout: Layout) -> str:
    """Return the role of the time column whose date is the flight's date."""
    return layout.timing("departure" if layout.gives("departure") else "arrival")


def _scheduled_time(layout: Layout, record: Record) -> tuple[int, tzinfo | None]:
    """Return `_timed_end`'s scheduled time, in minutes into its cell's date, and its zone."""
    end = _timed_end(layout)
    role = f"{end.removeprefix('actual-')}-delay"
    delay = record[role] if end.startswith("actual") else ""
    with checks.located(f"line {record.line}: "):
        stamp = layout.time(record[end])
        late = layout.minutes(role, delay) if cells.has_digit(delay) else 0
    return (stamp.minutes or 0) - late, stamp.zone


def _foreign_clock(layout: Layout, records: list[Record], clocks: Clocks) -> tzinfo | None:
    """Return the one zone, such as UTC, that all departures are in, unless it is the airport's."""
    end = _timed_end(layout)
    zone = clocks.columns.get(end)
    if zone is None:
        with contextlib.suppress(InputError):  # which is reported if the row is used
            zones = (layout.time(r[end]).zone for r in records if cells.has_digit(r[end]))
            if next(zones, None) == UTC and all(other == UTC for other in zones):
                zone = UTC
    return None if zone == clocks.home else zone


def _days_at_airport(
    layout: Layout,
    records: list[Record],
    dates: list[date | None],
    zone: tzinfo,
    clocks: Clocks,
    tally: Tally,
) -> list[date | None]:
    """Return the rows' dates, made local in a longer file: a UTC day cuts most traffic in two."""
    end, home, dating = _timed_end(layout), clocks.home, clocks.dating
    is_local = dating and dating.zone is None
    if layout.is_dated and dating and is_local:
        tally.notes.append(f"The date is the local day of the {dating.end}, not the day in {zone}.")
        return dates
    if layout.is_dated or not home or (not is_local and (dating or len(set(dates) - {None}) == 1)):
        tally.notes.append(
            f"The date is taken as written, as the day in {zone} of the "
            f"{dating.end if dating else end.split('-')[-1]}."
        )
        return dates
    tally.notes.append(
        f"The date means the local day at the airport ({home}) on which a flight "
        f"{'leaves' if 'departure' in end else 'lands'}, not the day in {zone}."
    )

    def at_airport(record: Record, day: date) -> date:
        minutes, own = _scheduled_time(layout, record)
        return local(instant(day, minutes, own or zone), home).date()

    return [day and at_airport(r, day) for r, day in zip(records, dates, strict=True)]


def _date_reader(layout: Layout, wanted: date | None) -> Callable[[Record], str]:
    has_parts = layout.has_date_parts
    if has_parts and not layout.has("year", "month") and wanted is None:
        lack = "year" if layout.has("month") else "month"
        raise InputError(f"its dates have no {lack}. Give --date YYYY-MM-DD.")
    role = "date" if layout.has("date") else _timed_end(layout)
    roles = list(filter(layout.has, (role, *_PARTS)))
    known: dict[tuple[str, ...], str] = {}  # a month's rows have few dates

    def written(record: Record) -> str:
        if has_parts:
            year = record["year"] or str(wanted.year if wanted else "")
            month = record["month"] if layout.has("month") else str(wanted and wanted.month)
            if (text := cells.joined_date(year, month, record["day"])) or role != "date":
                return text
        if not cells.has_digit(record[role]):
            return ""
        return (cells.stamp if role == "date" else cells.clock)(record[role]).day

    def remembered(record: Record) -> str:
        key = tuple([record[name] for name in roles])
        return known[key] if key in known else known.setdefault(key, written(record))

    return remembered


def _order(
    layout: Layout, rows: dict[str, Record], wanted: date | None, given: str | None, tally: Tally
) -> str:
    orders = cells.date_orders(rows, given, layout.table.name("date"))
    if len(orders) == 1:
        return orders[0]
    text, record = next(
        (text, record) for text, record in rows.items() if len(cells.date_orders([text], None)) == 2
    )
    if cells.has_digit(record["month"]):
        in_month = cells.day(text).month == cells.number(record["month"])
        return cells.MONTH_FIRST if in_month else cells.DAY_FIRST
    own = set(cells.dates_in(record[_timed_end(layout)])) if layout.has("date") else set()
    if len(own) == 1 and len(agreeing := [o for o in orders if cells.day(text, o) in own]) == 1:
        return agreeing[0]
    if layout.is_bts:
        if not record["date"].upper().endswith("12:00:00 AM"):  # which only BTS itself writes
            tally.warn(
                f"{cells.ambiguity(rows)}. Read month first, as BTS writes it; "
                "if that is wrong, add --date-order day-first."
            )
        return cells.MONTH_FIRST
    fitting = [order for order in orders if any(cells.day(t, order) == wanted for t in rows)]
    usual = cells.MONTH_FIRST if layout.is_hourly else None
    if simplified(layout.table.name("departure")) == "filedoffblocktime":
        usual = cells.DAY_FIRST
    if len(fitting) != 1 and usual:
        source = "ASPM" if layout.is_hourly else "Eurocontrol"
        tally.warn(
            f"{cells.ambiguity(rows)}. Read {usual}, as {source} writes it; "
            "if that is wrong, add --date-order."
        )
        return usual
    if len(fitting) != 1:
        raise InputError(
            f"line {record.line}: {cells.ambiguity([text])}. "
            "Add --date-order month-first or day-first."
        )
    tally.notes.append(f"Dates are read {fitting[0]}, as only then is {wanted} among them.")
    return fitting[0]


def _choose(days: list[date], wanted: date | None, hint: str) -> date:
    if wanted in days or (wanted is None and len(days) == 1):
        return wanted or days[0]
    held = f"{len(days):,} dates, from {days[0]} to {days[-1]}" if days[1:] else f"only {days[0]}"
    lack = "" if wanted is None else f"no flight is dated {wanted}; "
    raise InputError(f"{lack}the airport's flights have {held}. Choose one with --date.{hint}")


def _check_undated(layout: Layout, records: list[Record], wanted: date | None) -> None:
    if not layout.surely_bts:
        return
    roles = ("carrier", "flight", "origin", "departure", "arrival", "elapsed")
    distinct = {tuple(record[role] for role in roles) for record in records}
    if wanted is None or len(distinct) < 0.75 * len(records):
        raise InputError(
            "it has no flight dates, so its days cannot be told apart. Download the column "
            "FL_DATE too, or give --date if it holds one day only."
        )
