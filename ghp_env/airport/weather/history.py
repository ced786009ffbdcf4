"""Read an airport's history: weather reports, or a table of times and arrival rates."""

import bisect
import heapq
import re
from datetime import UTC, date, tzinfo

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.clocks import Zones, given_clock, local
from ghp_env.airport.codes import airport_code, as_faa_means_it, find, namesake_note
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import UnknownSpelling
from ghp_env.airport.tables.headers import FileHints, choose_sheets
from ghp_env.airport.tables.reading import (
    SHOWN_ROWS,
    ColumnUse,
    Meaning,
    Reading,
    ShownRow,
    table_reading,
)
from ghp_env.airport.tables.sources import Sheet, open_sheets
from ghp_env.airport.tables.table import UTC_WORD, Record, Table
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.tables.time_spellings import offering_time_format
from ghp_env.airport.weather import doubts
from ghp_env.airport.weather.chain import MAX_RATE
from ghp_env.airport.weather.observations import (
    Observation,
    in_order,
    oldest_first,
    stamped_instants,
    unstamped_instants,
    without_strays,
)
from ghp_env.airport.weather.reports import LAYERS
from ghp_env.airport.weather.rows import REMEDY, has_weather, history_table, line_rows, table_rows
from ghp_env.airport.weather.state_table import FLIGHT_CATEGORIES, WeatherStates, has_code
from ghp_env.airport.weather.timeline import History
from ghp_env.errors import InputError
from ghp_env.instance import named_zone

_CARRIED_MINUTES = 60  # between routine reports


def read_history(
    path: files.FilePath,
    airport: str,
    clock: str | None,
    first_month: str | None,
    hints: FileHints,
    states: WeatherStates = FLIGHT_CATEGORIES,
) -> History:
    tally, zones, typed = Tally(str(path)), Zones(hints.time_zones), str(airport).strip().upper()
    airport = airport_code(airport)
    month = None if first_month is None else _month(first_month)
    with checks.located(f"{path}: "), offering_time_format():
        with open_sheets(path) as sheets:
            sheets = choose_sheets(sheets, hints)
            table = history_table(sheets, hints, tally)
            if table is None and hints.time_format:
                raise InputError(f"--time-format is for a table with a column of times. {REMEDY}")
            if _means_faa_airport(typed, table, sheets):
                airport = airport_code(as_faa_means_it(typed))
            tally.notes += namesake_note(typed, airport)
            home = zones.given(typed) or zones.of(airport)
            zone = given_clock(clock, home, airport)
            rows = list(
                table_rows(table, airport, states, hints.time_format, tally)
                if table
                else line_rows(sheets, airport, states, tally)
            )
        if not rows:
            raise InputError(f"no usable row; skipped {tally.reasons()}. {REMEDY}")
        basis = "rates" if table and not has_weather(table) else "weather"
        if (minutes := hints.rate_minutes) and basis == "weather":
            raise InputError(
                "it gives weather, and --rate-minutes is for recorded rates. Leave that out, and "
                "give --rates in landings an hour."
            )
        if stamped := any(row.stamp for row in rows):
            rows = _with_stamps(rows, hints.ignore_offsets, tally)
            zone = zone or (
                home if hints.ignore_offsets else _implied_clock(table, basis, rows, home, tally)
            )
            heading = table.name("date") + table.name("time") if table else ""
            instants = stamped_instants(rows, zone, hints.date_order, heading)
        elif all(row.reported for row in rows):
            rows = without_strays(oldest_first(rows), tally)
            instants = unstamped_instants(rows, month, tally)
        else:
            kind = UnknownSpelling if table and table.has("time") else InputError
            raise kind(f"its rows have no dates and times that can be read. {REMEDY}")
    rows, instants = in_order(rows, instants)
    if basis == "weather":
        rows, instants = _completed(rows, instants, states, tally)
    elif table:
        minutes = minutes or doubts.headed_minutes(table, [row.value for row in rows])
        _make_hourly(rows, minutes or 60, tally)
    tally.warn_of_losses()
    # Of two rows for one time, the later is a correction.
    times, last = np.unique(np.array(instants[::-1], np.int64), return_index=True)
    tally.skip("repeating a time", len(rows) - len(times))
    values = np.array([row.value for row in rows[::-1]], np.float64)[last]
    hazards = np.array([_wind_and_thunder(row) for row in rows[::-1]], np.float64)[last]
    dated, doubt = stamped or month is not None, None
    doubts.warn_if_misread(rows, instants, home or UTC, dated, tally)
    if table and basis == "rates":
        doubt = doubts.rate_doubt(table, times, values, stated=bool(minutes))
    clock_name = _clock_name(rows[0], zone)
    reading = _reading(table, rows, instants, home if dated else None, clock_name, states)
    return History(basis, times, values, hazards, home, dated, tally, airport, reading, doubt)


def _wind_and_thunder(row: Observation) -> tuple[float, bool]:
    knots, weather = row.hazards or (0, ())
    return knots or 0, bool(weather) and has_code(weather, "TS")


def _make_hourly(rows: list[Observation], minutes: float, tally: Tally) -> None:
    if minutes == 60:
        return
    for row in rows:
        row.value = checks.real_number(row.value * 60 / minutes, "a rate an hour", 0, MAX_RATE)
    tally.notes.append(f"Rates count {minutes:g} minutes, and are multiplied by {60 / minutes:g}.")


def _clock_name(row: Observation, zone: tzinfo | None) -> str:
    if row.stamp and row.stamp.zone:
        return f"as each cell says, such as {row.stamp.zone}"
    if row.stamp and zone:
        return str(zone)
    return "each report's own, in UTC" if row.reported else "UTC"


