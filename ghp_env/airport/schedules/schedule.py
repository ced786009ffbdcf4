"""Read one airport's arrivals on one day from a schedule file."""

import re
import shlex
import statistics
from collections import Counter
from datetime import date, tzinfo

from ghp_env import checks, files
from ghp_env.airport.clocks import Zones, given_clock, instant, zone_remedy
from ghp_env.airport.codes import airport_code, aliases, faa_reading, namesake_note
from ghp_env.airport.schedules.flight_dates import Clocks, select_day
from ghp_env.airport.schedules.flight_times import BY_ZONES, Timer, Untimed
from ghp_env.airport.schedules.hourly_counts import counted_legs
from ghp_env.airport.schedules.layouts import Layout, find_layout, names_airports
from ghp_env.airport.schedules.legs import ANY_DAY, Leg, Schedule
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints, choose_sheets
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.table import Record, simplified
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.errors import InputError
from ghp_env.instance import check_flight_count

DEPARTURE_CLOCKS = ("origin", "destination")
_HALF_A_YEAR = 182 * cells.DAY
_TIMES = ("departure", "arrival", "actual-departure", "actual-arrival")
_LONGEST_IN_HOURS = 18
_ZONE_NAME = re.compile(r"(?<![A-Z])([ECMP][SD]?T|[CEW]ES?T|[BIJ]ST)(?![A-Z])")
_UTC_WORD = re.compile(r"\b(UTC|GMT|ZULU)\b", re.IGNORECASE)
_OWN_OFFSET = re.compile(r"(Z|UTC|[-+]\d\d:?\d\d)$")


def read_schedule(
    path: files.FilePath,
    airport: str,
    day: date | None,
    drop_cancelled: bool,
    departure_clock: str,
    clock: str | None,
    hints: FileHints,
) -> Schedule:
    zones, tally, typed = Zones(hints.time_zones), Tally(str(path)), str(airport).strip().upper()
    airport = airport_code(airport)
    with checks.located(f"{path}: "):
        with open_sheets(path) as sheets:
            layout = find_layout(choose_sheets(sheets, hints), hints)
            if layout.is_hourly:
                airport = airport_code(faa_reading(typed))
            records = list(layout.table.records(tally, "destination", aliases(airport)))
        tally.notes += namesake_note(typed, airport)
        zone = zones.given(typed) or zones.of(airport)
        clocks = Clocks(zones, zone, _column_clocks(layout, given_clock(clock, zone, airport)))
        records = _bound_for(airport, layout, records, tally)
        day, order, records = select_day(layout, records, day, hints.date_order, clocks, tally)
        if numbered := layout.table.numbered_airports():
            tally.notes.append(numbered.strip())
        check_flight_count(len(records))
        _check_not_bare_hours(layout, records)
        records = _sift_cancelled(layout, records, drop_cancelled, tally)
        has_origins = layout.has("origin") or layout.titled("origin") or layout.is_bts
        one_clock = departure_clock == "destination" or not has_origins
        if layout.is_hourly:
            if one_clock or clock:
                raise InputError(
                    "hourly counts are read on each airport's own clock. "
                    "Leave out --clock and --departure-clock."
                )
            legs = counted_legs(records, day or ANY_DAY, airport, zones, tally)
        else:
            timer = Timer(layout, day or ANY_DAY, order, airport, zone, one_clock, clocks.columns)
            legs = _legs(timer, records, zones, tally)
            if legs:
                _warn_of_headings(timer, records, tally)
        tally.warn_of_losses()
        if not legs:
            raise InputError(f"no flight is left; skipped {tally.reasons()}. Check those rows.")
    _warn_of_repeats(legs, tally)
    if zone is None:
        tally.warn(
            f"the time zone of {airport} is unknown, so its clock is taken never to change. "
            + zone_remedy(airport)
        )
    elif day is None and set(clocks.columns.values()) - {zone}:
        tally.warn("it has no date, so its times go onto January's local clock. Give --date.")
    elif day is None and not one_clock:
        _warn_if_season_matters(legs, zone, zones, tally)
    return Schedule(airport, legs, day, zone, layout.is_hourly, tally)


