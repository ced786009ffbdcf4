"""The status of a day's flights: which have left and when, which wait, and which are cancelled."""

import os
import re
import reprlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

from experiments.advice.flight_names import FlightNames
from experiments.advice.times import TimeColumn, when
from ghp_env import InputError, Instance, checks, files
from ghp_env.airport.clocks import Zones, given_clock, zone_remedy
from ghp_env.airport.schedules import layouts
from ghp_env.airport.schedules.flight_times import origin_of
from ghp_env.airport.schedules.statuses import cancelled_lines, says_cancelled
from ghp_env.airport.tables import FileHints, cells
from ghp_env.airport.tables.headers import choose_sheets, find_table, first_line
from ghp_env.airport.tables.reading import SHOWN_ROWS, Meaning, Reading, table_reading
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import Tally, ignore_flag, listed
from ghp_env.airport.tables.time_spellings import offering_time_format, respell_times

Status = files.FilePath | Mapping[str | int, Any]

ORIGIN = "origin"  # the `clock` that reads each time in its flight's origin's zone
ROLES = {
    "flight": ["flight", "flightid", *layouts.ROLES["flight"]],
    "carrier": layouts.ROLES["carrier"],
    "origin": layouts.ROLES["origin"],
    "departed": ["departed", "departedat", "actualdeparture", "actualdeparturetime", "atd", "left"],
    "ready": ["ready", "readyat", "readytime", "earliestdeparture"],
    "cancelled": ["cancelled", "canceled", "cancel", "iscancelled", "iscanceled"],
    "status": [],
}
_GONE = re.compile("^(departed|landed|arrived|enroute|airborne|inair|intheair|inflight|active)")
_ON_SCHEDULE, _FAR_TOO_EARLY = 45, 60  # minutes from the scheduled departure


class _Entry(NamedTuple):
    where: str
    flight: str
    departed: str = ""
    ready: str = ""
    cancelled: bool = False
    carrier: str = ""
    origin: str = ""


@dataclass
class FlightStatus:
    """Which flights have left, are cancelled or are not yet ready, as `Situation` takes them."""

    departed: dict[int, int | None] = field(default_factory=dict)
    cancelled: list[int] = field(default_factory=list)
    ready: dict[int, int] = field(default_factory=dict)
    reading: Reading | None = None  # how a status file was read


def read_status(
    day: Instance, period: int, status: Status, clock: str | None, hints: FileHints
) -> FlightStatus:
    if isinstance(status, Mapping):
        entries = [_entry(name, value) for name, value in status.items()]
        return _Reader(day, period, entries, clock, hints, {}).read()[0]
    if not isinstance(status, str | os.PathLike):
        raise InputError(f"status is a {type(status).__name__}. Give a file's path, or a dict.")
    files.note_input(status)
    with checks.located(f"{status}: "), offering_time_format():
        table, records, entries = _rows(status, hints)
        headed = {role: table.stated_clock(role) or table.titled_clock(role) for role in ROLES}
        reader = _Reader(day, period, entries, clock, hints, {} if hints.ignore_offsets else headed)
        found, meanings = reader.read()
    clocks = {role: reader.clock_name(role) for role in ("departed", "ready")}
    shown = list(zip(records[:SHOWN_ROWS], meanings, strict=False))
    found.reading = table_reading(table, clocks, shown, [] if clock == ORIGIN else ["origin"])
    return found


def _entry(name: str | int, value: Any) -> _Entry:
    where, flight = f"status[{name!r}]", name if isinstance(name, str) else f"#{name}"
    if isinstance(value, Mapping):
        return _Entry(where, flight, ready=str(checks.record(value, where, ("ready",))["ready"]))
    text = "" if value is None else str(value)
    return (
        _Entry(where, flight, cancelled=True)
        if says_cancelled(text)
        else _Entry(where, flight, text)
    )


def _rows(path: files.FilePath, hints: FileHints) -> tuple[Table, list[Record], list[_Entry]]:
    with open_sheets(path) as sheets:
        table = find_table(choose_sheets(sheets, hints), ROLES, hints)
        if table is None or not (table.has("flight", "departed") or table.has("flight", "ready")):
            raise InputError(
                f"no header names both flight and departed; {first_line(sheets)}. Begin with the "
                "line flight,departed,cancelled, or name them as in --column departed=NAME."
            )
        tally, table.watched = Tally(str(path)), table.spare()
        records = list(table.records(tally, may_be_empty=True))
    respell_times(table, records, ["departed", "ready"], hints.time_format)
    cancelled = cancelled_lines(table, records, hints.cancelled_values, tally)
    unused = [name for at in table.spare() if (name := table.header[at])]
    if unused and not (table.has("cancelled") or table.has("status")):
        tally.warn(
            f"not read: {listed(list(map(repr, unused)))}. Head a column of cancellations "
            f"'cancelled', or set these aside as in {ignore_flag(unused[0])}."
        )
    entries = []
    for row in records:
        where, departed = f"line {row.line}", row["departed"]
        with checks.located(f"{where}: "):
            if row.line not in cancelled and not hints.cancelled_values:
                cells.flag(row["cancelled"])  # anything else there is too doubtful for a warning
            if is_cancelled := says_cancelled(departed):
                departed = ""
            if (is_cancelled := is_cancelled or row.line in cancelled) and departed:
                raise InputError(
                    "the flight has both departed and been cancelled. Empty one of the two."
                )
            if not departed and _GONE.match(simplified(row["status"])):
                raise InputError(
                    f"its status is {reprlib.repr(row['status'])}, but it has no departure. Give "
                    "the time at which it left, or remove the row if that was on schedule."
                )
        labels = row["carrier"], origin_of(row)
        entries.append(_Entry(where, row["flight"], departed, row["ready"], is_cancelled, *labels))
    return table, records, entries


