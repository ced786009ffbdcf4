"""Warn of *doubts*: signs that a history, as it was read, could not be a real airport's."""

import re
from datetime import UTC, date, tzinfo

import numpy as np

from ghp_env.airport.clocks import local
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Table
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather.chain import HIGHEST_REAL_RATE, too_high
from ghp_env.airport.weather.observations import Observation
from ghp_env.core.model import Floats, Longs

_LONE_DAYS = 27  # a mistyped month moves a row further
_FIRST_LIKELY_YEAR = 1971  # a missing time often becomes 1970 or 1900
_LOWEST_USUAL_RATE = 15  # landings an hour, on one runway in good weather
_HIGHEST_IN_A_QUARTER = 35
_HEADED_MINUTES = {  # the first that fits counts
    60: r"^hourly|(per|/).?(hour|hr|h)(?![a-z])|pro.?stunde|por.?hora|par.?heure",
    15: r"quarter|qtr|viertel|cuarto|quart|1/4|(?<!\d)15.?m",
    30: r"half|halbe|(?<!\d)30.?m",
}


def headed_minutes(table: Table, rates: list[float]) -> int | None:
    """Return the minutes in which the rates count landings, if their heading says.

    `AAR (15 min)` may also head hourly rates that are listed by quarter hour. Their size tells.
    """
    name = table.name("rate")
    said = next((n for n, words in _HEADED_MINUTES.items() if re.search(words, name, re.I)), None)
    return said and (said if _good(rates) * 15 / said <= _HIGHEST_IN_A_QUARTER else 60)


def _good(rates: Floats | list[float]) -> float:
    """Return the rate in good weather, taken to be the 90th percentile."""
    return float(np.quantile(rates, 0.9, method="higher"))


def rate_doubt(table: Table, times: Longs, rates: Floats, stated: bool) -> str | None:
    """Return a warning if the rates look wrong. `stated`: the user or heading gave their unit."""
    good = _good(rates)
    step = float(np.median(np.diff(times))) if len(times) > 1 else 60
    if good > HIGHEST_REAL_RATE:
        return (
            f"{too_high(good)} Name another column with --column rate=NAME, or add --rate-minutes."
        )
    if (odd := rates > HIGHEST_REAL_RATE).any():
        return (
            f"no airport lands {rates.max():g} flights an hour, as {odd.sum():,} of its rows say. "
            "If that stands for a missing or an unlimited rate, empty or correct those cells."
        )
    if stated:
        return None
    scales = good <= _HIGHEST_IN_A_QUARTER and good * 60 / step <= HIGHEST_REAL_RATE
    if step < 60 and (scales or table.has("quarter")):
        length = "a quarter hour" if step == 15 else f"{step:g} minutes"
        return (
            f"its rows last {length}, and their rates, mostly up to {good:g}, are taken as "
            f"landings an hour. If they are landings in {length}, add --rate-minutes {step:g} to "
            f"multiply them by {60 / step:g}; if not, --rate-minutes 60."
        )
    if good < _LOWEST_USUAL_RATE:
        return (
            f"its rates are mostly up to {good:g} landings an hour, which is low for an airline "
            "airport. If they are landings in a quarter hour, add --rate-minutes 15 to multiply "
            "them by 4; if not, --rate-minutes 60."
        )
    return None


def warn_if_misread(
    rows: list[Observation], instants: list[int], zone: tzinfo, dated: bool, tally: Tally
) -> None:
    """Warn of signs that the rows, which must be in order of time, were misread."""
    first, last = (local(instants[end], zone).date() for end in (0, -1))
    ours = tally.read - tally.skipped.get("for other airports", 0)
    firsts = {(at, row.value) for at, row in zip(instants, rows, strict=True) if not row.correction}
    clashes = len(firsts) - len({at for at, _ in firsts})
    if 2 * tally.kept <= ours or clashes > max(2, ours / 20):
        tally.warn(
            f"only {tally.kept:,} of the airport's {ours:,} rows are used; skipped "
            f"{tally.reasons()}. Check that its times and columns are read as meant (--column)."
        )
    if dated and not _FIRST_LIKELY_YEAR <= first.year <= last.year <= date.today().year:
        tally.warn(
            f"its rows are read as {first} to {last}, which is an unlikely year for a record. "
            "If that is wrong, write the times like 2024-03-01 07:00."
        )
    steps = np.diff(np.unique(instants))
    for end in (0, -1) if len(steps) > 2 else ():
        if steps[end] > _LONE_DAYS * cells.DAY > np.median(steps):
            tally.warn(
                f"line {rows[end].line} is dated {last if end else first}, over {_LONE_DAYS} days "
                "from every other row. Check its date."
            )
    if misspelt := sorted(row.line for row in rows if row.misspelt):
        tally.warn(
            f"{len(misspelt):,} of its reports have what looks like a misspelt ceiling or "
            f"visibility, so they may look too good (line {listed(misspelt, 5)}). Correct them."
        )
    _warn_of_stamps([(r, at) for r, at in zip(rows, instants, strict=True) if r.stamp], tally)


def _warn_of_stamps(stamped: list[tuple[Observation, int]], tally: Tally) -> None:
    """Warn if the stamps disagree with the reports' own days and times, which are in UTC."""
    both = [(row.line, moment, *row.reported) for row, moment in stamped if row.reported]
    other_hour = sum(60 <= (at - minutes) % cells.DAY <= 23 * 60 for _, at, _, minutes in both)
    if at_odds := sorted(line for line, at, day, _ in both if not _near_day(at, day)):
        tally.warn(
            f"the date disagrees with the report's own day in {len(at_odds):,} of its rows, and "
            f"the date was used (line {listed(at_odds, 5)}). Check how the dates are written."
        )
    elif 2 * other_hour > len(both):
        tally.warn(
            "most of its times are an hour or more from the reports' own, and were used. "
            "Check --clock; if they are local times marked as UTC, add --ignore-offsets."
        )


def _near_day(moment: int, day: int) -> bool:
    return any(local(moment + shift, UTC).day == day for shift in (0, -cells.DAY, cells.DAY))
