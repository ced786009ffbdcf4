"""Timetables that give each flight's days of the week, and no dates."""

import re
from collections.abc import Collection
from datetime import date

from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import Tally
from ghp_env.errors import InputError

_WEEKS = [
    week.split()
    for week in (
        "monday tuesday wednesday thursday friday saturday sunday",
        "montag dienstag mittwoch donnerstag freitag samstag sonntag",
        "lundi mardi mercredi jeudi vendredi samedi dimanche",
        "lunes martes miercoles jueves viernes sabado domingo",
        "segundafeira tercafeira quartafeira quintafeira sextafeira sabado domingo",
        "lunedi martedi mercoledi giovedi venerdi sabato domenica",
        "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    )
]
_DAILY = re.compile("daily|taglich|quotidien|diario|giornaliero|dagelijks")
_DIGITS = re.compile(  # each in its place, or listed, or a range
    "(?=.*[1-7])({}|{}|[1-7]-[1-7])(?:[.]0)?".format(
        "".join(f"[-._*0{n}]" for n in range(1, 8)), "".join(f"({n}[, ]*)?" for n in range(1, 8))
    )
)
_MARKS = re.compile("[YN]{7}|[01]{7}|" + "".join(f"[-._{letter}]" for letter in "MTWTFSS"))
DAY_HEADING = re.compile(
    r"day(?!offset|s?left)(?<!nextday)(?<!holiday)|(?<!up)date|datum|fecha|tarih|week|freq"
    r"|^(data|dow|dom|doy|dd|dy)$|^tage?$|(wochen|verkehrs|flug)tag|^jour|^dias?(d[aeo]|sem|$)"
    r"|giorn|^(uke|vecko)?dag|^gun|dzien|день|дата|日|month|monat|^mes$|yyyy|yymm"
)

Days = dict[str, set[int]]  # by cell; 1 is Monday, as in IATA's timetables


def weekdays(texts: Collection[str]) -> Days | None:
    """Of cells like `Mon, Wed`, `Mo-Fr` or `1.3.5..`. None unless all are, in one language."""
    if all(map(_MARKS.fullmatch, texts)):
        return {t: {n for n, mark in enumerate(t, 1) if mark not in "-._N0"} for t in texts}
    if all(map(_DIGITS.fullmatch, texts)):
        return {text: _numbered(text) for text in texts}
    for week in _WEEKS:
        days = {text: _named(text, week) for text in texts}
        if all(days.values()):
            return days
    return None


def _numbered(text: str) -> set[int]:
    if span := re.fullmatch(r"([1-7])-([1-7])", text):
        return set(range(int(span[1]), int(span[2]) + 1))
    return set(map(int, re.findall("[1-7]", text)))


def _named(text: str, week: list[str]) -> set[int]:
    if _DAILY.fullmatch(simplified(text)):
        return set(range(1, 8))
    if _DIGITS.fullmatch(text):
        return _numbered(text)
    found: set[int] = set()
    for part in re.findall(r"[\w-]+", re.sub(r"-feira|\.", "", text.lower())):
        words = [simplified(word) for word in part.split("-")]
        ends = [n for w in words for n, day in enumerate(week) if w[1:] and day.startswith(w)]
        if not 0 < len(ends) == len(words) <= 2:
            return set()
        found |= {(ends[0] + step) % 7 + 1 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return found


def plain_weekdays(table: Table, at: int, records: list[Record]) -> Days | None:
    """Of a column that leaves no doubt. Digits and marks may start on Sunday, or be dates."""
    texts = {record[at] for record in records} - {""}
    if not DAY_HEADING.search(simplified(table.header[at])):
        return None
    if all(re.fullmatch(r"\d{1,2}(\.0)?|[01YN]{7}", text) for text in texts):
        return None
    return weekdays(texts)


def forget_week(table: Table) -> None:
    """Where no date is chosen by them, these columns are spare."""
    for role in ("weekday", "valid-from", "valid-to"):
        table.columns.pop(role, None)


def operating(
    table: Table, records: list[Record], day: date | None, order: str | None, tally: Tally
) -> list[Record]:
    """The rows of an undated table that operate on a day, as far as it says."""
    if day is None:
        if table.has("weekday"):
            raise InputError("it gives days of the week. Choose a day with --date.")
        forget_week(table)
        return records
    spare = table.spare_read()
    if not table.has("weekday"):
        marked = weekdays([name for at in spare if _is_weekday(name := table.header[at])]) or {}
        plain = [at for at in spare if plain_weekdays(table, at, records)]
        if len(marked) == 7:  # a column of marks for each
            plain = [at for at in spare if marked.get(table.header[at]) == {day.isoweekday()}]
        if len(plain) == 1:
            table.assign("weekday", plain[0])
    kept = _on_weekday(table, records, day) if table.has("weekday") else records
    tally.skip(
        f"not flown on a {day:%A}, going by {table.name('weekday')}", len(records) - len(kept)
    )
    valid = _valid_on(kept, day, order)
    tally.skip("not valid on that date", len(kept) - len(valid))
    if not valid:
        raise InputError(f"no flight operates on {day}; skipped {tally.reasons()}. Check --date.")
    return valid


def _is_weekday(name: str) -> bool:
    return name.isalpha() and any(len(_named(name, week)) == 1 for week in _WEEKS)


def _on_weekday(table: Table, records: list[Record], day: date) -> list[Record]:
    name, texts = table.name("weekday"), {record["weekday"] for record in records} - {""}
    if _is_weekday(name):
        return [record for record in records if cells.yes_or_no(record["weekday"]) is not False]
    if (days := weekdays(texts)) is None:
        raise InputError(
            f"the column {name} does not hold days of the week. "
            "Write them like Mon,Wed or 1.3.5.., where 1 is Monday."
        )
    return [r for r in records if not r["weekday"] or day.isoweekday() in days[r["weekday"]]]


def _valid_on(records: list[Record], day: date, given: str | None) -> list[Record]:
    """A validity that has no first or no last day is open at that end."""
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
