"""Which columns of a schedule mean what, and whether they are enough."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo

from ghp_env import checks
from ghp_env.airport.codes import find, names_airports
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints, column_index, find_table, first_line
from ghp_env.airport.tables.sources import Sheet
from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import column_flag, ignore_flag, listed
from ghp_env.errors import InputError

_NAMES = {
    "date": "fldate flightdate date departuredate depdate dof dateofflight timehour arrivaldate "
    "arrdate localdate datelocal",
    "year": "year depyyyymm yyyymm jahr ano annee anno",
    "month": "month depyyyymm yyyymm monat mes mois mese",
    "day": "dayofmonth day depday tag dia jour giorno",
    "weekday": "",
    "valid-from": "validfrom efffrom effectivefrom effectivedate effdate",
    "valid-to": "validto validuntil effto effectiveto discontinuedate discdate",
    "carrier": "opuniquecarrier uniquecarrier reportingairline opcarrier carriercode airlinecode "
    "carrier operatingairline iatacodereportingairline mktuniquecarrier marketingairlinenetwork "
    "mktcarrier airlineiata airline acoperator faacarrier",
    "flight": "opcarrierflnum flightnum flnum flightnumberreportingairline "
    "flightnumberoperatingairline mktcarrierflnum flightnumbermarketingairline flightnumber "
    "flnumber flightno fltno flight flightiata flightid flt callsign acid arcid fltid ectrlid id",
    "origin": "origin originairport origincode originiata orig from departureiata departureairport "
    "adep originicao depairport depiata depicao estdepartureairport deplocid depapt",
    "destination": "dest destination destinationairport destairport destcode destinationcode "
    "destiata to arrivaliata arrivalairport ades desticao destinationiata destinationicao "
    "arrairport arriata arricao estarrivalairport arrlocid arrapt",
    "departure": "crsdeptime crsdeparturetime scheduleddeparture scheduleddeparturetime "
    "departurescheduled scheddeptime scheddep scheddeparture schouttm std departure departureutc "
    "departurelocal departs depart dep deptim sobt filedoffblocktime eobt iobt firstseen",
    "arrival": "crsarrtime crsarrivaltime scheduledarrival scheduledarrivaltime arrivalscheduled "
    "schedarrtime schedarr schedarrival schintm sta arrival arrivalutc arrivallocal arrives arrive "
    "arr arrtim sibt filedarrivaltime eldt lastseen",
    "elapsed": "crselapsedtime scheduledelapsedtime scheduledelapsedtimeminutes scheduledtime "
    "scheduledelapsed duration durationminutes durationmin elapsed blocktime durationhours "
    "durationhrs durationhr durationh durationseconds",
    "actual-departure": "actualdeparturetime actualdeparture deptime departuretime",
    "actual-arrival": "actualarrivaltime actualarrival arrtime arrivaltime",
    "actual-elapsed": "actualelapsedtime actualelapsedtimeminutes elapsedtime",
    "departure-delay": "depdelay departuredelay departuredelayminutes",
    "arrival-delay": "arrdelay arrivaldelay arrivaldelayminutes",
    "cancelled": "cancelled canceled",
    "cancellation-code": "cancellationcode cancellationreason",
    "status": "",
    "diverted": "diverted",
    "codeshare": "",
    "equipment": "genacft specificacft inpacft equipment equip equipmentcode equipmenttype "
    "aircraft aircrafttype actype acft typecode",
    "stops": "stops numberofstops noofstops numstops totalstops",
    "exempt": "exempt",
    "departure-hour": "departurehour scheduleddeparturehour dephour",
    "arrival-hour": "arrivalhour scheduledarrivalhour arrhour",
    "count": "flightcount count numberofflights flights",
}
# The roles that have no names here go by what a column holds.
ROLES = {role: names.split() for role, names in _NAMES.items()}
for _role, _ends in (
    ("origin", "origin orig departure dep from"),
    ("destination", "destination dest arrival arr to"),
):
    ROLES[_role] += [
        end + place + kind
        for end in _ends.split()
        for place in ("airport", "station", "stn", "apt", "")
        for kind in ("code", "iata", "iatacode", "icao", "icaocode", "")
        if place or kind
    ]
_SSIM = re.compile(r"1AIRLINE STANDARD SCHEDULE|3[ A-Z][A-Z\d]{2}.{10}(\d\d[A-Z]{3}\d\d){2}")
_ONLY_IN_BTS = re.compile(
    "^(fldate$|dayofmonth|crs|airtime$|taxi|wheels|opcarrier|tailnum$)"
    "|airportid$|uniquecarrier|reportingairline"
)
_DELAY = re.compile("(dep|arr).*delay(?!ed)")
_ALWAYS_UTC = re.compile("filed|[sei]obt$|sibt$|eldt$|(first|last)seen$")  # Eurocontrol, OpenSky
_AIRPORT_ENDS = {"departure": "origin", "arrival": "destination"}
_TO_DOWNLOAD = "FL_DATE, ORIGIN, DEST, CRS_DEP_TIME, CRS_ARR_TIME and CRS_ELAPSED_TIME"
_REMEDY = (
    f"From BTS, download the columns {_TO_DOWNLOAD}. In a table of your own, head them flight, "
    "departure and arrival, or name them as in --column departure=NAME."
)


@dataclass(frozen=True)
class Layout:
    table: Table
    is_bts: bool  # it is from BTS or looks like it, and is not a user's own table
    is_hourly: bool = False  # it counts flights by their hours
    surely_bts: bool = False
    ignore_offsets: bool = False

    def has(self, *roles: str) -> bool:
        return self.table.has(*roles)

    def column_called(self, name: str) -> int:
        """Return the index of a column, by its heading or by any heading that has its role."""
        table = self.table
        roles = [role for role in table.columns if simplified(name) in (role, *ROLES[role])]
        at = column_index(name, table.header)
        if at is None and not roles:
            raise InputError(
                f"no column is called {name!r}. {checks.suggestion(name, table.header)}"
            )
        return table.columns[roles[0]] if at is None else at

    def clock(self, role: str) -> tzinfo | None:
        """Return the zone that a column's heading, or the title above it, states or implies."""
        name = simplified(self.table.name(role))
        if not name or self.ignore_offsets or "local" in self.table.name(role).lower():
            return None
        implied = UTC if _ALWAYS_UTC.match(name) else self.table.titled_clock(role)
        return self.table.stated_clock(role) or implied

    def time(self, text: str) -> cells.Stamp:
        found = cells.clock(text)
        return found._replace(zone=None) if self.ignore_offsets else found

    def own_clock(self, record: Record, role: str) -> tzinfo | None:
        """Return the UTC offset that a row's time is written with, if any."""
        return self.time(record[role]).zone if cells.has_digit(record[role]) else None

    def minutes(self, role: str, text: str) -> int:
        """Return a duration or a delay in minutes, read in the unit that its heading states."""
        heading = self.table.name(role).lower()
        if re.search(r"h\.?mm", heading) and re.fullmatch(r"\d+([.,]\d*)?", text):
            hhmm = round(cells.number(text) * (100 if "h.mm" in heading else 1))
            return cells.minutes(f"{hhmm // 100}:{hhmm % 100:02}")
        if re.search(r"hours|[(\[_ ](h|hrs?)[)\]]?$", heading):
            return cells.minutes(text, 60)
        in_seconds = re.search(r"seconds|[(\[](s|secs?)[)\]]", heading)
        return cells.minutes(text, 1 / 60 if in_seconds else 1)

    @property
    def is_dated(self) -> bool:
        """Whether the dates have columns of their own."""
        return self.has("date") or self.has("day")

    @property
    def has_date_parts(self) -> bool:
        """Whether the columns of the year, month and day are used, before any of whole dates."""
        return self.has("day") and (self.has("year", "month") or not self.has("date"))

    def timing(self, end: str) -> str:
        """Return the role of the column that gives the `departure` or the `arrival`."""
        return end if self.has(end) else f"actual-{end}"

    @property
    def timed_roles(self) -> tuple[str, str]:
        return self.timing("departure"), self.timing("arrival")

    def gives(self, end: str) -> bool:
        """Return whether the scheduled `departure` or `arrival` is stated or can be derived."""
        return self.has(end) or self.has(f"actual-{end}", f"{end}-delay")

    def titled(self, end: str) -> str:
        """Return the `origin` or `destination` in the title of a BTS Detailed Statistics file."""
        found = re.search(rf"{end} airport:.*\((\w{{3}})\)", self.table.title, re.IGNORECASE)
        return found[1].upper() if found else ""