def _means_faa_airport(code: str, table: Table | None, sheets: list[Sheet]) -> bool:
    """Return whether the file shows a code to be the FAA's, where IATA means another airport."""
    faa, iata = as_faa_means_it(code), find(code)
    if faa == code or iata is None:
        return False
    rows = (row for sheet in ([table.sheet] if table else sheets) for _, row in sheet.head(","))
    words = set(re.findall(r"\w+", " ".join(" ".join(row) for row in rows).upper()))
    # Iowa Mesonet has three-letter stations only in the United States.
    mesonet = table is not None and table.has("station", "visibility") and code in words
    return iata["icao"] not in words and (faa in words or mesonet)


def _completed(
    rows: list[Observation], instants: list[int], states: WeatherStates, tally: Tally
) -> tuple[list[Observation], list[int]]:
    """Fill in an element that a report lacks from the last one, lest the gap end bad weather.

    That must be at most an hour old. Failing that, the report is skipped if one with that element
    follows within the hour, and is otherwise judged by its other elements alone.
    """
    found = [row.elements for row in rows]
    lacked = f"the sky{', the wind' * bool(states.worst[-1])} or the visibility"
    carried, alone, early = set(), set(), set()
    for element, worst in enumerate(states.worst):
        known = sorted((t, at) for at, t in enumerate(instants) if found[at][element] is not None)
        for at in (at for at, parts in enumerate(found) if parts[element] is None):
            place = bisect.bisect(known, (instants[at], len(rows)))
            if rows[at].value >= worst:
                continue
            if place and instants[at] - known[place - 1][0] <= _CARRIED_MINUTES:
                rows[at].value = max(rows[at].value, found[known[place - 1][1]][element] or 0)
                carried.add(at)
            elif place < len(known) and known[place][0] - instants[at] < _CARRIED_MINUTES:
                early.add(at)  # to take the next report's would be to see the future
            else:
                alone.add(at)
    if carried:
        tally.notes.append(f"Reports that lack {lacked}, and keep the last one: {len(carried):,}.")
    if alone:
        lines = listed(sorted(rows[at].line for at in alone), 5)
        tally.warn(
            f"{len(alone):,} of its reports lack {lacked}, and are judged by the "
            f"other{'s' * bool(states.worst[-1])} alone, so they may look too good (line {lines})."
        )
    tally.skip(f"lacking {lacked}, just before a full report", len(early))
    kept = [at for at in range(len(rows)) if at not in early]
    return [rows[at] for at in kept], [instants[at] for at in kept]


def _reading(
    table: Table | None,
    rows: list[Observation],
    instants: list[int],
    zone: tzinfo | None,
    clock: str,
    states: WeatherStates,
) -> Reading:
    """Return how the history was read. Times are in `zone`, or else as reports give them."""
    has_rates = table is not None and not has_weather(table)

    def meaning(at: int) -> Meaning:
        time, value = local(instants[at], zone or UTC), rows[at].value
        shown = f"{time:%Y-%m-%d %H:%M %Z}" if zone else f"day {time:%d, %H:%M} UTC"
        if has_rates:
            return {"time": shown, "rate": value}
        return {"time": shown, "state": states.names[int(value)]}

    last = {moment: at for at, moment in enumerate(instants)}
    first = heapq.nsmallest(SHOWN_ROWS, last.values(), key=lambda at: rows[at].line)
    if table is None:
        shown = [ShownRow(rows[at].line, [str(rows[at].written)], meaning(at)) for at in first]
        return Reading([ColumnUse("report", "each line", clock)], [], shown)
    records = [(row, meaning(at)) for at in first if isinstance(row := rows[at].written, Record)]
    idle = set() if has_rates else {"rate"}
    if has_rates or states is FLIGHT_CATEGORIES or all(row.reported for row in rows):
        idle |= {"wind", "gust", "weather"}
    if all(row.reported for row in rows):
        idle |= {"visibility", *(f"{part}{n}" for part in ("cover", "height") for n in LAYERS)}
    timed = next(filter(table.has, ("time", "date", "report")), "")
    return table_reading(table, {timed: clock}, records, idle)


def _month(text: str) -> date:
    try:
        return cells.iso_date(f"{text}-01", "--first-month")
    except InputError:
        raise InputError(f"--first-month is {text!r}. Write it like 2013-01.") from None


def _implied_clock(
    table: Table | None, basis: str, rows: list[Observation], home: tzinfo | None, tally: Tally
) -> tzinfo | None:
    if table and (headed := table.stated_clock("time") or table.stated_clock("date")):
        return headed
    if table is None or all(row.reported or (row.stamp and row.stamp.zone) for row in rows):
        return None
    if stated := re.search(r"time zone\s*->\s*([\w/+-]+)", table.title, re.IGNORECASE):
        return named_zone(stated[1], "the time zone above the header")
    if titled := table.titled_clock("time") or table.titled_clock("date"):
        return titled
    on_utc = [row.reported[1] == row.stamp.minutes for row in rows if row.reported and row.stamp]
    if basis == "rates" or "local" in table.name("time").lower() or (on_utc and not any(on_utc)):
        tally.notes.append("Times are taken to be on the airport's clock (--clock).")
        if (
            basis == "rates"
            and UTC_WORD.search(table.title)
            and "local" not in table.name("time").lower()
        ):
            tally.warn(
                "its times are read on the airport's clock, though its title or footer names UTC. "
                "Add --clock utc or --clock local."
            )
        return home
    tally.notes.append("Times are taken to be UTC (--clock).")
    return None


def _with_stamps(rows: list[Observation], ignore_offsets: bool, tally: Tally) -> list[Observation]:
    for row in rows:
        if row.stamp is None:
            tally.lose(row.line, "with no date and time")
        elif ignore_offsets:
            row.stamp = row.stamp._replace(zone=None)
    return [row for row in rows if row.stamp]
