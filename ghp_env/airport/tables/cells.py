"""Dates, times, durations and flags as files spell them. A *stamp* is a date, a time or both."""

import contextlib
import functools
import re
import reprlib
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple, NoReturn

import dateutil.parser

from ghp_env import checks
from ghp_env.errors import InputError

DAY = 1440  # minutes
MONTH_FIRST, DAY_FIRST = DATE_ORDERS = ("month-first", "day-first")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_LONGEST_CELL = 60
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(E[-+]?\d{1,2})?")
_GROUPED = re.compile(r"[1-9]\d?[,. ]\d{3}")
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/. ]?(\d\d)[-/. ]?(\d\d)|(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_STAMP = re.compile(
    r"""(?:(?P<day>.*?\d)(?:T|,?\ +))??
    (?: (?P<hour>\d\d?) (?(day)[:H.]|(?:[:H]|\.(?=\d\d\ ?[APZ]))) (?P<minute>\d\d)
        (?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?
      | (?P<bare>\d\d?)(?=\ ?[AP]) )
    \ ?(?:(?P<half>[AP])\.?M?\.?)?
    \ ?(?P<offset>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?
    \ ?(?:\(?\+(?P<later>[12])D?\)?)?""",
    re.VERBOSE,
)
# As Unix seconds, ten such digits would be a time in the 2030s.
_RUN_TOGETHER = re.compile(
    r"""(?P<day>(?:19|20)\d\d(?P<mark>[-/]?)(?:0[1-9]|1[0-2])(?P=mark)(?:0[1-9]|[12]\d|3[01]))
    [T_ /-]? (?P<hour>[01]\d|2[0-4]) (?:(?P<minute>\d\d)(?:\d\d)?)? (?:\.0+)? \ ?(?P<utc>Z|UTC)?""",
    re.VERBOSE,
)
# The dates that pandas, spreadsheets and databases put in front of a bare time of day.
_NO_DATE = re.compile(
    r"(?:1900|1904|1970|0001)\W0?1\W0?(?P<nth>[012])|0?1\W0?[01]\W19(?:00|04)"
    r"|1899\W12\W3[01]|(?:12\W3[01]|3[01]\W12)\W1899"
)
_HOURS_AND_MINUTES = re.compile(r"(\d\d?) ?(?::|H|HRS?) ?([0-5]?\d)?(?::00| ?M|\ ?MINS?)?")
_TIMEDELTA = re.compile(r"(-?\d\d?) DAYS?,? \+?(\d\d?):([0-5]\d):00(?:\.0+)?")  # as in pandas
_YES = {"Y", "YES", "T", "TRUE", "X", "JA", "WAHR", "OUI", "VRAI", "SI", "SÍ", "SÌ", "SIM"}
_NO = {"", "N", "NO", "F", "FALSE", "NEIN", "FALSCH", "NEE", "NON", "FAUX", "NAO", "NÃO"}


class UnknownSpelling(InputError):
    """A date or a time that `--time-format` may make readable."""


class Stamp(NamedTuple):
    day: str  # as written, or empty
    minutes: int | None  # since that day's midnight
    zone: tzinfo | None = None
    delay: int = 0  # if worked out from an actual time: the minutes that were taken off it


def _plain(text: str) -> str:
    """Return a cell in capitals, with plain digits, spaces and minus signs."""
    text = " ".join(text.split())
    if len(text) > _LONGEST_CELL:
        return "?"  # which is no value of any kind, whereas its first part may be one
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").upper()


def _refuse(text: str, what: str, example: str) -> NoReturn:
    kind = UnknownSpelling if what in ("a time", "a date") else InputError
    raise kind(f"{reprlib.repr(text)} is not {what}. Write it like {example}.")


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def number(text: str) -> float:
    value = _number(_plain(text))
    return _refuse(text, "a number", "40 or 37.5") if value is None else value


def whole(text: str) -> int | None:
    """Return the whole number in a cell such as 7, 7.0 or 3,300.00, or None for anything else."""
    word = _plain(text)
    grouped = re.fullmatch(rf"({_GROUPED.pattern})([.,]00?)?", word)
    value = _number(re.sub(r"\D", "", grouped[1]) if grouped else word)
    return int(value) if value is not None and value.is_integer() else None


def yes_or_no(text: str) -> bool | None:
    word = _plain(text)
    if word in _YES or _number(word) == 1:
        return True
    return False if word in _NO or _number(word) == 0 else None


def flag(text: str) -> bool:
    value = yes_or_no(text)
    return _refuse(text, "yes or no", "1 or 0") if value is None else value


def minutes(text: str, unit: float = 1) -> int:
    """Return a duration or a delay in minutes. A bare number counts in `unit` minutes."""
    word = _plain(text)
    if parts := _TIMEDELTA.fullmatch(word):
        return DAY * int(parts[1]) + 60 * int(parts[2]) + int(parts[3])
    if parts := _HOURS_AND_MINUTES.fullmatch(word):
        return 60 * int(parts[1]) + int(parts[2] or 0)
    if hours := re.fullmatch(r"(.*\d) ?(H|HRS?|HOURS?)", word):
        word, unit = hours[1], 60
    word = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", re.sub(r" ?(M|MINS?|MINUTES)$", "", word))
    value = _number(re.sub(r"\D", "", word) if unit == 1 and _GROUPED.fullmatch(word) else word)
    if value is None or abs(value * unit) > 100 * DAY or (unit == 1 and 0 < value < 1):
        _refuse(text, "a number of minutes", "95, 1:35 or 1.5 h")
    return round(value * unit)


@functools.lru_cache(4096)
def clock(text: str) -> Stamp:
    """Parse a time of day, which may come with a date. A bare number is hhmm, as in BTS files."""
    word = _plain(text)
    value = _number(re.sub(r"\D", "", word) if _GROUPED.fullmatch(word) else word)
    if value is not None and 0 < value < 1:  # a spreadsheet's share of a day
        return Stamp("", round(value * DAY))
    if value is not None and value.is_integer() and 0 <= value < 3000 and value % 100 < 60:
        return Stamp("", int(value // 100 * 60 + value % 100))
    found = stamp(re.sub(r"^(\d\d)(\d\d) ?(?=Z$)", r"\1:\2", word) if "Z" in word else text)
    if found.minutes is None:
        _refuse(text, "a time", "07:05, 0705 or 2024-03-01 07:05")
    if no_date := _NO_DATE.fullmatch(found.day):
        return Stamp("", found.minutes + DAY * (no_date["nth"] == "2"), found.zone)
    return found


def stamp(text: str) -> Stamp:
    """Parse a cell that holds a date, a time or both."""
    word = _plain(text)
    if run := _RUN_TOGETHER.fullmatch(word):
        word = f"{run['day']} {run['hour']}:{run['minute'] or '00'}{run['utc'] or ''}"
    if (value := _number(word)) is not None:
        return _counted_stamp(word, value)
    if not (parts := _STAMP.fullmatch(word)):
        return Stamp(word, None)
    hour, minute = int(parts["hour"] or parts["bare"]), int(parts["minute"] or 0)
    if minute > 59 or hour > (12 if parts["half"] else 24 if minute == 0 else 23):
        _refuse(text, "a time", "07:05 or 19:05")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "P")
    minute += parts["second"] == "59"  # a spreadsheet's rounding error
    total = 60 * hour + minute + DAY * int(parts["later"] or 0)
    return Stamp(parts["day"] or "", total, utc_offset(parts["offset"]))


def _counted_stamp(word: str, value: float) -> Stamp:
    zone = None
    if 10_000 <= value < 100_000:  # a spreadsheet's days
        moment = _SPREADSHEET_EPOCH + timedelta(minutes=round(value * DAY))
    elif 1e8 <= value < 4e9 or 1e11 <= value < 4e12:  # Unix seconds or milliseconds
        moment, zone = EPOCH + timedelta(seconds=value / (1000 if value > 4e9 else 1)), UTC
    else:
        return Stamp(word, None)
    return Stamp(moment.date().isoformat(), 60 * moment.hour + moment.minute, zone)


def utc_offset(text: str | None) -> tzinfo | None:
    if text is None or text.isalpha():
        return UTC if text else None
    digits = text[1:].replace(":", "")
    hours, past = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    size = timedelta(hours=hours, minutes=past)
    if size > timedelta(hours=14) or past % 15:
        _refuse(text, "an offset from UTC", "-05:00")
    return timezone(-size if text[0] == "-" else size)


@functools.lru_cache(4096)
def day(text: str, order: str = MONTH_FIRST) -> date:
    """Return the date that a stamp's `day` spells."""
    found = None
    with contextlib.suppress(ValueError, ArithmeticError):
        if parts := _YEAR_FIRST.fullmatch(text):
            found = date(*(int(part) for part in parts.groups() if part))
        elif parts := _YEAR_LAST.fullmatch(text):
            first, second, year = int(parts[1]), int(parts[3]), _full_year(int(parts[4]))
            found = date(year, *((second, first) if order == DAY_FIRST else (first, second)))
        elif re.search("[A-Z]{3}", text):
            # Two defaults agree only if the text gives year, month and day itself.
            one, other = (
                dateutil.parser.parse(text, default=datetime(2000 + n, n, n), ignoretz=True).date()
                for n in (1, 3)
            )
            found = one if one == other else None
    if found is None or not 1900 < found.year < 2200:
        _refuse(text, "a date", "2024-03-01")
    return found


def _full_year(year: int) -> int:
    return year + (0 if year > 99 else 2000 if year < 69 else 1900)


def joined_date(year: str, month: str, day: str) -> str:
    """Join three cells into a date, or "" if one is missing. A year like 202403 has its month."""
    if joined := re.fullmatch(r"(\d{4})[-/]?(\d\d)(?:\.0)?", year):
        year, month = joined.groups()
    if not (has_digit(year) and month and day):
        return ""
    if not has_digit(month):
        return f"{day} {month} {year}".upper()
    return f"{_full_year(int(number(year)))}-{number(month):g}-{number(day):g}"


def date_orders(days: Iterable[str], given: str | None, heading: str = "") -> tuple[str, ...]:
    """Return the orders of month and day that a column may have. Two mean that it is ambiguous."""
    if given is not None:
        return (checks.one_of(given, "--date-order", DATE_ORDERS),)
    if hint := re.search(r"(mm\W?dd|dd\W?mm)\W?yy", heading.lower()):
        return (MONTH_FIRST if hint[1][0] == "m" else DAY_FIRST,)
    dates = [parts for text in set(days) if (parts := _YEAR_LAST.fullmatch(text))]
    if any(int(parts[3]) > 12 for parts in dates) or all(int(p[1]) == int(p[3]) for p in dates):
        return (MONTH_FIRST,)
    if any(int(parts[1]) > 12 or parts[2] == "." for parts in dates):
        return (DAY_FIRST,)
    return DATE_ORDERS


def possible_days(written: str, order: str | None = None) -> list[date]:
    """Return the dates, if any, that a stamp's `day` means in `order`, or else in either order."""
    found = []
    for each in DATE_ORDERS if order is None else (order,):
        with contextlib.suppress(InputError):
            found.append(day(written, each))
    return found


@functools.lru_cache(4096)
def dates_in(text: str) -> list[date]:
    """Return the dates a cell may mean, with or without a time. Most bare numbers give none."""
    if not has_digit(text) or (_number(text) is not None and not _YEAR_FIRST.match(text)):
        return []
    try:
        return possible_days(stamp(text).day)
    except InputError:
        return []


def ambiguity(days: Iterable[str]) -> str:
    example = min(
        text for text in days if (p := _YEAR_LAST.fullmatch(text)) and int(p[1]) != int(p[3])
    )
    return f"the date {example} is ambiguous: it could have the month or the day first"


def iso_date(value: date | str, field: str) -> date:
    """Parse a date given as an argument. The year must come first, as no other order is safe."""
    with contextlib.suppress(InputError):
        if _YEAR_FIRST.fullmatch(text := str(value).removesuffix(" 00:00:00")):
            return day(text)
    raise InputError(f"{field} is {reprlib.repr(value)}. Write it as YYYY-MM-DD, like 2024-03-01.")