class _Reader:
    def __init__(
        self,
        day: Instance,
        period: int,
        entries: list[_Entry],
        clock: str | None,
        hints: FileHints,
        headed: Mapping[str, tzinfo | None],
    ) -> None:
        self._day, self._undecided, self._entries = day, period + day.notice, entries
        self._clock, self._headed, self._zones = clock, headed, Zones(hints.time_zones)
        self._given = None if clock in (None, ORIGIN, "local") else given_clock(clock, None, "")
        texts = [text for entry in entries for text in (entry.departed, entry.ready)]
        self._times = TimeColumn(day, texts, hints.ignore_offsets)
        self._early: list[str] = []  # the rows whose departure is far too early
        self._fit_origin: list[bool] = []  # `_fits_origin` of each flight from another zone

    def clock_name(self, role: str) -> str:
        if self._clock == ORIGIN:
            return "local at each origin"
        zone = self._given or (None if self._clock else self._headed.get(role))
        return str(zone or f"local at {self._day.airport or 'the airport'}")

    def read(self) -> tuple[FlightStatus, list[Meaning]]:
        """Return the status, and what its first rows mean."""
        day, found, seen, meanings = self._day, FlightStatus(), dict[int, str](), list[Meaning]()
        names = FlightNames(day, [entry.flight for entry in self._entries if not entry.carrier])
        for entry in self._entries:
            with checks.located(f"{entry.where}: "):
                place = names.place(entry.flight, entry.carrier)
                if place in seen:
                    raise InputError(
                        f"flight {reprlib.repr(entry.flight)} is listed twice, first in "
                        f"{seen[place]}. Keep one of the two."
                    )
                seen[place], meaning = entry.where, self._add(entry, place, found)
            if len(meanings) < SHOWN_ROWS:
                meanings.append({"flight": day.flights[place].id or f"#{place}", **meaning})
        self._warn_of_clock()
        return found, meanings

    def _add(self, entry: _Entry, place: int, found: FlightStatus) -> Meaning:
        if entry.cancelled:
            found.cancelled.append(place)
            return {"is": "cancelled"}
        if entry.departed:
            found.departed[place] = left = self._departure(entry, place)
            return {"left in": when(self._day, left)}
        found.departed[place] = None
        if not entry.ready:
            return {"is": "waiting"}
        found.ready[place] = ready = max(0, self._period(entry, place, "ready"))
        if ready >= self._day.horizon:
            raise self._times.outside(entry.ready)
        return {"is": "waiting", "ready in": when(self._day, ready)}

    def _origin_zone(self, entry: _Entry, place: int) -> tzinfo | None:
        return self._zones.of((entry.origin or self._day.flights[place].origin or "").upper())

    def _due(self, place: int) -> int:
        flight = self._day.flights[place]
        return flight.departure - flight.waited - flight.flown

    def _period(self, entry: _Entry, place: int, role: str) -> int:
        zone = self._given or (None if self._clock else self._headed.get(role))
        text = entry.departed if role == "departed" else entry.ready
        if self._clock == ORIGIN and self._times.is_clock_time(text):
            zone, origin = self._origin_zone(entry, place), entry.origin
            if zone is None:
                origin = origin or self._day.flights[place].origin or ""
                remedy = zone_remedy(origin) if origin else "Add a column origin."
                raise InputError(f"--clock origin needs the zone of the flight's origin. {remedy}")
        return self._times.nearest(text, self._due(place), self._undecided, zone)

    def _departure(self, entry: _Entry, place: int) -> int:
        day, left = self._day, self._period(entry, place, "departed")
        early = (self._due(place) - left) * (day.period_minutes or 0)
        fits_origin = self._fits_origin(entry, place, left)
        if left >= self._undecided:
            raise InputError(
                f"the departure {entry.departed!r} lies in the future: those from "
                f"{when(day, self._undecided)} on are still to be decided. Leave it empty if the "
                "flight is waiting, or ask at a later time."
                + " If the times are on the origins' clocks, add --clock origin."
                * bool(fits_origin)
            )
        self._fit_origin += [] if fits_origin is None else [fits_origin]
        if early >= _FAR_TOO_EARLY and self._times.is_clock_time(entry.departed):
            self._early.append(entry.where)
        return left

    def _fits_origin(self, entry: _Entry, place: int, left: int) -> bool | None:
        """Return whether only its origin's clock puts a flight on schedule, or None if moot."""
        zone, due = self._origin_zone(entry, place), self._due(place)
        if self._clock or self._headed.get("departed") or not (zone and self._times.has_zone):
            return None
        try:
            there = self._times.nearest(entry.departed, due, self._undecided, zone)
        except InputError:
            return False
        here_off, there_off = (
            abs(at - due) * (self._day.period_minutes or 0) for at in (left, there)
        )
        return None if there == left else there_off < _ON_SCHEDULE <= here_off

    def _warn_of_clock(self) -> None:
        if 2 * sum(self._fit_origin) > len(self._fit_origin):
            warnings.warn(
                "the status's times are read on the airport's clock, but fit the schedule better "
                "on each origin's. If they are local to the origins, add --clock origin; if not, "
                "--clock local.",
                stacklevel=5,
            )
        elif self._early:
            other = "local" if self._clock == ORIGIN else ORIGIN
            warnings.warn(
                f"by the status, flights left an hour or more before their schedule "
                f"({listed(self._early, 5)}). Check its clock, and perhaps add --clock {other}.",
                stacklevel=5,
            )
