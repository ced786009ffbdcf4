"""Warn of *doubts*: signs in a schedule's columns that the file may have been misread."""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, date, timedelta, tzinfo

from ghp_env.airport.clocks import local
from ghp_env.airport.codes import names_airports
from ghp_env.airport.schedules.codeshares import CODESHARE_HEADING
from ghp_env.airport.schedules.flight_dates import ARRIVAL_HEADING
from ghp_env.airport.schedules.flight_times import TIMES, Timer, Timing
from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.schedules.legs import Leg
from ghp_env.airport.schedules.statuses import REMARK_HEADING, STATUS_HEADING
from ghp_env.airport.schedules.weekdays import weekdays
from ghp_env.airport.schedules.weekly import DAY_HEADING, plain_weekdays, weekday_columns
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import Tally, column_flag, ignore_flag, listed

_WIDE = 40  # columns
_OTHER_DATE_SHARE = 0.1
_FLIGHT_DATE = re.compile(
    "(flight|flug|schedule|scheduled|service|op|operating|operation|travel)?"
    "(date|day|datum|fecha|data|tarih|дата|日付|日期|運航日)(local|lokal|utc)?"
)
_NO_FLIGHT_DATE = re.compile(
    "updat|creat|modif|book|scrap|search|crawl|fetch|retriev|publish|export|built|manufact|deliver"
)
_VALIDITY = re.compile("valid|^eff|discont|expir|^(start|end)date|^period")
_NO_DAY = re.compile(
    "gate|terminal|pier|stand|belt|stop|delay|runway|^(dep|arr)?hour|^hr$|bank|wave|config"
    "|(time|part)ofday|day(part|s?before|diff|change|plus)|weekly(freq|flights)|perweek"
)
_DAY_AND_MONTH = re.compile(r"\d\d?/\d\d?|\d\d?\.\d\d?\.")
_MONTH = r"(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*"
_DAY_AND_NAMED_MONTH = re.compile(rf"([A-Z]+\W+)?(\d\d?\W*{_MONTH}|{_MONTH}\W+\d\d?)")


def watch_columns(table: Table) -> None:
    """Have records keep the spare columns for checks; of a wide table, those that may matter."""
    headings = (DAY_HEADING, STATUS_HEADING, REMARK_HEADING, CODESHARE_HEADING)

    marked = weekday_columns(table)

    def could_matter(at: int) -> bool:
        if at in marked or any(words.search(simplified(table.header[at])) for words in headings):
            return True
        return not re.fullmatch(r"[-+\d.,]*", "".join(table.sample(at)[:20]))

    spare = table.spare()
    table.watched = spare if len(table.header) <= _WIDE else list(filter(could_matter, spare))


def adopt_dates(layout: Layout, records: list[Record], day: date | None) -> None:
    """Date flights by a spare column headed as a date, if it has the chosen day or only one."""
    table = layout.table
    if layout.is_dated:
        return
    if any(table.holds(table.columns[r], cells.dates_in) for r in filter(table.has, TIMES)):
        return
    headed = [
        at for at in table.spare_read() if _FLIGHT_DATE.fullmatch(simplified(table.header[at]))
    ]
    dates = {at: [cells.dates_in(text) for text in {r[at] for r in records}] for at in headed}
    whole = [at for at in headed if all(dates[at])]
    if len(whole) == 1:
        days = {each for readings in dates[whole[0]] for each in readings}
        if day in days or (day is None and len(days) == 1):
            table.assign("date", whole[0])


