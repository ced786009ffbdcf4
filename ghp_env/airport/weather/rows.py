"""A history's rows as observations: from a table, or from bare reports."""

import re
from collections.abc import Iterator

from ghp_env import checks
from ghp_env.airport.codes import aliases, names_airports
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints, find_table, first_line
from ghp_env.airport.tables.sources import Sheet
from ghp_env.airport.tables.table import MAX_KEPT_ROWS, Table, simplified
from ghp_env.airport.tables.tally import Tally, column_flag, listed
from ghp_env.airport.tables.time_spellings import respell_times
from ghp_env.airport.weather import reports
from ghp_env.airport.weather.chain import MAX_RATE
from ghp_env.airport.weather.observations import Observation
from ghp_env.airport.weather.stamps import Stamper, stamp_beside, stamp_in
from ghp_env.airport.weather.state_table import WeatherStates
from ghp_env.errors import InputError

_NAMES = {
    "time": "dateutc datetimeutc validutc timeutc valid datetime timestamp observationtime obstime "
    "localtime timelocal time starttime start utc hour localhour hr hh hora",
    "date": "date localdate day",
    "year": "year yr yyyy yy ano yyyymm",
    "month": "month mon mo mm mes",
    "day": "day dayofmonth daynum dy dd da dia",
    "minute": "minute minutes min mi mn minuto",
    "quarter": "quarter qtr quarterhour",
    "station": "station stationid icao icaoind airport facility locid estacion",
    "report": "fullmetar metar rawtext rawob rawmetar report raw rem parte",
    "rate": "rate arrivalrate aar arrrate airportarrivalrate acceptancerate capacity "
    "arrivalcapacity arrivalsperhour landingsperhour rateperhour",
    "visibility": "vsby",
    "wind": "sknt",
    "gust": "gust",
    "weather": "wxcodes presentwx",
    **{f"cover{layer}": f"skyc{layer}" for layer in reports.LAYERS},
    **{f"height{layer}": f"skyl{layer}" for layer in reports.LAYERS},
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
REMEDY = (
    "Give METAR reports, one a line or in a column headed metar; or the columns time and rate. "
    "Other columns can be named, as in --column rate=NAME."
)
_DOWNLOAD = "Download the column metar, or vsby with skyc1 to skyc3 and skyl1 to skyl3."
_PANDAS_INDEX = ("", "unnamed0", "index", "indexlevel0")
_NO_WEATHER = "with neither visibility nor sky"
_METRIC = re.compile(r"[\W_](k?m|(kilo)?met(er|re)s?)\W*$", re.IGNORECASE)
_WEATHER_ROLES = ("report", "visibility", "cover1")
_AIRPORT_CODE = re.compile(r"(.*\()?(?!\d+\b)[A-Z0-9]{3,4}\)?", re.IGNORECASE)


def has_weather(table: Table) -> bool:
    return any(map(table.has, _WEATHER_ROLES))


def history_table(sheets: list[Sheet], hints: FileHints, tally: Tally) -> Table | None:
    """Return the table that holds weather or rates, or None if there is none."""
    table = find_table(sheets, ROLES, hints)
    if table is None:
        table = find_table(sheets, ROLES, hints, least=1)
        if table is None or not table.has("rate"):
            return None
    if "rate" in hints.columns:
        table.columns = {
            role: at for role, at in table.columns.items() if role not in _WEATHER_ROLES
        }
    elif table.has("rate") and has_weather(table):
        tally.notes.append(
            "It holds both weather and rates, and the weather is used. For the rates, add "
            f"{column_flag('rate', table.name('rate'))}."
        )
    if has_weather(table) or table.has("rate"):
        _find_times(table)
        return table
    # Read as bare lines, the reports would lose a date that is written in parts.
    if table.has("day", "time") and (name := table.unread(reports.find_report)):
        table.columns["report"] = next(at for at in table.spare() if table.flag_name(at) == name)
        return table
    return None


def _find_times(table: Table) -> None:
    """Take the index that pandas writes for the time, or refuse a table that lacks one."""
    if any(map(table.has, ("time", "date", "day"))):
        return
    dated = [at for at in table.spare() if table.holds(at, cells.dates_in)]
    if index := [at for at in dated if simplified(table.header[at]) in _PANDAS_INDEX]:
        table.columns["time"] = index[0]
    elif not table.has("report"):  # which has a day and a time of its own
        flag = column_flag("time", table.flag_name(dated[0]) if dated else "NAME")
        columns = listed(list(map(table.label, range(len(table.header)))), 20)
        raise InputError(f"none of its columns is headed time: {columns}. Name one, as in {flag}.")


def table_rows(
    table: Table, airport: str, states: WeatherStates, time_format: str | None, tally: Tally
) -> Iterator[Observation]:
    layers, weather = _decoded_layers(table), has_weather(table)
    if weather and not table.has("report"):
        _check_hazard_columns(table, states)
    _settle_columns(table)
    stations, cut_off = _Stations(airport, tally), []
    records = list(table.records(tally, "station", stations.codes))
    respell_times(table, records, ["time"], time_format)
    stamper = Stamper(table, records, tally)
    for record in records:
        try:
            report = reports.find_report(record["report"])
            if report and not record["station"] and not stations.is_ours(report.station):
                continue
            row = None
            if weather:
                found = reports.report_conditions(report, states) if report else None
                if layers and (found is None or found.state is None):
                    found = reports.decoded_conditions(record, states)
                    if layers < 3 and reports.may_hide_a_ceiling(record, layers, states):
                        cut_off.append(record.line)
                hazards = (
                    reports.report_hazards(report) if report else reports.decoded_hazards(record)
                )
                row = found and _weather_row(record.line, found, hazards, report, states)
            elif cells.has_digit(record["rate"]):
                rate = checks.real_number(cells.number(record["rate"]), "the rate", 0, MAX_RATE)
                row = Observation(record.line, rate, None)
            if not row:
                tally.lose(record.line, _NO_WEATHER if weather else "with no rate")
                continue
            row.stamp, row.written = stamper.stamp(record), record
            yield row
        except InputError as error:
            raise type(error)(f"line {record.line}: {error}") from None
    stations.check_found()
    if cut_off:
        tally.warn(
            f"cloud layer {layers + 1} lacks the column for its cover or its height, so "
            f"{len(cut_off):,} rows may hide a low ceiling and look too good "
            f"(line {listed(cut_off, 5)}). {_DOWNLOAD}"
        )


def _weather_row(
    line: int,
    found: reports.Conditions,
    hazards: reports.Hazards,
    report: reports.Report | None,
    states: WeatherStates,
) -> Observation | None:
    """Return the row of a report, or None if it says nothing that bears on its state."""
    wind = None if hazards.knots is None else states.by_wind(hazards.knots)
    by_hazards = max(wind or 0, states.by_weather(hazards.weather))
    if found.state is None and not by_hazards:
        return None
    row = Observation(line, max(found.state or 0, by_hazards), None)
    row.elements, row.hazards = (*found, wind), hazards
    if report:
        row.reported, row.correction = (report.day, report.minutes), report.correction
        row.misspelt = reports.is_misspelt(report, found, states)
    return row


def _check_hazard_columns(table: Table, states: WeatherStates) -> None:
    needed = ["wind", "gust"] * bool(states.worst[-1])
    needed += ["weather"] * any(row.weather for row in states.rows)
    if missing := [ROLES[role][0] for role in needed if not table.has(role)]:
        raise InputError(
            f"the states' conditions need the columns {listed(missing)}, which it lacks. "
            "Download those too, or the column metar."
        )


def _settle_columns(table: Table) -> None:
    """Settle the roles that a heading alone does not: the station, and `mm` as the minute."""
    columns = table.columns
    stations = table.sample(columns["station"]) if table.has("station", "report") else []
    if not all(_AIRPORT_CODE.fullmatch(cell) and names_airports(cell.upper()) for cell in stations):
        # It is an archive's own id or name, so the reports must say whose they are.
        del columns["station"]
    after_hour = columns.get("time", len(table.header)) + 1
    if [name.lower() for name in table.header[after_hour : after_hour + 1]] == ["mm"]:
        columns.setdefault("minute", after_hour)
        if columns.get("month") == after_hour:
            del columns["month"]


def _decoded_layers(table: Table) -> int:
    """Return how many cloud layers have both their columns, or 0 without one for visibility."""
    whole = [table.has("visibility", f"cover{n}", f"height{n}") for n in reports.LAYERS]
    if has_weather(table) and not table.has("report") and not whole[0]:
        raise InputError(f"it gives only one of visibility and ceiling. {_DOWNLOAD}")
    for name in filter(_METRIC.search, map(table.name, ("visibility", "height1"))):
        raise InputError(
            f"the column {name} is metric. Give visibility in miles and heights in feet."
        )
    return [*whole, False].index(False)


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


def line_rows(
    sheets: list[Sheet], airport: str, states: WeatherStates, tally: Tally
) -> Iterator[Observation]:
    """Yield a row for each line's report. Its stamp may stand before it or on the line above."""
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
        stamp = stamp_beside(report, text) if report else stamp_in(text)
        if report is None and (stamp or not tally.read or text.startswith("#")):
            above = stamp
            continue
        stamp, above = stamp or above, None
        tally.read += 1
        if tally.read > MAX_KEPT_ROWS:
            raise InputError(f"over the limit of {MAX_KEPT_ROWS:,} reports. Use a part of it.")
        if report is None:
            tally.lose(line, "with no METAR report")
        elif stations.is_ours(report.station):
            found = reports.report_conditions(report, states), reports.report_hazards(report)
            if row := _weather_row(line, *found, report, states):
                row.stamp, row.written = stamp, text
                yield row
            else:
                tally.lose(line, _NO_WEATHER)
    stations.check_found()


def _unwrapped(sheet: Sheet) -> Iterator[tuple[int, str]]:
    """Yield the lines with text, joining on each indented one that starts no report."""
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
