"""Read an airport's history: weather reports, or a table of times and arrival rates."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, tzinfo

import numpy as np

from ghp_env import checks, files
from ghp_env.airport import cells, reports
from ghp_env.airport.cells import Stamp
from ghp_env.airport.chain import MAX_RATE
from ghp_env.airport.clocks import Zones, aliases, local, zone_remedy
from ghp_env.airport.observations import Observation, stamped_instants, unstamped_instants
from ghp_env.airport.sources import Sheet, open_sheets
from ghp_env.airport.tables import (
    MAX_KEPT_ROWS,
    FileHints,
    Record,
    Table,
    choose_sheets,
    find_table,
    first_line,
)
from ghp_env.airport.tally import Tally, listed
from ghp_env.errors import InputError
from ghp_env.instance import named_zone
from ghp_env.model import Floats, Longs

DEFAULT_MAX_GAP = 2.0  # hours
UNKNOWN = -1
_NAMES = {
    "time": "dateutc datetimeutc validutc timeutc valid datetime timestamp observationtime obstime "
    "localtime timelocal time starttime start utc hour localhour",
    "date": "date localdate day",
    "station": "station stationid icao airport facility locid",
    "report": "fullmetar metar rawtext rawob rawmetar report raw",
    "rate": "rate arrivalrate aar arrrate airportarrivalrate acceptancerate capacity "
    "arrivalcapacity arrivalsperhour landingsperhour rateperhour",
    "visibility": "vsby",
    **{f"cover{layer}": f"skyc{layer}" for layer in reports.LAYERS},
    **{f"height{layer}": f"skyl{layer}" for layer in reports.LAYERS},
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
_REMEDY = (
    "Give METAR reports, one a line or in a column headed metar; or the columns time and rate. "
    "Other columns can be named, as in --column rate=NAME."
)
_NO_WEATHER = "with neither visibility nor sky"


@dataclass(frozen=True)
class History:
    basis: str  # `weather` or `rates`
    times: Longs  # instants, ascending
    values: Floats  # weather states, or landings an hour
    zone: tzinfo | None  # the airport's
    dated: bool  # or else the months are unknown
    tally: Tally

    def day(self, index: int) -> date:
        return local(int(self.times[index]), self.zone or UTC).date()

    def latest(self, instants: Longs, period: int, max_gap: float) -> tuple[Longs, Longs]:
        """The latest row at each instant, and a number for its stretch of rows between gaps.

        Inside a gap and outside the history, the row is UNKNOWN.
        """
        limit = 60 * checks.positive_number(max_gap, "--max-gap")
        ends_stretch = np.append(np.diff(self.times) > limit, True)
        rows = np.searchsorted(self.times, instants, side="right") - 1
        stale = ends_stretch[rows] & (instants - self.times[rows] >= period)
        stretches = np.cumsum(ends_stretch) - ends_stretch
        return np.where(stale, UNKNOWN, rows), stretches[rows]

    def require_calendar(self, purpose: str, airport: str) -> tzinfo:
        if not self.dated:
            raise InputError(
                f"{self.tally.file}: bare reports do not say their month, which {purpose} needs. "
                "Give that of the earliest one as --first-month YYYY-MM."
            )
        if self.zone is None:
            raise InputError(f"{purpose} needs the time zone of {airport}. {zone_remedy(airport)}")
        return self.zone


def read_history(
    path: files.FilePath, airport: str, clock: str | None, first_month: str | None, hints: FileHints
) -> History:
    tally, home = Tally(str(path)), Zones(hints.time_zones).of(airport)
    month = None if first_month is None else _month(first_month)
    zone = _given_clock(clock, home, airport)
    with checks.located(f"{path}: "):
        with open_sheets(path) as sheets:
            sheets = choose_sheets(sheets, hints)
            table = find_table(sheets, ROLES, hints)
            if table and not _has_weather(table) and "rate" not in table.columns:
                table = None
            rows = list(
                _table_rows(table, airport, tally) if table else _line_rows(sheets, airport, tally)
            )
        if not rows:
            raise InputError(f"no usable row; skipped {tally.reasons()}. {_REMEDY}")
        basis = "rates" if table and not _has_weather(table) else "weather"
        if stamped := any(row.stamp for row in rows):
            rows = _with_stamps(rows, tally)
            zone = zone or _implied_clock(table, basis, rows, home, tally)
            heading = table.name("date") + table.name("time") if table else ""
            instants = stamped_instants(rows, zone, hints.date_order, heading)
        elif all(row.reported for row in rows):
            instants = unstamped_instants(rows, month)
        else:
            raise InputError(f"its rows have no dates and times. {_REMEDY}")
    tally.warn_of_losses()
    # Of two rows for one time, the later is a correction.
    times, last = np.unique(np.array(instants[::-1], np.int64), return_index=True)
    tally.skip("repeating a time", len(rows) - len(times))
    values = np.array([row.value for row in rows[::-1]], np.float64)[last]
    return History(basis, times, values, home, stamped or month is not None, tally)


def _month(text: str) -> date:
    try:
        return cells.iso_date(f"{text}-01", "--first-month")
    except InputError:
        raise InputError(f"--first-month is {text!r}. Write it like 2013-01.") from None


def _given_clock(clock: str | None, home: tzinfo | None, airport: str) -> tzinfo | None:
    if clock is None or clock.lower() == "utc":
        return UTC if clock else None
    if clock.lower() != "local":
        return named_zone(clock, "--clock")
    if home is None:
        raise InputError(f"the time zone of {airport} is unknown. {zone_remedy(airport)}")
    return home


def _implied_clock(
    table: Table | None, basis: str, rows: list[Observation], home: tzinfo | None, tally: Tally
) -> tzinfo | None:
    if table and (table.says_utc("time") or table.says_utc("date")):
        return UTC
    if table is None or all(row.reported or (row.stamp and row.stamp.zone) for row in rows):
        return None
    if stated := re.search(r"time zone\s*->\s*([\w/+-]+)", table.title, re.IGNORECASE):
        return named_zone(stated[1], "the time zone above the header")
    on_utc = [row.reported[1] == row.stamp.minutes for row in rows if row.reported and row.stamp]
    if basis == "rates" or "local" in table.name("time").lower() or (on_utc and not any(on_utc)):
        tally.notes.append("Times are taken to be on the airport's clock (--clock).")
        return home
    tally.notes.append("Times are taken to be UTC (--clock).")
    return None


def _with_stamps(rows: list[Observation], tally: Tally) -> list[Observation]:
    for row in rows:
        if row.stamp is None:
            tally.lose(row.line, "with no date and time")
    return [row for row in rows if row.stamp]


def _has_weather(table: Table) -> bool:
    return "report" in table.columns or "visibility" in table.columns or "cover1" in table.columns


def _table_rows(table: Table, airport: str, tally: Tally) -> Iterator[Observation]:
    decoded = {"visibility", "cover1", "height1"} <= table.columns.keys()
    if _has_weather(table) and "report" not in table.columns and not decoded:
        raise InputError(
            "it gives only one of visibility and ceiling. Download the column metar, "
            "or vsby with skyc1 to skyc3 and skyl1 to skyl3."
        )
    stations = _Stations(airport, tally)
    for record in table.records(tally, "station", stations.codes):
        try:
            report = reports.find_report(record["report"])
            if report and not record["station"] and not stations.is_ours(report.station):
                continue
            value: float | None = reports.report_condition(report) if report else None
            if value is None and decoded:
                value = reports.decoded_condition(record)
            if not _has_weather(table) and cells.has_digit(record["rate"]):
                value = checks.real_number(cells.number(record["rate"]), "the rate", 0, MAX_RATE)
            if value is None:
                tally.lose(record.line, _NO_WEATHER if _has_weather(table) else "with no rate")
                continue
            reported = (report.day, report.minutes) if report else None
            yield Observation(record.line, value, _stamp(record), reported)
        except InputError as error:
            raise InputError(f"line {record.line}: {error}") from None
    stations.check_found()


def _stamp(record: Record) -> Stamp | None:
    day, time = (record[role] * cells.has_digit(record[role]) for role in ("date", "time"))
    if day and time:
        found = Stamp("", 60 * int(time)) if re.fullmatch(r"1?\d|2[0-4]|0\d", time) else None
        found = found or cells.clock(time)
        return found if found.day else found._replace(day=cells.stamp(day).day)
    found = cells.stamp(day or time)
    return found if found.day and (found.minutes is not None or record["report"]) else None


class _Stations:
    def __init__(self, airport: str, tally: Tally) -> None:
        self.codes, self._tally = aliases(airport), tally
        self._seen: set[str] = set()

    def is_ours(self, station: str) -> bool:
        self._seen.add(station)
        self._tally.skip("for other airports", station not in self.codes)
        return station in self.codes

    def check_found(self) -> None:
        if self._seen and not self._seen & self.codes:
            raise InputError(
                f"its reports are from {listed(sorted(self._seen))}, "
                f"not {' or '.join(sorted(self.codes))}. Check --airport."
            )


def _line_rows(sheets: list[Sheet], airport: str, tally: Tally) -> Iterator[Observation]:
    """One report a line, perhaps with its date and time before it or on the line above."""
    holding = [
        sheet
        for sheet in sheets
        if any(reports.find_report(" ".join(row)) for _, row in sheet.head(","))
    ]
    if not holding:
        raise InputError(f"found no weather reports or rates; {first_line(sheets)}. {_REMEDY}")
    if len(holding) > 1:
        names = listed([repr(sheet.name) for sheet in holding])
        raise InputError(f"reports stand in each of {names}. Choose one with --sheet.")
    stations, above = _Stations(airport, tally), None
    for line, text in _unwrapped(holding[0]):
        report = reports.find_report(text)
        stamp = _stamp_in(report.before if report else text)
        if report is None and (stamp or not tally.read or text.startswith("#")):
            above = stamp
            continue
        stamp, above = stamp or above, None
        tally.read += 1
        if tally.read > MAX_KEPT_ROWS:
            raise InputError(f"over the limit of {MAX_KEPT_ROWS:,} reports. Use a part of it.")
        if report is None:
            tally.lose(line, "with no METAR report")
        elif not stations.is_ours(report.station):
            continue
        elif (state := reports.report_condition(report)) is None:
            tally.lose(line, _NO_WEATHER)
        else:
            yield Observation(line, state, stamp, (report.day, report.minutes))
    stations.check_found()


def _unwrapped(sheet: Sheet) -> Iterator[tuple[int, str]]:
    """Lines that are not empty. An indented one that starts no report continues the last."""
    first, whole = 0, ""
    for number, line in sheet.lines():
        if not line.strip():
            continue
        continues = line[0].isspace() and 0 < len(whole) < 1000 and not reports.find_report(line)
        if whole and not continues:
            yield first, whole
        first, whole = (first, f"{whole} {line.strip()}") if continues else (number, line.strip())
    if whole:
        yield first, whole


def _stamp_in(text: str) -> Stamp | None:
    words = re.sub(r'[",;|\t]', " ", text).strip(" -:")
    words = re.sub(r"^[A-Z]{3,4} +(?=\d{4})", "", words)  # a station in front
    words = re.sub(r"^((?:19|20)\d\d) (\d\d) (\d\d) (\d\d) (\d\d)$", r"\1\2\3\4\5", words)
    try:
        stamp = cells.stamp(words)
        order = cells.date_orders([stamp.day], None)[0]
        return stamp if cells.day(stamp.day, order) else None
    except InputError:
        return None