def find_layout(sheets: list[Sheet], hints: FileHints, date_given: bool) -> Layout:
    """Return what the columns mean, or refuse with all that they lack."""
    if any(_SSIM.match(",".join(row)) for _, row in sheets[0].head(",")):
        raise InputError(
            "this is a timetable in IATA's SSIM format, which ghp does not read. Convert it to a "
            "table with the columns flight, origin, destination, departure, arrival and days."
        )
    table = find_table(sheets, ROLES, hints)
    if table and not table.has("arrival-hour") and (ends := _airports_headed_as_times(table)):
        named = dataclasses.replace(hints, columns={**ends, **hints.columns})
        table = find_table([table.sheet], ROLES, named)
    if table is None:
        raise InputError(f"found no header of a schedule; {first_line(sheets)}. {_REMEDY}")
    names = [simplified(name) for name in table.header]
    spelt_as_bts = {"origin", "dest"} <= set(names) and {"deptime", "arrtime"} & set(names)
    surely = any(map(_ONLY_IN_BTS.search, names))
    is_bts = surely or bool(spelt_as_bts) or any(map(_DELAY.match, names))
    layout = Layout(table, is_bts, surely_bts=surely, ignore_offsets=hints.ignore_offsets)
    _find_planned_times(layout, hints)
    of_month = "day" in hints.columns or "month" in table.name("day").lower() or layout.has("month")
    if not of_month or (layout.has("date") and not layout.has_date_parts):
        table.columns.pop("day", None)  # it may be the day of the week
    lack = "; ".join(_lacks(layout, date_given))
    by_hour = layout.has("arrival-hour") and (layout.has("departure-hour") or layout.has("count"))
    if by_hour and (lack or _holds_codes(table, "departure")):
        return _hourly(table)
    if lack:
        header = listed([name for name in table.header if name], 20)
        remedy = f"From BTS, download {_TO_DOWNLOAD}." if surely else _REMEDY
        raise InputError(f"it cannot give a schedule: {lack}. Its columns are {header}. {remedy}")
    return layout


