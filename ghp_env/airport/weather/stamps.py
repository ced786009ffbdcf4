"""The *stamp* of a history's row: the date and time written beside it, in one cell or in parts."""

import functools
import re
import unicodedata

from ghp_env import checks
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import Stamp
from ghp_env.airport.tables.table import Record, Table
from ghp_env.airport.tables.tally import Tally
from ghp_env.airport.weather.reports import Report
from ghp_env.errors import InputError

_RANGE = re.compile(
    r"(?P<day>.*\d[ T])?(?P<start>\d\d?(?::?\d\d)?) ?(?:[-\u2013]|to) ?(?P<end>\d\d?(?::?\d\d)?)"
)
_DATE_INSIDE = re.compile(r"\d[-/.]\w+[-/.]\d|^(19|20)\d{6}(\d{2}){0,3}$")


@functools.lru_cache(4096)
def _whole(text: str) -> int | None:
    """Return a cell's whole number if it is small enough to be one part of a date, else None."""
    value = None if ":" in text else cells.whole(re.sub(r"[.,]0+$", "", text))
    return value if value is not None and 0 <= value < 10_000 else None


class Stamper:
    """Reads each row's stamp. What a bare number means is settled by its whole column."""

    def __init__(self, table: Table, records: list[Record], tally: Tally) -> None:
        times = {record["time"] for record in records}
        self._starts = _range_starts(times)
        times = {self._starts.get(time, time) for time in times}
        if _may_mix_clocks(table, times):
            tally.warn(
                f"the column {table.name('date')} is read as the date in UTC, to go with "
                f"{table.name('time')}, but may be the local date. If it is, name the local time "
                "with --column time=NAME."
            )
        self._hhmm = any((len(t) > 2 and t.isdigit()) or (_whole(t) or 0) > 24 for t in times)
        hours = {_whole(re.sub(r"(:00)+$", "", time)) for time in times if cells.has_digit(time)}
        self._whole_hours = None not in hours
        if 24 in hours and 0 not in hours and not self._hhmm:
            tally.warn(
                "its hours run from 1 to 24, and each is taken as the start of its row. "
                "If hour 1 means 00:00 to 01:00, number them from 0."
            )
        self._quarters = _quarter_minutes(records) if table.has("quarter") else {}

    def stamp(self, record: Record) -> Stamp | None:
        day, time = _date(record), record["time"] * cells.has_digit(record["time"])
        time = self._starts.get(time, time)
        if day and time:
            hour = None if self._hhmm else _whole(time)
            found = cells.clock(time) if hour is None else Stamp("", 60 * hour)
            found = found if found.day else found._replace(day=cells.stamp(day).day)
        else:
            found = cells.stamp(day or time)
        if found.minutes is not None and found.minutes % 60 == 0:
            found = found._replace(minutes=found.minutes + self._past_the_hour(record))
        dated = found.day and (_whole(found.day) is None or not record["report"])
        return found if dated and (found.minutes is not None or record["report"]) else None

    def _past_the_hour(self, record: Record) -> int:
        if cells.has_digit(record["minute"]) and self._whole_hours:
            return checks.whole_number(cells.number(record["minute"]), "the minute", 0, 59)
        return self._quarters.get(record["quarter"], 0)


def _range_starts(times: set[str]) -> dict[str, str]:
    """Return each cell's start if the column holds ranges: 07:00-08:00 may end in an offset."""

    def minutes(time: str) -> int:
        digits = time.replace(":", "")
        hour, minute = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        return 60 * hour + minute

    ranges = [found for time in times if (found := _RANGE.fullmatch(time))]
    spans = {(minutes(found["start"]), minutes(found["end"])) for found in ranges}
    starts, ends = {start for start, _ in spans}, {end for _, end in spans}
    # An airport has few offsets, while the end of a range moves with its start.
    moving = len(ends) > max(2, len(starts) / 2)
    if not moving and not all(0 < (end - start) % cells.DAY <= 60 for start, end in spans):
        return {}
    return {
        found[0]: "{}{}:{:02}".format(found["day"] or "", *divmod(minutes(found["start"]), 60))
        for found in ranges
    }


def _may_mix_clocks(table: Table, times: set[str]) -> bool:
    """Return whether hours in UTC take their date from a column that may go with a local time."""
    if not table.has("date") or table.stated_clock("date") or not table.stated_clock("time"):
        return False
    others = (name for name in table.header if name != table.name("time"))
    has_local = any(re.search("local|^(hour|time)$", name, re.IGNORECASE) for name in others)
    return has_local and not any(map(cells.dates_in, times))


def _date(record: Record) -> str:
    """Return a row's date as text, or "" if it has none or only the day of the month."""
    if cells.has_digit(record["date"]) and _whole(record["date"]) is None:
        return record["date"]
    return cells.joined_date(record["year"], record["month"], record["day"] or record["date"])


def _quarter_minutes(records: list[Record]) -> dict[str, int]:
    """Return the minute at which each quarter starts; nothing if they are quarters of the year."""
    when = ("date", "year", "month", "day", "time")
    rows = {(tuple(record[role] for role in when), record["quarter"]) for record in records}
    if len(rows) == len({hour for hour, _ in rows}):
        return {}
    numbers = {text: _whole(text.upper().lstrip("Q:")) for _, text in rows if text}
    for meant in ((1, 2, 3, 4), (0, 1, 2, 3), (0, 15, 30, 45)):
        if set(numbers.values()) <= set(meant):
            return {text: 15 * meant.index(number) for text, number in numbers.items()}
    raise InputError("its quarters of an hour are not numbered 1 to 4. Number them so.")


def stamp_in(text: str) -> Stamp | None:
    """Return the stamp that makes up a whole text, such as what precedes a report, or None."""
    words = re.sub(r'[",;|\t]', " ", unicodedata.normalize("NFKC", text))
    words = words.strip(" -:>[]\u2013\u2014")
    words = re.sub(r"^[A-Z]{2,4} +(?=\d{4}|\d\d/)", "", words)  # a station or a kind in front
    if parts := re.fullmatch(r"((?:19|20)\d\d) +(\d\d?) +(\d\d?) +(\d\d?)(?: +(\d\d?))?", words):
        words = "{}-{}-{} {}:{:0>2}".format(*parts.groups("0"))
    try:
        stamp = cells.stamp(words)
        order = cells.date_orders([stamp.day], None)[0]
        return stamp if cells.day(stamp.day, order) else None
    except InputError:
        return None


def stamp_beside(report: Report, line: str) -> Stamp | None:
    """Return the stamp before a report, or in a cell of a table with no known headings."""
    before = stamp_in(report.before)
    # Five digits are a spreadsheet's count of days, or else a station's number.
    if before and not re.fullmatch(r"\W*\d{5}\W*", report.before):
        return before
    parts = (part.strip('" ') for part in re.split(r"[,;|\t<]", line))
    return next(filter(None, map(stamp_in, filter(_DATE_INSIDE.search, parts))), before)
