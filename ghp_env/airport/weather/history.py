"""Read an airport's history: weather reports, or a table of times and arrival rates."""

import re
from dataclasses import dataclass
from datetime import UTC, date, tzinfo

import numpy as np

from ghp_env import checks, files
from ghp_env.airport.clocks import Zones, local, zone_remedy
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import FileHints, Table, choose_sheets, find_table
from ghp_env.airport.tables.sources import open_sheets
from ghp_env.airport.tables.tally import Tally
from ghp_env.airport.weather.observations import Observation, stamped_instants, unstamped_instants
from ghp_env.airport.weather.rows import REMEDY, ROLES, has_weather, line_rows, table_rows
from ghp_env.core.model import Floats, Longs
from ghp_env.errors import InputError
from ghp_env.instance import named_zone

DEFAULT_MAX_GAP = 2.0  # hours
UNKNOWN = -1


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
            if table and not has_weather(table) and "rate" not in table.columns:
                table = None
            rows = list(
                table_rows(table, airport, tally) if table else line_rows(sheets, airport, tally)
            )
        if not rows:
            raise InputError(f"no usable row; skipped {tally.reasons()}. {REMEDY}")
        basis = "rates" if table and not has_weather(table) else "weather"
        if stamped := any(row.stamp for row in rows):
            rows = _with_stamps(rows, tally)
            zone = zone or _implied_clock(table, basis, rows, home, tally)
            heading = table.name("date") + table.name("time") if table else ""
            instants = stamped_instants(rows, zone, hints.date_order, heading)
        elif all(row.reported for row in rows):
            instants = unstamped_instants(rows, month)
        else:
            raise InputError(f"its rows have no dates and times. {REMEDY}")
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