def _find_planned_times(layout: Layout, hints: FileHints) -> None:
    """Settle what "departure time" and the like mean: actual in BTS, planned in a timetable."""
    table = layout.table
    planned = not layout.is_bts or (
        not layout.surely_bts and any(_delay_comes_after(layout, end) for end in _AIRPORT_ENDS)
    )
    for role in ("departure", "arrival", "elapsed"):
        actual = f"actual-{role}"
        if layout.has(role) or not layout.has(actual) or actual in hints.columns:
            continue
        if "actual" not in table.name(actual).lower():
            if planned:
                table.columns[role] = table.columns.pop(actual)
        elif not layout.surely_bts:  # beside "actual departure", a "departure time" is the plan
            plain = [name for name in ROLES[actual] if "actual" not in name]
            for at in table.spare():
                if (
                    simplified(table.header[at]) in plain
                    and "actual" not in table.header[at].lower()
                ):
                    table.columns.setdefault(role, at)


def _delay_comes_after(layout: Layout, end: str) -> bool:
    """Return whether a spare column holds the time plus the delay, so that the time is planned."""
    table, roles = layout.table, (f"actual-{end}", f"{end}-delay")
    if not layout.has(*roles) or layout.has(end):
        return False

    def minutes(text: str) -> int | None:
        with contextlib.suppress(InputError):
            return cells.clock(text).minutes
        return None

    late = []
    for row in table.first_rows():
        time, delay = (row[table.columns[role]] for role in roles)
        with contextlib.suppress(InputError):
            if (start := minutes(time)) is not None and (wait := layout.minutes(roles[1], delay)):
                late.append((row, (start + wait) % cells.DAY))
    return any(
        2 * sum(minutes(row[at]) == time for row, time in late) > len(late) for at in table.spare()
    )


