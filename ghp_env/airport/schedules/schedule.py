"""Read one airport's arrivals on one day from a schedule file."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, tzinfo

from ghp_env import checks, files
from ghp_env.airport.clocks import Zones, given_clock, local, zone_remedy
from ghp_env.airport.codes import (
    airport_code,
    aliases,
    as_faa_means_it,
    names_airports,
    namesake_note,
)
from ghp_env.airport.schedules import column_doubts, time_doubts
from ghp_env.airport.schedules.codeshares import without_codeshares
from ghp_env.airport.schedules.flight_dates import DATE_CLOCKS, Clocks, select_day, stated_dating
from ghp_env.airport.schedules.flight_times import BY_ZONES, TIMES, Timer, Timing
from ghp_env.airport.schedules.hourly_counts import counted_legs
from ghp_env.airport.schedules.landings import landings
from ghp_env.airport.schedules.layouts import ROLES, Layout, find_layout
from ghp_env.airport.schedules.legs import ANY_DAY, Leg, Schedule
from ghp_env.airport.schedules.statuses import cancellation_role, sift_statuses
from ghp_env.airport.tables.headers import FileHints, choose_sheets
from ghp_env.airport.tables.reading import Meaning, Reading, table_reading
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.table import Record, simplified
from ghp_env.airport.tables.tally import Tally
from ghp_env.airport.tables.time_spellings import offering_time_format, respell_times
from ghp_env.errors import InputError
from ghp_env.instance import check_flight_count

DEPARTURE_CLOCKS = ("origin", "destination")


@dataclass(frozen=True, kw_only=True)
class ScheduleFlags:
    """The arguments of `import_schedule` that say how to read the file."""

    drop_cancelled: bool
    merge_codeshares: bool | None
    clock: str | None
    departure_clock: str
    date_clock: str | None
    hints: FileHints
    factor_column: str | None = None

    def __post_init__(self) -> None:
        checks.one_of(self.departure_clock, "--departure-clock", DEPARTURE_CLOCKS)
        if self.date_clock is not None:
            checks.one_of(self.date_clock, "--date-clock", DATE_CLOCKS)


def read_schedule(
    path: files.FilePath, airport: str, wanted: date | None, flags: ScheduleFlags
) -> Schedule:
    hints, typed = flags.hints, str(airport).strip().upper()
    zones, tally, airport = Zones(hints.time_zones), Tally(str(path)), airport_code(airport)
    with checks.located(f"{path}: "), offering_time_format():
        with open_sheets(path) as sheets:
            layout = find_layout(choose_sheets(sheets, hints), hints, wanted is not None)
            if layout.is_hourly:
                airport = airport_code(as_faa_means_it(typed))
            column_doubts.watch_columns(table := layout.table)
            if flags.factor_column is not None:
                table.columns["factor"] = layout.column_called(flags.factor_column)
            records = list(table.records(tally, "destination", aliases(airport)))
        respell_times(table, records, TIMES, hints.time_format)
        tally.notes += namesake_note(typed, airport)
        zone = zones.given(typed) or zones.of(airport)
        column_doubts.adopt_dates(layout, records, wanted)
        given = given_clock(flags.clock, zone, airport)
        columns = {role: clock for role in TIMES if (clock := given or layout.clock(role))}
        clocks = Clocks(zones, zone, columns, stated_dating(layout, flags.date_clock, columns))
        inbound = _bound_for(airport, layout, records, tally)
        day, dated, records = select_day(layout, inbound, wanted, hints.date_order, clocks, tally)
        if numbered := table.numbered_airports():
            tally.notes.append(numbered.strip())
        check_flight_count(len(records))
        _check_not_bare_hours(layout, records)
        records = landings(table, records, tally)
        records = sift_statuses(table, records, flags.drop_cancelled, hints.cancelled_values, tally)
        if not dated:
            column_doubts.check_undated(table, records, day, tally)
        has_origins = layout.has("origin") or layout.titled("origin") or layout.is_bts
        one_clock = flags.departure_clock == "destination" or not has_origins
        timer = Timer(layout, day or ANY_DAY, hints.date_order, airport, clocks, one_clock)
        rows = {record.line: record for record in records}
        if not layout.is_hourly:
            timing = _timed(timer, rows, flags, tally)
            # A wrong clock moves part of a one-day file to another date.
            one_day = len(inbound) < 2 * len(records)
            time_doubts.check_times(timer, timing, inbound if one_day else records, given, tally)
        elif one_clock or flags.clock:
            raise InputError(
                "hourly counts are read on each airport's own clock. "
                "Leave out --clock and --departure-clock."
            )
        else:
            timing = Timing(counted_legs(records, timer.day, airport, zones, tally))
        if dated:
            column_doubts.check_dates(timer, timing.legs, rows, tally)
        tally.warn_of_losses()
        if not timing.legs:
            raise InputError(f"no flight is left; skipped {tally.reasons()}. Check those rows.")
    if zone is None:
        tally.warn(
            f"the time zone of {airport} is unknown, so its clock is taken never to change. "
            + zone_remedy(airport)
        )
    elif day is None:
        time_doubts.warn_if_season_matters(timer, timing.legs, tally)
    reading = functools.partial(_reading, timer, timing, rows, day is not None)
    return Schedule(airport, timing.legs, day, zone, layout.is_hourly, tally, reading, rows)


def _timed(timer: Timer, rows: Mapping[int, Record], flags: ScheduleFlags, tally: Tally) -> Timing:
    """Return the flights that the rows give, with codeshares merged as the flags ask."""
    layout, records = timer.layout, list(rows.values())
    timing = timer.time(records)
    for line, why in timing.lost.items():
        tally.lose(line, *why)
    tally.notes += [f"Timed by {way}: {count:,}." for way, count in timing.ways.items()]
    if BY_ZONES in timing.ways and simplified(layout.table.name("origin")) == "adep":
        tally.notes.append("Times are taken to be local. If they are UTC, add --clock utc.")
    timing.legs = without_codeshares(layout, timing.legs, rows, flags.merge_codeshares, tally)
    column_doubts.check_derived_times(timer, timing, flags.hints.columns, tally)
    column_doubts.check_headings(timer, records, tally)
    return timing


def _reading(
    timer: Timer, timing: Timing, rows: Mapping[int, Record], dated: bool, legs: list[Leg]
) -> Reading:
    layout, home = timer.layout, timer.clocks.home or UTC
    idle = {"cancellation-code", "actual-elapsed"}
    idle |= {"date"} if layout.has_date_parts else {"year", "month"}
    idle |= set() if layout.is_hourly else {"departure-hour", "arrival-hour", "count"}
    for end in {"departure", "arrival"} - set(timing.derived):
        idle |= {f"actual-{end}", f"{end}-delay"}
    idle.discard(cancellation_role(layout.table) or "")
    timed = ("departure-hour", "arrival-hour") if layout.is_hourly else layout.timed_roles
    clocks = {role: _clock_name(timer, rows[legs[0].line], role) for role in timed}

    def meaning(leg: Leg) -> Meaning:
        form = "%Y-%m-%d %H:%M %Z" if dated and timer.clocks.home else "%H:%M"
        leaves, lands = (local(at, home).strftime(form) for at in (leg.departure, leg.arrival))
        return {"flight": leg.id, "origin": leg.origin, "leaves": leaves, "lands": lands}

    return table_reading(layout.table, clocks, [(rows[g.line], meaning(g)) for g in legs], idle)


def _clock_name(timer: Timer, record: Record, role: str) -> str:
    zone: tzinfo | None = timer.clocks.columns.get(role)
    if role in TIMES and (own := timer.layout.own_clock(record, role)):
        return f"as each cell says, such as {own}"
    if zone:
        return str(zone)
    if "departure" in role and not timer.one_clock:
        return "local at each origin"
    return f"local at {timer.airport}"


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
    elif _ignores_destinations(layout):
        pass
    elif layout.is_bts or layout.titled("origin") or _lists_airports(layout):
        tally.warn(
            f"it names no destinations, so every row is taken to land at {airport}. "
            "If a column holds them, add --column destination=NAME."
        )
    return records


def _ignores_destinations(layout: Layout) -> bool:
    ignored = (layout.table.header[at] for at in layout.table.ignored if at is not None)
    return any(simplified(name) in ROLES["destination"] for name in ignored)


def _lists_airports(layout: Layout) -> bool:
    """Return whether a column lists airports, as origins or under an unknown heading."""
    return layout.has("origin") or layout.table.unread(names_airports) is not None


def _check_not_bare_hours(layout: Layout, records: list[Record]) -> None:
    times = {record[end] for record in records for end in ("departure", "arrival")} - {""}
    if times and not layout.is_bts and all(re.fullmatch(r"\d\d?([.,]00?)?", t) for t in times):
        raise InputError(
            f"times such as {max(times)} could be hours, minutes or periods. Write them like 07:00."
        )
