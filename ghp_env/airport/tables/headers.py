"""Find a table's header below any title, and the columns that play a known role."""

import itertools
import re
import reprlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ghp_env import checks
from ghp_env.airport.tables.sources import Sheet
from ghp_env.airport.tables.table import Table, heading, simplified
from ghp_env.airport.tables.tally import column_flag, listed
from ghp_env.errors import InputError

_CLOCK_WORD = re.compile(r"^(utc|gmt|local)|(utc|gmt|zulu|local|z)$")

Roles = Mapping[str, Sequence[str]]  # each role's column names, simplified, the best first


@dataclass(frozen=True, kw_only=True)
class FileHints:
    """What a file does not say about itself.

    Attributes:
        columns: A column's name by its role, where it is not recognised. `#2` is the second.
        sheet: The sheet of a workbook, or the file in a zip, where several hold a table.
        date_order: `month-first` or `day-first`, for dates like 3/4/2021.
        time_zones: An IANA zone by airport code, where it is unknown or wrong.
        ignored_columns: The names of columns that play no role, whatever they look like.
        ignore_offsets: Read a time such as `07:00+00:00` as if it had no offset.
        cancelled_values: The cells of a schedule's status column that mean cancelled.
        rate_minutes: A history's rates are landings in so many minutes.
        time_format: A `strptime` pattern, for dates and times in a spelling that is not known.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    date_order: str | None = None
    time_zones: Mapping[str, str] = field(default_factory=dict)
    ignored_columns: Collection[str] = ()
    ignore_offsets: bool = False
    cancelled_values: Collection[str] = ()
    rate_minutes: float | None = None
    time_format: str | None = None

    def __post_init__(self) -> None:
        for name in ("ignored_columns", "cancelled_values"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, (value,))
        if self.rate_minutes is not None:
            checks.real_number(self.rate_minutes, "--rate-minutes", 1, 1440)


def choose_sheets(sheets: list[Sheet], hints: FileHints) -> list[Sheet]:
    if hints.sheet is None:
        return sheets
    name = checks.one_of(hints.sheet, "--sheet", [sheet.name for sheet in sheets])
    return [sheet for sheet in sheets if sheet.name == name]


def find_table(sheets: list[Sheet], roles: Roles, hints: FileHints, least: int = 2) -> Table | None:
    """Return the table whose header names the most roles, if it names at `least` so many."""
    for role in hints.columns:
        checks.one_of(role, "the role in --column", roles)
    found = [table for sheet in sheets if (table := _best_header(sheet, roles, hints, least))]
    most = max((len(table.columns) for table in found), default=0)
    found = [table for table in found if len(table.columns) >= min(most, 3)]
    if len(found) > 1:
        names = listed([repr(table.sheet.name) for table in found])
        raise InputError(f"it holds several tables: {names}. Choose one with --sheet.")
    for table in found:
        for name in (*hints.columns.values(), *hints.ignored_columns):
            if column_index(name, table.header) is None:
                hint = checks.suggestion(name, table.header)
                raise InputError(f"no column is called {name!r}. {hint}")
        table.ignored = {column_index(name, table.header) for name in hints.ignored_columns}
        for role, at in table.columns.items():
            name = table.header[at]
            namesakes = {n for n, other in enumerate(table.header) if other == name}
            if len(namesakes - table.ignored) > 1 and hints.columns.get(role) != f"#{at + 1}":
                raise InputError(
                    f"line {table.line}: two columns are called {name!r}. Rename or remove one, "
                    f"or choose by its place, as in {column_flag(role, f'#{at + 1}')}."
                )
    return found[0] if found else None


def _best_header(sheet: Sheet, roles: Roles, hints: FileHints, least: int) -> Table | None:
    def count(header: list[str]) -> int:
        return len(_match(header, roles, hints))

    best = None
    for separator in sheet.separators:
        rows = sheet.head(separator)
        for (line, cells), (_, below) in itertools.pairwise([*rows, (0, [])]):
            if not 2 <= len(cells) <= 2_000 or (separator == " " and best):
                continue
            header = list(map(heading, cells))
            if len(below) == len(cells) and not re.search(r"\d", "".join(below)):
                # Two lines are one header only if they say more together than either does alone.
                second = list(map(heading, below))
                joined = [
                    a if a == b else f"{a} {b}".strip() for a, b in zip(header, second, strict=True)
                ]
                if count(joined) > max(count(header), count(second)):
                    line, header = line + 1, joined
            columns = _match(header, roles, hints)
            if all(hints.columns.get(role, "").startswith("#") for role in columns):
                continue  # a place fits every line, so it cannot show which is the header
            if separator == " " and len(columns) < sum(map(bool, header)):
                continue  # a sentence
            if len(columns) > (len(best.columns) if best else least - 1):
                best = Table(sheet, separator, line, header, columns)
            if best and len(best.columns) > 4:  # no title names so many
                return best
    return best


def column_index(name: str, header: list[str]) -> int | None:
    """Return the index of the column that a user means."""
    if name in header:
        return header.index(name)
    if re.fullmatch(r"#[1-9]\d{0,3}", name):
        return int(name[1:]) - 1 if int(name[1:]) <= len(header) else None
    return next((at for at, own in enumerate(header) if simplified(own) == simplified(name)), None)


def _match(header: list[str], roles: Roles, hints: FileHints) -> dict[str, int]:
    names, named = [simplified(name) for name in header], hints.columns
    columns = {role: at for role in named if (at := column_index(named[role], header)) is not None}
    taken = {*columns.values(), *(column_index(name, header) for name in hints.ignored_columns)}
    free = {name: at for at, name in reversed(list(enumerate(names))) if at not in taken}
    for role, known in roles.items():
        if role not in named and (match := next((name for name in known if name in free), None)):
            columns[role] = free[match]
    # `std_utc` is `std`, where no plainer heading has the role.
    bare = {
        _CLOCK_WORD.sub("", name): at for name, at in free.items() if at not in columns.values()
    }
    for role, known in roles.items():
        if role not in {*named, *columns} and (
            match := next((n for n in known if n in bare), None)
        ):
            columns[role] = bare[match]
    return columns


def first_line(sheets: list[Sheet]) -> str:
    """Describe how a file starts, for the message that no header was found."""
    for _, cells in sheets[0].head(","):
        if text := ",".join(cells).strip(", "):
            shorten = reprlib.Repr()
            shorten.maxstring = 120
            return f"it starts with {shorten.repr(text)}"
    return "it is empty"
