"""Spellings of a time that only the whole column, or the user's `--time-format`, can settle."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from ghp_env.airport.tables.cells import UnknownSpelling
from ghp_env.airport.tables.table import Record, Table
from ghp_env.errors import InputError

_DOTTED = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)(\.00)?")
_BARE_NUMBER = re.compile(r"\d+([.,]\d*)?")
_EXAMPLE = "--time-format '%d%b%Y %H%M' for 03SEP2024 0805"


@contextlib.contextmanager
def offering_time_format() -> Iterator[None]:
    """Add `--time-format` to the remedy of any unreadable date or time inside."""
    try:
        yield
    except UnknownSpelling as error:
        raise InputError(f"{error} Or give the file's spelling, as in {_EXAMPLE}.") from None


def respell_times(
    table: Table, records: list[Record], roles: Sequence[str], pattern: str | None
) -> None:
    """Rewrite the records' times in these `roles`, and their dates, as `cells` reads them."""
    roles = list(filter(table.has, roles))
    if pattern is not None:
        has_date, has_time = _parts_of(pattern)
        roles = roles * has_time + ["date"] * (has_date and table.has("date"))
        if not _rewrite(records, roles, lambda text: _by_pattern(text, pattern)) and records:
            example = next((r[role] for r in records for role in roles if r[role]), None)
            raise InputError(
                f"no date or time is written as --time-format {pattern!r} says"
                f"{f'; the first is {example[:40]!r}' if example else ''}. Correct the pattern."
            )
    elif _are_dotted({record[role] for record in records for role in roles}):
        _check_all_dotted(table, records, roles)
        _rewrite(records, roles, _with_colon)


def _parts_of(pattern: str) -> tuple[bool, bool]:
    """Return whether a `strptime` pattern has a date, and whether it has a time."""
    codes = set(re.findall("%(.)", pattern))
    has_day, has_year, has_time = (bool(codes & set(some)) for some in ("dj", "yY", "HI"))
    has_month = bool(codes & set("mbBj"))
    whole = has_day == has_month == has_year and (has_day or has_time)
    if not whole or codes - set("djmbByYaAHIpMSfz%") or ("I" in codes) != ("p" in codes):
        raise InputError(
            f"--time-format {pattern!r} must give an hour (%H, or %I with %p), a whole date with "
            f"its year, or both, and a zone only as %z. Write it as in {_EXAMPLE}."
        )
    return has_day, has_time


def _by_pattern(text: str, pattern: str) -> str | None:
    try:
        moment = datetime.strptime(text, pattern)
    except ValueError:
        return None
    except re.error:
        raise InputError(f"--time-format {pattern!r} repeats a code. Give each once.") from None
    has_date, has_time = _parts_of(pattern)
    date, time = moment.isoformat(timespec="minutes").split("T")
    return " ".join([date] * has_date + [time] * has_time)


def _are_dotted(texts: set[str]) -> bool:
    """Return whether these are times like 06.15, and not numbers like 615.00 or 0.25 of a day."""
    dotted = [found for text in texts if (found := _DOTTED.fullmatch(text))]
    if any(found[3] or re.fullmatch(r"0\d", found[1]) for found in dotted):
        return True
    return any(int(found[1]) and int(found[2]) for found in dotted)


def _check_all_dotted(table: Table, records: list[Record], roles: Sequence[str]) -> None:
    texts = {record[role] for record in records for role in roles}
    odd = {text for text in texts if _BARE_NUMBER.fullmatch(text) and not _DOTTED.fullmatch(text)}
    for record in records if odd else []:
        for role in (role for role in roles if record[role] in odd):
            raise InputError(
                f"line {record.line}: column {table.name(role)}: {record[role]!r} stands among "
                "times like 06.15, and could mean several things. Write them all like 06:15."
            )
    numbers = sorted(filter(_DOTTED.fullmatch, texts))
    if all(re.fullmatch(r"[1-9]\d?\.(00|25|50)", text) for text in numbers):
        raise InputError(
            f"times such as {numbers[0]} could be hours and minutes, or decimal hours. If they are "
            "hours and minutes, add --time-format %H.%M; if not, write them like 06:15."
        )


def _with_colon(text: str) -> str | None:
    found = _DOTTED.fullmatch(text)
    return found and f"{found[1]}:{found[2]}"


def _rewrite(
    records: list[Record], roles: Sequence[str], respelt: Callable[[str], str | None]
) -> bool:
    """Replace each cell that has a new spelling, and return whether any had one."""
    texts = {record[role] for record in records for role in roles}
    new = {text: plain for text in texts if text and (plain := respelt(text))}
    for record in records if new else []:
        changed = {record.places[role] for role in roles}
        record.written = record.cells
        record.cells = tuple(
            new.get(cell, cell) if at in changed else cell for at, cell in enumerate(record.cells)
        )
    return bool(new)