def _column_clocks(layout: Layout, given: tzinfo | None) -> dict[str, tzinfo]:
    return {role: zone for role in _TIMES if (zone := given or layout.clock(role))}


def _warn_of_headings(timer: Timer, records: list[Record], tally: Tally) -> None:
    """Of what the headings suggest, and the reading does not follow."""
    layout, table = timer.layout, timer.layout.table
    ends = (end for end in ("departure", "arrival") if layout.gives(end))
    roles = [end if layout.has(end) else f"actual-{end}" for end in ends]
    hinted = any(table.stated_clock(role) for role in ("date", *roles))
    hinted |= bool(_UTC_WORD.search(table.title) or table.unread(_UTC_WORD.fullmatch))
    for role in roles:
        name = table.name(role)
        says_itself = role in timer.clocks or "local" in name.lower()
        doubtful = hinted or (_ZONE_NAME.search(name) and not timer.one_clock)
        if doubtful and not says_itself and not _OWN_OFFSET.search(records[0][role]):
            tally.warn(
                f"the column {name} is read on its airport's own clock, though the file names "
                "a zone. If all times are on one clock, add --clock utc or --clock ZONE."
            )
    lacks_origins = layout.has("destination") and not layout.has("origin") and timer.one_clock
    if lacks_origins and not timer.clocks and (listing := table.unread(names_airports)):
        tally.warn(
            f"departures are read on the clock of {timer.airport}, though the column {listing} "
            f"lists airports. If they are origins, add --column {shlex.quote(f'origin={listing}')}."
        )
    name = table.name("elapsed")
    padded = name and table.holds(table.columns["elapsed"], re.compile(r"0\d[0-5]\d").fullmatch)
    if padded and not re.search("mm|min", name.lower()):
        tally.warn(
            f"the column {name} is read as minutes. If 0130 means 1:30, head it '{name} (hhmm)'."
        )
    counts = {cells.whole(record["count"]) for record in records} - {None, 1}
    if counts and "count" in table.name("count").lower():
        tally.warn(
            f"each row is one flight, whatever the column {table.name('count')} says. "
            "Counts are used only with a column headed Arrival Hour in place of the times."
        )


def _bound_for(airport: str, layout: Layout, records: list[Record], tally: Tally) -> list[Record]:
    if layout.has("destination"):
        for record in records:
            if not record["destination"]:
                tally.lose(record.line, "with no destination")
        return [record for record in records if record["destination"]]
    codes = aliases(airport)
    if titled := layout.titled("destination"):
        if titled not in codes:
            raise InputError(f"it lists arrivals at {titled}, not {airport}. Check --airport.")
    elif layout.is_bts and any(record["origin"].upper() in codes for record in records):
        raise InputError(
            f"it names no destinations, and has flights that leave {airport}. "
            "Download the column DEST too."
        )
    elif layout.is_bts or layout.titled("origin") or _lists_airports(layout):
        tally.warn(
            f"it names no destinations, so every row is taken to land at {airport}. "
            "If a column holds them, add --column destination=NAME."
        )
    return records


def _lists_airports(layout: Layout) -> bool:
    """As origins, or under a heading that is not recognised."""
    return layout.has("origin") or layout.table.unread(names_airports) is not None


def _check_not_bare_hours(layout: Layout, records: list[Record]) -> None:
    times = {record[end] for record in records for end in ("departure", "arrival")} - {""}
    if times and not layout.is_bts and all(re.fullmatch(r"\d\d?([.,]00?)?", t) for t in times):
        raise InputError(
            f"times such as {max(times)} could be hours, minutes or periods. Write them like 07:00."
        )


def _sift_cancelled(
    layout: Layout, records: list[Record], drop: bool, tally: Tally
) -> list[Record]:
    roles = ("cancelled", "cancellation-code", "actual-departure", "actual-elapsed")
    role = next((role for role in roles if layout.has(role)), None)
    if role is None:
        if drop:
            raise InputError(
                "it does not say which flights were cancelled. "
                "Download the column CANCELLED too, or leave out --drop-cancelled."
            )
        return records
    column = layout.table.name(role)
    flown = []
    for record in records:
        try:
            if not _is_cancelled(role, record[role]):
                flown.append(record)
        except InputError as error:
            if drop:
                raise InputError(f"line {record.line}: column {column}: {error}") from None
            return records
    count = len(records) - len(flown)
    what = "cancelled or diverted" if role == "actual-elapsed" else "cancelled"
    if drop:
        tally.skip(f"{what}, going by {column}", count)
    elif count:
        tally.notes.append(
            f"Flights {what} that day, going by {column}: {count:,}. See --drop-cancelled."
        )
    return flown if drop else records


