"""When each row of a history was observed. A *bare* report has no date written beside it."""

import calendar
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo
from typing import Any

from ghp_env.airport.clocks import instant, local
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.cells import DAY, Stamp
from ghp_env.airport.tables.table import Record
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.weather.reports import Hazards
from ghp_env.errors import InputError

_ANY_MONTH = date(2001, 1, 1)
_WIDEST_OFFSET = 14 * 60  # minutes between a local clock and UTC
_LONGEST_MONTH = 31 * DAY
_NEAR = 3 * 60  # minutes between reports that follow each other
_LONGEST_STRAY = 60  # reports


@dataclass(slots=True)
class Observation:
    line: int
    value: float  # a weather state, or landings an hour
    stamp: Stamp | None
    reported: tuple[int, int] | None = None  # a METAR's own day of the month and minute, in UTC
    elements: tuple[int | None, ...] = ()  # the state by visibility, by sky and by wind alone
    hazards: Hazards | None = None
    correction: int = 0  # as in `Report`
    misspelt: bool = False  # a group that was not read may give a worse state
    written: Record | str = ""  # its row or its line


def stamped_instants(
    rows: list[Observation], zone: tzinfo | None, date_order: str | None, heading: str
) -> list[int]:
    """Return each row's instant. With no `zone`, a report's own time settles its stamp's clock."""
    days = {row.stamp.day for row in rows if row.stamp}
    orders = cells.date_orders(days, date_order, heading)
    if len(orders) > 1:
        hits = [sum(_agrees(row, order) for row in rows) for order in orders]
        if hits[0] == hits[1]:
            remedy = "Add --date-order month-first or day-first."
            raise InputError(f"{cells.ambiguity(days)}. {remedy}")
        orders = (orders[hits.index(max(hits))],)
    times = [_both_folds(row, zone, orders[0]) for row in rows]
    step = -1 if _newest_first(times) else 1
    instants: list[int] = []
    for early, late in times[::step]:  # an hour that comes twice is told apart by the rows' order
        instants.append(late if late > early and instants and early <= instants[-1] else early)
    return instants[::step]


def _day(row: Observation, order: str) -> date:
    try:
        return cells.day(row.stamp.day if row.stamp else "", order)
    except InputError as error:
        raise type(error)(f"line {row.line}: {error}") from None


def _agrees(row: Observation, order: str) -> bool:
    return row.reported is not None and _day(row, order).day == row.reported[0]


def _both_folds(row: Observation, zone: tzinfo | None, order: str) -> tuple[int, int]:
    stamp, day = row.stamp or Stamp("", None), _day(row, order)
    zone = stamp.zone or zone
    if row.reported and (zone is None or stamp.minutes is None):
        near = instant(day, DAY // 2 if stamp.minutes is None else stamp.minutes, UTC)
        for shift in (0, 1, -1):
            other = day + timedelta(shift)
            reported = instant(other, row.reported[1], UTC)
            if other.day == row.reported[0] and (
                stamp.minutes is None or abs(reported - near) <= _WIDEST_OFFSET
            ):
                return reported, reported
    early, late = (instant(day, stamp.minutes or 0, zone or UTC, fold) for fold in (0, 1))
    return early, late


def _newest_first(times: Sequence[Any]) -> bool:
    steps = list(itertools.pairwise(times))
    return sum(b < a for a, b in steps) > sum(b > a for a, b in steps)


def oldest_first(rows: list[Observation]) -> list[Observation]:
    """Return bare reports oldest first, reversing them if they mostly run the other way."""
    return rows[::-1] if _newest_first([row.reported or (0, 0) for row in rows]) else rows


def in_order(rows: list[Observation], instants: list[int]) -> tuple[list[Observation], list[int]]:
    """Sort rows and instants by time. Among ties, a correction comes last, or else the newest."""
    step = -1 if _newest_first(instants) else 1
    order = sorted(range(len(rows))[::step], key=lambda at: (instants[at], rows[at].correction))
    return [rows[at] for at in order], [instants[at] for at in order]


def without_strays(rows: list[Observation], tally: Tally) -> list[Observation]:
    """Drop the bare reports whose day is mistyped, as each could pass for a new month."""
    times = [DAY * (day - 1) + minutes for day, minutes in (r.reported or (0, 0) for r in rows)]
    kept, last = [], None
    for at, time in enumerate(times):
        later = times[at + 1 : at + 1 + _LONGEST_STRAY]
        if last is None:
            stray = (
                len(later) > 1 and _wait(*later[:2]) <= _NEAR and _only_day_differs(time, later[0])
            )
        elif not later:
            stray = len(kept) > 1 and _only_day_differs(last, time)
        else:
            stray = _is_detour(last, time, later)
        if stray:
            tally.lose(rows[at].line, "whose day does not fit its neighbours'", "Check the day.")
        else:
            kept.append(rows[at])
            last = time
    return kept


def _wait(earlier: int, later: int) -> int:
    """Return the minutes from one time of the month to the next, with the month at its shortest."""
    month = DAY * max(28, earlier // DAY + 1)
    return later - earlier if later >= earlier else later + month - earlier


def _only_day_differs(earlier: int, later: int) -> bool:
    return _wait(earlier, later) > _NEAR >= (later - earlier) % DAY


def _is_detour(last: int, time: int, later: list[int]) -> bool:
    """Return whether the reports jump from `last` to `time`, and then come back."""
    if min(_wait(last, time), _wait(time, last)) <= _NEAR:
        return False
    if last // DAY == time // DAY:  # just after midnight, with the old day still written
        return _only_day_differs(last, time) and any(_wait(last, t) <= DAY // 4 for t in later[:3])
    jump = (time - last) % _LONGEST_MONTH
    return any(
        _wait(last, other) <= DAY + _NEAR and (other - last) % _LONGEST_MONTH < jump
        for other in later
    )


def unstamped_instants(rows: list[Observation], month: date | None, tally: Tally) -> list[int]:
    """Return the instants of bare reports. A month ends where the day of the month falls back.

    If the first `month` is not known, each is taken to be as long as its reports show.
    """
    start, latest, instants = instant(month or _ANY_MONTH, 0, UTC), 0, list[int]()
    previous_start, doubtful = None, []
    for row in rows:
        day, minutes = row.reported or (0, 0)
        if previous_start is not None and latest == 1 and day >= 28:  # late, from the last month
            instants.append(previous_start + (day - 1) * DAY + minutes)
            continue
        if day < latest - 1:
            doubtful += [row.line] * (latest < 27 or day > 2)
            length = _days_in_month(start) if month else latest if latest >= 28 else 31
            previous_start, start, latest = start, start + length * DAY, 0
        if month and day > _days_in_month(start):
            raise InputError(
                f"line {row.line}: {local(start, UTC):%B %Y} has no day {day}. Check --first-month."
            )
        latest = max(latest, day)
        instants.append(start + (day - 1) * DAY + minutes)
    if doubtful:
        tally.warn(
            "the day falls back in mid-month, which is taken for a gap into the next month "
            f"(line {listed(doubtful, 5)}). If it is not, sort the reports or give them dates."
        )
    return instants


def _days_in_month(start: int) -> int:
    first = local(start, UTC)
    return calendar.monthrange(first.year, first.month)[1]
