"""The date and time that a history writes beside each row: in one cell, or in parts."""

import re

from ghp_env import checks
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import Stamp
from ghp_env.airport.tables.headers import Record, Table
from ghp_env.airport.tables.tally import Tally
from ghp_env.errors import InputError

_WHOLE = re.compile(r"(\d{1,4})(?:[.,]0+)?")
_DATE_INSIDE = re.compile(r"\d[-/.]\w+[-/.]\d|^(19|20)\d{6}(\d{2}){0,3}$")


def _whole(text: str) -> int | None:
    found = _WHOLE.fullmatch(text)
    return int(found[1]) if found else None


class Stamper:
    """What a bare number means is settled by its whole column."""

    def __init__(self, table: Table, records: list[Record], tally: Tally) -> None:
        times = {record["time"] for record in records}
        self._hhmm = any((len(t) > 2 and t.isdigit()) or (_whole(t) or 0) > 24 for t in times)
        self._quarters = _quarter_minutes(records) if table.has("quarter") else {}
        if self._quarters and table.has("rate"):
            tally.warn(
                "its rows are quarter hours, and their rates are taken as landings an hour. "
                "If they are landings a quarter hour, multiply them by 4."
            )

    def stamp(self, record: Record) -> Stamp | None:
        day, time = _date(record), record["time"] * cells.has_digit(record["time"])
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
        if cells.has_digit(record["minute"]) and _whole(record["time"]) is not None:
            return checks.whole_number(cells.number(record["minute"]), "the minute", 0, 59)
        return self._quarters.get(record["quarter"], 0)


def _date(record: Record) -> str:
    """Empty if the row has none, or only the day of the month."""
    if cells.has_digit(record["date"]) and _whole(record["date"]) is None:
        return record["date"]
    year, month = record["year"], record["month"]
    if joined := re.fullmatch(r"(\d{4})(\d\d)(?:\.0)?", year):
        year, month = joined.groups()
    return cells.joined_date(year, month, record["day"] or record["date"])


def _quarter_minutes(records: list[Record]) -> dict[str, int]:
    """By each spelling of a quarter of an hour. Empty if they are quarters of the year."""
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
    """The stamp that is all of a text, such as what precedes a report."""
    words = re.sub(r'[",;|\t]', " ", text).strip(" -:")
    words = re.sub(r"^[A-Z]{3,4} +(?=\d{4})", "", words)  # a station in front
    if parts := re.fullmatch(r"((?:19|20)\d\d) +(\d\d?) +(\d\d?) +(\d\d?)(?: +(\d\d?))?", words):
        words = "{}-{}-{} {}:{:0>2}".format(*parts.groups("0"))
    try:
        stamp = cells.stamp(words)
        order = cells.date_orders([stamp.day], None)[0]
        return stamp if cells.day(stamp.day, order) else None
    except InputError:
        return None


def stamp_among_cells(line: str) -> Stamp | None:
    """For a table whose headings are missing or unknown."""
    parts = (part.strip('" ') for part in re.split(r"[,;|\t<]", line))
    return next(filter(None, map(stamp_in, filter(_DATE_INSIDE.search, parts))), None)