def _is_cancelled(role: str, cell: str) -> bool:
    if role == "cancelled":
        return cells.flag(cell)
    if role == "cancellation-code":
        return cell.upper() not in ("", "N", "0")
    return not cell or (role == "actual-elapsed" and cells.minutes(cell) == 0)


def _legs(timer: Timer, records: list[Record], zones: Zones, tally: Tally) -> list[Leg]:
    legs, ways, titled = [], Counter[str](), timer.layout.titled("origin")
    for record in records:
        origin = re.sub(r".*\(([A-Z]{3,4})\)$", r"\1", record["origin"])  # as in Chicago (ORD)
        origin = _code(origin, "[a-z0-9]{3,4}") or titled
        with checks.located(f"line {record.line}: "):
            try:
                departure, arrival, way = timer.times(record, origin, zones.of(origin.upper()))
            except Untimed as untimed:
                tally.lose(record.line, *untimed.args)
                continue
            exempt = cells.flag(record["exempt"])
        ways[way] += 1
        carrier = _code(record["carrier"], "[a-z0-9]{2,3}")
        name = _flight_id(carrier, record["flight"])
        legs.append(
            Leg(record.line, departure, arrival, name, carrier or None, origin or None, exempt)
        )
    tally.notes += [f"Timed by {way}: {count:,}." for way, count in ways.items()]
    if timer.elapsed_times and statistics.median(timer.elapsed_times) <= _LONGEST_IN_HOURS:
        name = timer.layout.table.name("elapsed")
        tally.warn(
            f"most flights last {_LONGEST_IN_HOURS} minutes or less, going by the column {name}. "
            f"If it is in hours, head it '{name} (hours)'."
        )
    if BY_ZONES in ways and simplified(timer.layout.table.name("origin")) == "adep":
        tally.notes.append("Times are taken to be local. If they are UTC, add --clock utc.")
    if timer.conflicts:
        tally.warn(
            "the departure time disagrees with the arrival minus the elapsed time, "
            f"which was used (line {listed(timer.conflicts, 5)})."
        )
    return legs


def _code(text: str, pattern: str) -> str:
    """Codes go into capitals, and other text stays as it is."""
    return text.upper() if re.fullmatch(pattern, text, re.IGNORECASE) else text


def _flight_id(carrier: str, flight: str) -> str | None:
    if carrier and (number := re.fullmatch(r"0*(\d{1,5})([.,]0+)?", flight)):
        return f"{carrier}{' ' * (len(carrier) > 3)}{number[1]}"
    return _code(flight, r"[a-z0-9]{2,3} ?\d{1,4}") or None


def _warn_of_repeats(legs: list[Leg], tally: Tally) -> None:
    first: dict[tuple[object, ...], int] = {}
    repeats = [
        leg.line
        for leg in legs
        if leg.id and first.setdefault((leg.id, leg.origin, leg.departure), leg.line) != leg.line
    ]
    if repeats:
        tally.warn(
            f"some flights are listed twice, and count twice (line {listed(repeats, 5)}). "
            "Remove the rows if that is a mistake."
        )


def _warn_if_season_matters(legs: list[Leg], home: tzinfo, zones: Zones, tally: Tally) -> None:
    def differences(zone: tzinfo) -> set[int]:
        seasons = (0, _HALF_A_YEAR)
        return {instant(ANY_DAY, at, zone) - instant(ANY_DAY, at, home) for at in seasons}

    origins = sorted({leg.origin for leg in legs if leg.origin})
    shifting = [code for code in origins if len(differences(zones.of(code) or home)) > 1]
    if shifting:
        tally.warn(
            f"the time difference to {listed(shifting)} depends on the date, and January's was "
            "used. Give --date."
        )
