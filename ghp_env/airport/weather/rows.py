"""A history's rows as observations: from a table, or from bare reports."""

import re
from collections.abc import Iterator

from ghp_env import checks
from ghp_env.airport.clocks import aliases
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import Stamp
from ghp_env.airport.tables.headers import MAX_KEPT_ROWS, Record, Table, first_line
from ghp_env.airport.tables.sources import Sheet
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather import reports
from ghp_env.airport.weather.chain import MAX_RATE
from ghp_env.airport.weather.observations import Observation
from ghp_env.errors import InputError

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
REMEDY = (
    "Give METAR reports, one a line or in a column headed metar; or the columns time and rate. "
    "Other columns can be named, as in --column rate=NAME."
)
_NO_WEATHER = "with neither visibility nor sky"


def has_weather(table: Table) -> bool:
    return "report" in table.columns or "visibility" in table.columns or "cover1" in table.columns


def table_rows(table: Table, airport: str, tally: Tally) -> Iterator[Observation]:
    decoded = {"visibility", "cover1", "height1"} <= table.columns.keys()
    if has_weather(table) and "report" not in table.columns and not decoded:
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
            if not has_weather(table) and cells.has_digit(record["rate"]):
                value = checks.real_number(cells.number(record["rate"]), "the rate", 0, MAX_RATE)
            if value is None:
                tally.lose(record.line, _NO_WEATHER if has_weather(table) else "with no rate")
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


def line_rows(sheets: list[Sheet], airport: str, tally: Tally) -> Iterator[Observation]:
    """One report a line, perhaps with its date and time before it or on the line above."""
    holding = [
        sheet
        for sheet in sheets
        if any(reports.find_report(" ".join(row)) for _, row in sheet.head(","))
    ]
    if not holding:
        raise InputError(f"found no weather reports or rates; {first_line(sheets)}. {REMEDY}")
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