def check_undated(table: Table, records: list[Record], day: date | None, tally: Tally) -> None:
    """Warn if a spare column suggests other days, though all rows are taken to be of one day."""
    table.columns.pop("month", None)  # with no days, it chose nothing
    if marked := weekday_columns(table):
        names = listed([table.header[at] for at in marked])
        remedy = "Give one for each of the seven days" if day else "Choose a day with --date"
        if not table.has("weekday"):
            tally.warn(f"every row is kept, whatever the columns {names} say. {remedy}.")
        table.ignored.update(marked)
    columns = {table.flag_name(at): [r[at] for r in records if r[at]] for at in table.spare_read()}
    doubtful = {
        name: _day_roles(name, column)
        for name, column in columns.items()
        if _looks_like_days(simplified(name), column, day)
    }
    if not doubtful:
        if day and not table.has("weekday"):
            tally.notes.append(f"It has no dates, so every row is taken to be of {day}.")
        return
    name = min(doubtful, key=lambda n: ("date" not in doubtful[n], len(set(columns[n])) == 1))
    roles, dated = doubtful[name], [name for name in doubtful if "date" in doubtful[name]]
    flags = " or ".join(column_flag(role, name) for role in roles)
    remedy = f"those of departure, add {flags}"
    if len(dated) == 2 and all(_VALIDITY.search(simplified(name)) for name in dated):
        flags = " ".join(map(column_flag, ("valid-from", "valid-to"), dated))
        roles, remedy = ["valid-from"], f"the first days on which rows are valid, add {flags}"
    if not roles:
        remedy = "those of departure, write them like 2024-03-01 in a column headed date"
    elif day is None and "date" not in roles:
        remedy += ", and --date"
    tally.warn(
        f"every row is taken to be of one day, though the column {name} looks like days: "
        f"{listed(list(dict.fromkeys(columns[name])), 3)}. If they are {remedy}; if not, "
        f"{ignore_flag(name)}."
    )


def _looks_like_days(name: str, column: list[str], day: date | None) -> bool:
    """Return whether a column seems to hold any day but the chosen one. `name` is simplified."""
    texts, headed = set(column), bool(DAY_HEADING.search(name))
    if not texts or _NO_FLIGHT_DATE.search(name):
        return False
    dates = [cells.dates_in(text) for text in texts]
    if 2 * sum(map(bool, dates)) > len(texts):
        return any(day not in each for each in dates if each) or bool(ARRIVAL_HEADING.search(name))
    if _NO_DAY.search(name) or any(text.startswith("+") for text in texts):  # +1 is the next day
        return False
    if 2 * sum(_is_day_and_month(text.upper()) for text in texts) > len(texts):
        return True
    if day and len(texts) > 1 and all(re.search(rf"\b{day.year}\b", text) for text in texts):
        return True  # in a spelling that is not known
    numbers = [cells.whole(text) or 0 for text in column]
    if not all(1 <= number <= 31 for number in numbers):
        return len(texts) > 1 and (headed or (max(map(len, texts)) > 2 and bool(weekdays(texts))))
    low, high, count = min(numbers), max(numbers), len(set(numbers))
    if headed:
        return count > 1 or bool(day and low not in (day.day, day.month, *day.isocalendar()[1:]))
    # Under any heading, days follow one another, and the chosen one is among them. From 1, they
    # may as well number the rows or the gates, unless they come in blocks.
    in_blocks = numbers == sorted(numbers) and count < len(numbers)
    consecutive = 1 < count == high - low + 1 and (in_blocks or (low > 1 and count > 2))
    return consecutive and day is not None and low <= day.day <= high


def _day_roles(name: str, column: list[str]) -> list[str]:
    """Return the roles, of `date`, `day` and `weekday`, in which the column could be read."""
    texts = set(column)
    numbers = [cells.whole(text) or 0 for text in texts]
    if any(map(cells.dates_in, texts)) or (min(numbers) > 10_000 and not weekdays(texts)):
        return ["date"]
    if re.fullmatch("month|monat|mes|mois|mese", simplified(name)):
        return []
    fits = {"day": all(1 <= number <= 31 for number in numbers), "weekday": weekdays(texts)}
    return [role for role in fits if fits[role]]


def _is_day_and_month(text: str) -> bool:
    return bool(_DAY_AND_MONTH.fullmatch(text) or _DAY_AND_NAMED_MONTH.fullmatch(text))


