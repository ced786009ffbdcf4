"""Timetables that give each flight's days of the week, and no dates."""

import re
import reprlib
from datetime import date

from ghp_env.airport.schedules.weekdays import Days, days_named, readable_weekdays, weekdays
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import Tally, ignore_flag, listed
from ghp_env.errors import InputError

DAY_HEADING = re.compile(
    r"day(?!offset|s?left)(?<!nextday)(?<!holiday)|(?<!up)date|datum|fecha|tarih|week|freq"
    r"|^(data|dow|dom|doy|dd|dy)$|^tage?$|(wochen|verkehrs|flug)tag|^jour|^dias?(d[aeo]|sem|$)"
    r"|giorn|^(uke|vecko)?dag|^gun|dzien|день|дата|日|month|monat|^mes$|yyyy|yymm"
)
_DAYS_FLOWN = re.compile(
    "(op(erating)?|week|flight)?days(of(the)?week|ofop(eration)?s?)?|(wochen|verkehrs|flug)tage"
)
_MAY_BE_OTHER = re.compile(r"\d{1,2}(\.0)?|[01YN]{7}")  # dates, or a week that starts on Sunday


def plain_weekdays(table: Table, at: int, records: list[Record]) -> Days | None:
    """Return a column's days of the week, if its heading and all its cells are unambiguous."""
    texts = {record[at] for record in records} - {""}
    return weekdays(texts) if _gives_weekdays(table.header[at], texts) else None


def _gives_weekdays(heading: str, texts: set[str]) -> bool:
    """Return whether a column is meant as days of the week, though some cells may be unreadable."""
    name = simplified(heading)
    plain = {text for text in texts if not _MAY_BE_OTHER.fullmatch(text)}
    if not plain or not DAY_HEADING.search(name):
        return False
    worded = _DAYS_FLOWN.fullmatch(name) and all(text[0].isalpha() for text in plain)
    return bool(worded) or not plain.isdisjoint(readable_weekdays(texts))


def weekday_columns(table: Table) -> list[int]:
    """Return the spare columns that are headed by days, such as `Mo` to `So`, if several are."""
    named = [at for at in table.spare() if days_named(table.header[at])]
    return named if len(named) > 2 else []


def forget_week(table: Table) -> None:
    """Make the columns of weekdays and validity spare, for when they choose no rows."""
    for role in ("weekday", "valid-from", "valid-to"):
        table.columns.pop(role, None)


def operating(
    table: Table, records: list[Record], day: date | None, order: str | None, tally: Tally
) -> list[Record]:
    """Return the rows of an undated table that operate on a day, as far as the table says."""
    if day is None:
        if table.has("weekday"):
            raise InputError("it gives days of the week. Choose a day with --date.")
        forget_week(table)
        return records
    if not table.has("weekday"):
        texts = {at: {record[at] for record in records} - {""} for at in table.spare_read()}
        found = _column_of(table, day) or [
            at for at in texts if _gives_weekdays(table.header[at], texts[at])
        ]
        if len(found) == 1:
            table.assign("weekday", found[0])
    kept = _on_weekday(table, records, day, tally) if table.has("weekday") else records
    tally.skip(
        f"not flown on a {day:%A}, going by {table.name('weekday')}", len(records) - len(kept)
    )
    valid = _valid_on(kept, day, order)
    tally.skip("not valid on that date", len(kept) - len(valid))
    if not valid:
        raise InputError(f"no flight operates on {day}; skipped {tally.reasons()}. Check --date.")
    return valid


def _column_of(table: Table, day: date) -> list[int]:
    """Return the day's own column, where seven in a row stand for the days of a week."""
    columns = weekday_columns(table)
    for first in range(7) if len(columns) == 7 else ():
        days = [(first + n) % 7 + 1 for n in range(7)]
        if all(n in days_named(table.header[at]) for n, at in zip(days, columns, strict=True)):
            return [columns[days.index(day.isoweekday())]]
    return []


def _on_weekday(table: Table, records: list[Record], day: date, tally: Tally) -> list[Record]:
    name, texts = table.name("weekday"), {record["weekday"] for record in records}
    if day.isoweekday() in days_named(name):
        flies = {text: _is_marked(text, name, day) for text in texts}
        example = "X where the flight operates, and nothing where it does not"
    else:
        days = readable_weekdays(texts - {""})
        flies = {text: day.isoweekday() in days[text] if text in days else None for text in texts}
        flies[""], example = True, "them like Mon,Wed or 1.3.5.., where 1 is Monday"
        if empty := [record.line for record in records if not record["weekday"]]:
            tally.warn(
                f"the column {name} is empty in line {listed(empty, 5)}, and those flights are "
                "taken to operate daily. Write Daily there, or their days."
            )
    for record in (record for record in records if flies[record["weekday"]] is None):
        raise InputError(
            f"line {record.line}: the column {name} does not hold days of the week, but "
            f"{reprlib.repr(record['weekday'])}. Write {example}; or add {ignore_flag(name)}."
        )
    return [record for record in records if flies[record["weekday"]]]


def _is_marked(text: str, heading: str, day: date) -> bool | None:
    """Return whether a cell in a day's own column marks the flight, or None if that is unclear."""
    if cells.whole(text) == day.isoweekday() or text in ("\u2713", "\u2714", "\u25cf", "\u2022"):
        return True
    if text and heading.casefold().startswith(text.casefold()):
        return True
    return False if text in (".", "_", "\u2013", "\u2014") else cells.yes_or_no(text)


def _valid_on(records: list[Record], day: date, given: str | None) -> list[Record]:
    """Return the rows that are valid on a day. A missing first or last day sets no limit."""
    texts = {record[role] for record in records for role in ("valid-from", "valid-to")}
    written = {t: cells.stamp(t).day for t in texts if cells.has_digit(t) and "9999" not in t}

    def valid(order: str) -> list[Record]:
        days = {text: cells.day(part, order) for text, part in written.items()}
        return [
            record
            for record in records
            if days.get(record["valid-from"], day) <= day <= days.get(record["valid-to"], day)
        ]

    readings = [valid(order) for order in cells.date_orders(written.values(), given)]
    if readings[0] != readings[-1]:
        ambiguity = cells.ambiguity(written.values())
        raise InputError(f"{ambiguity}. Add --date-order month-first or day-first.")
    return readings[0]
