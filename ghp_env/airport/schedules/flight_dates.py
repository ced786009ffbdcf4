"""Choose one day's rows of a schedule."""

from collections.abc import Callable
from datetime import date

from ghp_env import checks
from ghp_env.airport.schedules.layouts import Layout
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.headers import Record
from ghp_env.airport.tables.tally import Tally
from ghp_env.errors import InputError

_PARTS = ("year", "month", "day")


def select_day(
    layout: Layout, records: list[Record], wanted: date | None, order: str | None, tally: Tally
) -> tuple[date | None, str, list[Record]]:
    """The day (None if neither file nor user gives one), the order of dates, and the day's rows."""
    written = _date_reader(layout, wanted)
    texts = []
    for record in records:
        try:
            texts.append(written(record))
        except InputError as error:
            raise InputError(f"line {record.line}: {error}") from None
    if not any(texts):
        _check_undated(layout, records, wanted)
        return wanted, order or cells.MONTH_FIRST, records
    first_rows = dict(zip(reversed(texts), reversed(records), strict=True))
    first_rows.pop("", None)
    order = _order(layout, first_rows, wanted, order, tally)
    days = {}
    for text, record in first_rows.items():
        with checks.located(f"line {record.line}: "):
            days[text] = cells.day(text, order)
    chosen = _choose(sorted(set(days.values())), wanted)
    kept = []
    for text, record in zip(texts, records, strict=True):
        if not text:
            tally.lose(record.line, "with no date")
        elif days[text] == chosen:
            kept.append(record)
        else:
            tally.skip("on other dates")
    return chosen, order, kept


def _date_reader(layout: Layout, wanted: date | None) -> Callable[[Record], str]:
    has_parts = layout.has("month", "day") and (layout.has("year") or not layout.has("date"))
    if has_parts and not layout.has("year") and wanted is None:
        raise InputError("its dates have no year. Give --date YYYY-MM-DD.")
    role = "date" if layout.has("date") else "departure" if layout.has("departure") else "arrival"

    places = [at for at, name in enumerate(layout.table.columns) if name in (role, *_PARTS)]
    known: dict[tuple[str, ...], str] = {}  # a month's rows have few dates

    def written(record: Record) -> str:
        if has_parts:
            year = record["year"] or str(wanted.year if wanted else "")
            if (text := _joined(year, record["month"], record["day"])) or role != "date":
                return text
        if not cells.has_digit(record[role]):
            return ""
        return (cells.stamp if role == "date" else cells.clock)(record[role]).day

    def remembered(record: Record) -> str:
        key = tuple([record.cells[at] for at in places])
        return known[key] if key in known else known.setdefault(key, written(record))

    return remembered


def _joined(year: str, month: str, day: str) -> str:
    if not (cells.has_digit(year) and month and day):
        return ""
    if not cells.has_digit(month):
        return f"{day} {month} {year}".upper()
    return "-".join(f"{cells.number(part):g}" for part in (year, month, day))


def _order(
    layout: Layout, rows: dict[str, Record], wanted: date | None, given: str | None, tally: Tally
) -> str:
    orders = cells.date_orders(rows, given, layout.table.name("date"))
    if len(orders) == 1:
        return orders[0]
    text, record = next(
        (text, record) for text, record in rows.items() if len(cells.date_orders([text], None)) == 2
    )
    if cells.has_digit(record["month"]):
        in_month = cells.day(text).month == cells.number(record["month"])
        return cells.MONTH_FIRST if in_month else cells.DAY_FIRST
    if layout.is_bts:
        if not record["date"].upper().endswith("12:00:00 AM"):  # which only BTS itself writes
            tally.warn(
                f"{cells.ambiguity(rows)}. Read month first, as BTS writes it; "
                "if that is wrong, add --date-order day-first."
            )
        return cells.MONTH_FIRST
    fitting = [order for order in orders if any(cells.day(t, order) == wanted for t in rows)]
    if len(fitting) != 1:
        raise InputError(
            f"line {record.line}: {cells.ambiguity([text])}. "
            "Add --date-order month-first or day-first."
        )
    tally.notes.append(f"Dates are read {fitting[0]}, as only then is {wanted} among them.")
    return fitting[0]


def _choose(days: list[date], wanted: date | None) -> date:
    if wanted in days or (wanted is None and len(days) == 1):
        return wanted or days[0]
    held = f"{len(days):,} dates, from {days[0]} to {days[-1]}" if days[1:] else f"only {days[0]}"
    lack = "" if wanted is None else f"no flight is dated {wanted}; "
    raise InputError(f"{lack}the airport's flights have {held}. Choose one with --date.")


def _check_undated(layout: Layout, records: list[Record], wanted: date | None) -> None:
    if not layout.is_bts:
        return
    roles = ("carrier", "flight", "origin", "departure", "arrival", "elapsed")
    distinct = {tuple(record[role] for role in roles) for record in records}
    if wanted is None or len(distinct) < 0.75 * len(records):
        raise InputError(
            "it has no flight dates, so its days cannot be told apart. Download the column "
            "FL_DATE too, or give --date if it holds one day only."
        )