def check_dates(timer: Timer, legs: list[Leg], records: Mapping[int, Record], tally: Tally) -> None:
    """Warn if the chosen day disagrees with the flights' times, or other dates in their rows."""
    layout, table, day = timer.layout, timer.layout.table, timer.day
    source = table.name("day" if layout.has_date_parts else "date")
    legs, timed = list({leg.line: leg for leg in legs}.values()), layout.timed_roles
    astray = [
        leg
        for leg in legs
        if any(cells.dates_in(records[leg.line][role]) for role in timed)
        and day not in _days_of(leg, timer, [layout.own_clock(records[leg.line], r) for r in timed])
    ]
    if astray and source:
        tally.warn(
            f"{len(astray):,} of its flights neither leave nor land on {day}, which the column "
            f"{source} gives them: by its times, line {astray[0].line} leaves on "
            f"{local(astray[0].departure, timer.clocks.home or UTC).date()}. Check --date-order, "
            f"or add {ignore_flag(source)} to date the flights by their times."
        )
        return
    others = table.spare_read()
    others += [table.columns["date"]] if layout.has_date_parts and layout.has("date") else []
    for at in others:
        name, rows = table.flag_name(at), [records[leg.line] for leg in legs]
        if _NO_FLIGHT_DATE.search(simplified(name)) or _VALIDITY.search(simplified(name)):
            continue
        weekly = plain_weekdays(table, at, rows)
        if not weekly and not table.holds(at, cells.dates_in):
            continue
        filled = [(leg, row[at]) for leg, row in zip(legs, rows, strict=True) if row[at]]
        against = [
            (leg.line, text)
            for leg, text in filled
            if day not in cells.dates_in(text)
            and not _agrees(text, weekly, {day, *_days_of(leg, timer, [UTC])})
        ]
        if len(against) > _OTHER_DATE_SHARE * len(filled):
            remedy = "" if weekly else f"If it dates the flights, add {column_flag('date', name)}. "
            tally.warn(
                f"its flights are taken to be of {day:%A} {day}, but in {len(against):,} rows the "
                f"column {name} says otherwise, such as {against[0][1]} in line {against[0][0]}. "
                f"{remedy}Otherwise check --date-order, or add {ignore_flag(name)}."
            )
            return


def _days_of(leg: Leg, timer: Timer, others: list[tzinfo | None]) -> set[date]:
    """Return every date that a flight has on its airports' clocks, the file's, or `others`."""
    clocks = timer.clocks
    zones = {clocks.home, clocks.zones.of(leg.origin or ""), *others, *clocks.columns.values()}
    moments = (leg.departure - 1, leg.departure, leg.arrival)  # 24:00 ends its date
    return {local(moment, zone).date() for moment in moments for zone in zones if zone}


def _agrees(text: str, weekly: Mapping[str, set[int]] | None, days: set[date]) -> bool:
    if weekly:
        return any(day.isoweekday() in weekly[text] for day in days)
    dates = cells.dates_in(text)
    if dates and cells.stamp(text).minutes:  # it may be an actual time, after a long delay
        days = days | {max(days) + timedelta(1)}
    return not dates or not days.isdisjoint(dates)


def check_derived_times(timer: Timer, timing: Timing, named: Collection[str], tally: Tally) -> None:
    """Say where a delay was taken off a time. Outside BTS, a plain heading may mean the plan."""
    table = timer.layout.table
    names = {end: table.name(f"actual-{end}") for end, moved in timing.derived.items() if moved}
    sums = (f"{end} is {name} minus {table.name(f'{end}-delay')}" for end, name in names.items())
    done = "scheduled " + ", and the scheduled ".join(sums)
    unsure = {
        end: name
        for end, name in names.items()
        if not (table.has(end) or f"actual-{end}" in named or timer.layout.surely_bts)
        and "actual" not in simplified(name)
    }
    if unsure:
        planned, actual = (
            " ".join(column_flag(kind + end, name) for end, name in unsure.items())
            for kind in ("", "actual-")
        )
        tally.warn(
            f"it is assumed that the {done}. If the times are already the scheduled ones, add "
            f"{planned}; if they are the actual ones, {actual}."
        )
    elif names:
        tally.notes.append(f"Where it is not given, the {done}.")


def check_headings(timer: Timer, records: list[Record], tally: Tally) -> None:
    layout, table = timer.layout, timer.layout.table
    lacks_origins = layout.has("destination") and not layout.has("origin") and timer.one_clock
    if lacks_origins and not timer.clocks.columns and (listing := table.unread(names_airports)):
        tally.warn(
            f"departures are read on the clock of {timer.airport}, though the column {listing} "
            f"lists airports. If they are origins, add {column_flag('origin', listing)}."
        )
    counts = {cells.whole(record["count"]) for record in records} - {None, 1}
    if counts and "count" in table.name("count").lower():
        tally.warn(
            f"each row is one flight, whatever the column {table.name('count')} says. "
            "Counts are used only with a column headed Arrival Hour in place of the times."
        )
