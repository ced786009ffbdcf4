"""The status of a day's flights: which have left and when, which wait, and which are cancelled."""

import collections
import difflib
import os
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any, NamedTuple

from experiments.advice.times import ambiguous, periods_named, when
from ghp_env import InputError, Instance, checks, files
from ghp_env.airport.tables import FileHints, cells
from ghp_env.airport.tables.headers import find_table, first_line
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.tally import Tally, listed

Status = files.FilePath | Mapping[str | int, Any]

_ROLES = {
    "flight": ("flight", "flightid", "flightnumber", "flightno", "id", "callsign"),
    "departed": ("departed", "departedat", "actualdeparture", "atd", "left"),
    "cancelled": ("cancelled", "canceled", "cancel", "iscancelled", "iscanceled"),
}
_CANCELLED = ("cancelled", "canceled")
_HALF_A_DAY = cells.DAY // 2


class _Entry(NamedTuple):
    where: str
    flight: str
    departed: str
    cancelled: str = ""
    zone: tzinfo | None = None


def read_status(
    day: Instance, period: int, status: Status
) -> tuple[dict[int, int | None], list[int]]:
    """`departed` and `cancelled`, as `Situation` takes them."""
    if isinstance(status, Mapping):
        entries = [
            _Entry(
                f"status[{name!r}]",
                name if isinstance(name, str) else f"#{name}",
                "" if left is None else str(left),
            )
            for name, left in status.items()
        ]
        return _understood(day, period, entries)
    if not isinstance(status, str | os.PathLike):
        raise InputError(f"status is a {type(status).__name__}. Give a file's path, or a dict.")
    files.note_input(status)
    with checks.located(f"{status}: "):
        return _understood(day, period, _rows(status))


def _rows(path: files.FilePath) -> list[_Entry]:
    with open_sheets(path) as sheets:
        table = find_table(sheets, _ROLES, FileHints())
        if table is None or not table.has("flight", "departed"):
            raise InputError(
                f"no header names both flight and departed; {first_line(sheets)}. "
                "Begin with the line flight,departed,cancelled."
            )
        tally = Tally(str(path))
        records = list(table.records(tally, may_be_empty=True))
    unused = [repr(name) for at in table.spare() if (name := table.header[at])]
    if unused and not table.has("cancelled"):
        tally.warn(f"not read: {listed(unused)}. Head a column of cancellations 'cancelled'.")
    zone = table.stated_clock("departed") or table.titled_clock("departed")
    return [
        _Entry(f"line {row.line}", row["flight"], row["departed"], row["cancelled"], zone)
        for row in records
    ]


def _understood(
    day: Instance, period: int, entries: list[_Entry]
) -> tuple[dict[int, int | None], list[int]]:
    names = _FlightNames(day, [entry.flight for entry in entries])
    departed: dict[int, int | None] = {}
    cancelled: list[int] = []
    seen: dict[int, str] = {}
    for entry in entries:
        with checks.located(f"{entry.where}: "):
            place = names.place(entry.flight)
            if place in seen:
                raise InputError(
                    f"flight {reprlib.repr(entry.flight)} is listed twice, first in "
                    f"{seen[place]}. Keep one of the two."
                )
            seen[place] = entry.where
            if _is_cancelled(entry):
                cancelled.append(place)
            else:
                departed[place] = _departure(day, period, place, entry) if entry.departed else None
    return departed, cancelled


def _is_cancelled(entry: _Entry) -> bool:
    if entry.departed.casefold() in _CANCELLED:
        return True
    cancelled = entry.cancelled.casefold() in _CANCELLED or cells.flag(entry.cancelled)
    if cancelled and entry.departed:
        raise InputError("the flight has both departed and been cancelled. Empty one of the two.")
    return cancelled


def _departure(day: Instance, period: int, place: int, entry: _Entry) -> int:
    text, undecided = entry.departed, period + day.notice
    number = cells.whole(text)
    is_hhmm = re.fullmatch(r"\d{4}", text) and (text[0] == "0" or int(text) > day.horizon)
    if number is None or is_hhmm:
        # Of the dates that a bare time may be on, the one nearest to the schedule is meant.
        named, due = periods_named(day, text, entry.zone), day.flights[place].departure
        nearest = min(named, key=lambda left: abs(left - due))
        near = [p for p in named if abs(p - nearest) * (day.period_minutes or 0) < _HALF_A_DAY]
        if len(near) > 1 and near[1] < undecided:  # the hour that a clock change repeats
            raise ambiguous(day, text, near)
        number = near[0]
    if not 0 <= number < max(day.horizon, undecided):
        raise InputError(
            f"period {number:,} is outside the day. "
            f"Give a period from 0 to {day.horizon - 1:,}, or a time like 07:05."
        )
    if number >= undecided:
        raise InputError(
            f"the departure {text!r} lies in the future: those from {when(day, undecided)} on are "
            "still to be decided. Leave it empty if the flight is waiting, or ask at a later time."
        )
    return number


class _FlightNames:
    """A name is an id, or else a place from 0. `#7` is always a place."""

    def __init__(self, day: Instance, names: list[str]) -> None:
        self._count = len(day.flights)
        self._exact, self._loose = collections.defaultdict(list), collections.defaultdict(list)
        for place, flight in enumerate(day.flights):
            if flight.id is not None:
                self._exact[flight.id].append(place)
                self._loose[_loosely(flight.id)].append(place)
        bare = [name for name in names if not name.startswith("#")]
        self._all_are_ids = all(map(self._with_id, bare))
        places = list(map(self._as_place, bare))
        ids = [self._with_id(name) for name in bare]
        if self._all_are_ids and None not in places and ids != [[place] for place in places]:
            warnings.warn(
                "the status's numbers are read as ids. Write a place like #7.", stacklevel=2
            )

    def _with_id(self, name: str) -> list[int]:
        return self._exact.get(name) or self._loose.get(_loosely(name), [])

    def _as_place(self, name: str) -> int | None:
        number = cells.whole(name.removeprefix("#"))
        return number if number is not None and 0 <= number < self._count else None

    def place(self, name: str) -> int:
        if not name:
            raise InputError("the flight is missing. Name it, or remove the row.")
        found, place = self._with_id(name), self._as_place(name)
        if place is not None and name.startswith("#"):
            return place
        if place is not None and not self._all_are_ids:
            found = sorted({*found, place})
        if len(found) > 1:
            choices = listed([f"#{place}" for place in found])
            raise InputError(
                f"flight {reprlib.repr(name)} is ambiguous: it could be any of {choices}. "
                "Write that place in the instance, from 0, with its #."
            )
        if not found:
            close = difflib.get_close_matches(name[:50].upper(), self._exact, n=1, cutoff=0.8)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(
                f"flight {reprlib.repr(name)} is unknown.{hint} Give a flight's id, or its place "
                f"in the instance, from 0 to {self._count - 1:,}."
            )
        return found[0]


def _loosely(name: str) -> str:
    """A spreadsheet turns 007 into 7 or 7.0, and people type `ua 12` for UA12."""
    number = cells.whole(name)
    return (
        "".join(unicodedata.normalize("NFKC", name).casefold().split())
        if number is None
        else str(number)
    )