def _airports_headed_as_times(table: Table) -> dict[str, str]:
    """Return by role the airport columns headed like times, as Departure is beside STD."""
    return {
        role: name
        for end, role in _AIRPORT_ENDS.items()
        for at, name in enumerate(table.header)
        if not table.has(role)
        and simplified(name) in ROLES[end]
        and table.holds(at, names_airports)
    }


def _holds_codes(table: Table, role: str) -> bool:
    return table.has(role) and not any(
        re.match(r"[\d:. ]+([ap]m)?$|\d+[-/:]", cell)
        for cell in table.sample(table.columns[role])[:5]
    )


def _hourly(table: Table) -> Layout:
    """Return the layout of hourly counts. ASPM heads the two airports Departure and Arrival."""
    for end, role in _AIRPORT_ENDS.items():
        if table.has(end):
            table.columns.setdefault(role, table.columns.pop(end))
    if not table.has("origin"):
        raise InputError(
            "it counts flights by hour, but names no origins, which their durations come from. "
            "Group the report by departure airport too, or add --column origin=NAME."
        )
    return Layout(table, is_bts=False, is_hourly=True)


def _lacks(layout: Layout, date_given: bool) -> Iterator[str]:
    """Yield all that keeps the columns from giving a schedule, each with any flag that helps."""
    table = layout.table
    times = {
        "departure time": layout.gives("departure"),
        "arrival time": layout.gives("arrival"),
        "elapsed time": layout.has("elapsed"),
    }
    if sum(times.values()) < 2:
        flags = [
            column_flag(end, name)
            for end in _AIRPORT_ENDS
            if (name := table.name(f"actual-{end}")) and not (layout.has(end) or layout.surely_bts)
        ]
        yield (
            "it has no "
            + " and no ".join(f"scheduled {time}" for time in times if not times[time])
            + f" (if its times are scheduled and not actual, add {' '.join(flags)})" * bool(flags)
        )
    if not layout.has("destination") and (alike := _spare_named(table, "dest")):
        remedy = _naming(table, "destination", alike)
        ignored = " ".join(ignore_flag(table.flag_name(at)) for at in alike)
        remedy = remedy or f" (if every row lands at this airport, add {ignored})"
        yield f"it does not give the destination's three-letter code{remedy}"
    needs_zones = not (times["arrival time"] and times["elapsed time"])
    if layout.is_bts and needs_zones and not (layout.has("origin") or layout.titled("origin")):
        remedy = _naming(table, "origin", _spare_named(table, "orig"))
        yield f"it does not give the origin's three-letter code, for its time zone{remedy}"
    timed = [table.columns[role] for role in layout.timed_roles if layout.has(role)]
    needs_dates = layout.surely_bts and not (layout.is_dated or date_given)
    if needs_dates and not any(table.holds(at, cells.dates_in) for at in (*timed, *table.spare())):
        yield "it has no flight dates (if it holds one day only, give --date)"


def _spare_named(table: Table, start: str) -> list[int]:
    return [at for at in table.spare() if simplified(table.header[at]).startswith(start)]


def _naming(table: Table, role: str, columns: list[int]) -> str:
    """Return the flag that gives the role to one of these columns, if one holds airports' codes."""
    coded = [at for at in columns if table.holds(at, find)]
    return f" (add {column_flag(role, table.flag_name(coded[0]))})" if coded else ""
