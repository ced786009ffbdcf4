"""Find a table's header below any title, and read the columns that play a known role."""

import functools
import itertools
import operator
import re
import reprlib
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from ghp_env import checks, files
from ghp_env.airport.tables.cells import utc_offset
from ghp_env.airport.tables.sources import Sheet
from ghp_env.airport.tables.tally import Tally, listed
from ghp_env.airport.tables.text_lines import Row, Wanted
from ghp_env.errors import InputError

MAX_KEPT_ROWS = 1_000_000
_MISSING = {"", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE", "M", "-", "--"}
_TOTAL = re.compile(r"(grand |sub[- ]?)?totals? ?:?", re.IGNORECASE)
_REMARK = re.compile(r"#|```|<!--|(source|notes?):|report created", re.IGNORECASE)
_LINE_BREAK = re.compile(r"<br ?/?>\s*$", re.IGNORECASE)  # ends each line of a saved web page
_CLOCK_WORD = re.compile(r"^(utc|gmt|local)|(utc|gmt|zulu|local|z)$")
_STATED_CLOCK = re.compile(
    r"(?:utc|gmt) ?(?P<offset>[-+]\d\d?(?::?\d\d)?)|utc|gmt|zulu|\(z\)"
    r"|([(_ ]|st[ad]|time|hour|dep|arr)z\)?$",
    re.IGNORECASE,
)
_UTC_TITLE = re.compile(
    r"\btimes?\W+(?:are |in |given )*\W*(utc|gmt|zulu)\b(?! ?[-+])", re.IGNORECASE
)
_UNDECODED = re.compile("[\udc80-\udcff]")

Roles = Mapping[str, Sequence[str]]  # each role's column names, simplified, the best first


@dataclass(frozen=True, kw_only=True)
class FileHints:
    """What a file does not say about itself.

    Attributes:
        columns: A column's name by its role, where it is not recognised.
        sheet: The sheet of a workbook, or the file in a zip, where several hold a table.
        date_order: `month-first` or `day-first`, for dates like 3/4/2021.
        time_zones: An IANA zone by airport code, where it is unknown or wrong.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    date_order: str | None = None
    time_zones: Mapping[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class Record:
    line: int
    places: Mapping[str, int]
    cells: tuple[str, ...]

    def __getitem__(self, role: str) -> str:
        """Empty if the value or the whole column is missing."""
        return self.cells[self.places[role]] if role in self.places else ""


def simplified(name: str) -> str:
    """`CRS_DEP_TIME`, `CRSDepTime` and `crs dep time (hhmm)` are one name."""
    name = unicodedata.normalize("NFKD", name).casefold()  # which splits off accents
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]", "", name)


@dataclass
class Table:
    sheet: Sheet
    separator: str
    line: int
    header: list[str]
    columns: dict[str, int]  # by role
    others: set[str] = field(default_factory=set)  # some of the airports that `records` passed over

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    @functools.cached_property
    def _head(self) -> list[Row]:
        return self.sheet.head(self.separator)

    def sample(self, at: int) -> list[str]:
        """The filled cells in the first rows of the column with this index."""
        rows = self._head[self.line :]
        return [row[at].strip() for _, row in rows if len(row) > at and row[at].strip()]

    def holds(self, at: int, fits: Callable[[str], object]) -> bool:
        """Whether most of a column's first cells pass a test."""
        cells = [cell for cell in self.sample(at) if cell.upper() not in _MISSING]
        return 2 * sum(bool(fits(cell)) for cell in cells) > len(cells)

    def unread(self, fits: Callable[[str], object]) -> str | None:
        """The heading of the first column that has no role, and `holds` such cells."""
        free = (at for at in range(len(self.header)) if at not in self.columns.values())
        return next((self.header[at] for at in free if self.holds(at, fits)), None)

    def numbered_airports(self) -> str:
        """What to say if rows that were passed over give numbers in place of codes."""
        ids = sorted(code for code in self.others if re.fullmatch(r"1\d{4}(\.0)?", code))
        if not ids:
            return ""
        return (
            f" Some rows use five-digit airport ids, such as {ids[0][:5]}, in place of codes. To "
            "read those, give the airport's id from BTS as --airport, and its zone with "
            "--time-zone."
        )

    @property
    def title(self) -> str:
        above = self._head[: self.line - 1]
        return "\n".join(" ".join(cells) for _, cells in above)

    def name(self, role: str) -> str:
        return self.header[self.columns[role]] if role in self.columns else ""

    def stated_clock(self, role: str) -> tzinfo | None:
        """UTC, or an offset from it, if the column's heading says so."""
        found = _STATED_CLOCK.search(self.name(role))
        return found and utc_offset(found["offset"] or "Z")

    def titled_clock(self, role: str) -> tzinfo | None:
        """UTC, if the title says that the times are in it and the heading does not object."""
        is_open = self.has(role) and "local" not in self.name(role).lower()
        return UTC if is_open and _UTC_TITLE.search(self.title) else None

    def records(self, tally: Tally, key: str, codes: Collection[str]) -> Iterator[Record]:
        """The rows whose `key` column, if there is one, holds one of the airport's `codes`."""
        places = {role: place for place, role in enumerate(self.columns)}
        width, where = len(self.header), self.columns.get(key)
        pick = operator.itemgetter(*self.columns.values(), 0)  # two or more give a tuple
        words = [code for code in codes if not any(other in code for other in set(codes) - {code})]
        wanted = None if where is None else Wanted(where, words)
        others = self.others
        kept, other_rows, mended = 0, 0, False

        @functools.lru_cache(2**16)  # cells repeat, so this saves both time and memory
        def clean(cell: str) -> str:
            nonlocal mended
            text = _as_windows_text(cell)
            mended |= text != cell
            text = _LINE_BREAK.sub("", text) if "<" in text else text
            return "" if text.strip().upper() in _MISSING else text.strip()

        for line, cells in self.sheet.rows(
            self.separator, self.line, wanted, self.columns.values()
        ):
            if self._is_padding(cells):
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"line {line} has {len(cells)} cells, and the header has {width}. "
                    "Put cells that contain the separator in quotes."
                )
            cells += [""] * (width - len(cells))
            tally.read += 1
            code = "" if where is None else clean(cells[where])
            if code and _words(code).isdisjoint(codes):
                others.add(code[:20])
                other_rows += 1
                continue
            if (kept := kept + 1) > MAX_KEPT_ROWS:
                raise InputError(
                    f"over the limit of {MAX_KEPT_ROWS:,} rows for one airport. Use a part of it."
                )
            yield Record(line, places, tuple(map(clean, pick(cells))))
        tally.read += self.sheet.passed_over
        tally.skip("for other airports", other_rows + self.sheet.passed_over)
        if mended:
            files.warn_of_windows_text(tally.file)
        if not kept and others:
            raise InputError(
                f"no row has {' or '.join(sorted(codes))} in the column {self.name(key)}, "
                f"which holds {listed(sorted(others))}. Check --airport.{self.numbered_airports()}"
            )
        if not kept:
            raise InputError(f"no rows below the header in line {self.line}. Export it again.")

    def _is_padding(self, cells: list[str]) -> bool:
        """An empty row, a footer, or the header again where files were joined."""
        filled = filter(None, map(str.strip, cells))
        first, second = next(filled, ""), next(filled, "")
        if not first or _TOTAL.fullmatch(first) or (not second and _REMARK.match(first)):
            return True
        return second in self.header[:3] and list(map(_heading, cells)) == self.header


@functools.lru_cache(1024)
def _words(cell: str) -> frozenset[str]:
    """So that `ewr` and `Newark (EWR)` both name the airport."""
    return frozenset(re.findall(r"\w+", unicodedata.normalize("NFKC", cell).upper()))


def _as_windows_text(cell: str) -> str:
    if not _UNDECODED.search(cell):
        return cell
    return cell.encode(errors="surrogateescape").decode("cp1252", "replace")


def _heading(cell: str) -> str:
    return _LINE_BREAK.sub("", _as_windows_text(cell)).strip('\ufeff" \t\xa0')


def choose_sheets(sheets: list[Sheet], hints: FileHints) -> list[Sheet]:
    if hints.sheet is None:
        return sheets
    name = checks.one_of(hints.sheet, "--sheet", [sheet.name for sheet in sheets])
    return [sheet for sheet in sheets if sheet.name == name]


def find_table(sheets: list[Sheet], roles: Roles, hints: FileHints) -> Table | None:
    """The table whose header names the most roles, and at least two."""
    for role in hints.columns:
        checks.one_of(role, "the role in --column", roles)
    found = [table for sheet in sheets if (table := _best_header(sheet, roles, hints.columns))]
    most = max((len(table.columns) for table in found), default=0)
    found = [table for table in found if len(table.columns) >= min(most, 3)]
    if len(found) > 1:
        names = listed([repr(table.sheet.name) for table in found])
        raise InputError(f"it holds several tables: {names}. Choose one with --sheet.")
    for table in found:
        for role, name in hints.columns.items():
            if role not in table.columns:
                hint = checks.suggestion(name, table.header)
                raise InputError(f"no column is called {name!r}. {hint}")
        for index in table.columns.values():
            if table.header.count(table.header[index]) > 1:
                raise InputError(
                    f"line {table.line}: two columns are called {table.header[index]!r}. "
                    "Rename or remove one."
                )
    return found[0] if found else None


def _best_header(sheet: Sheet, roles: Roles, named: Mapping[str, str]) -> Table | None:
    def count(header: list[str]) -> int:
        return len(_match(header, roles, named))

    best = None
    for separator in sheet.separators:
        rows = sheet.head(separator)
        for (line, cells), (_, below) in itertools.pairwise([*rows, (0, [])]):
            if not 2 <= len(cells) <= 2_000 or (separator == " " and best):
                continue
            header = list(map(_heading, cells))
            if len(below) == len(cells) and not re.search(r"\d", "".join(below)):
                # Two lines are one header only if they say more together than either does alone.
                second = list(map(_heading, below))
                joined = [f"{a} {b}".strip() for a, b in zip(header, second, strict=True)]
                if count(joined) > max(count(header), count(second)):
                    line, header = line + 1, joined
            columns = _match(header, roles, named)
            if separator == " " and len(columns) < sum(map(bool, header)):
                continue  # a sentence
            if len(columns) > (len(best.columns) if best else 1):
                best = Table(sheet, separator, line, header, columns)
            if best and len(best.columns) > 4:  # no title names so many
                return best
    return best


def _match(header: list[str], roles: Roles, named: Mapping[str, str]) -> dict[str, int]:
    names = [simplified(name) for name in header]
    columns = {}
    for role, name in named.items():
        if name in header:
            columns[role] = header.index(name)
        elif simplified(name) in names:
            columns[role] = names.index(simplified(name))
    free = {name: at for at, name in reversed(list(enumerate(names))) if at not in columns.values()}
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
    """For a message about a file in which no header was found."""
    for _, cells in sheets[0].head(","):
        if text := ",".join(cells).strip(", "):
            shorten = reprlib.Repr()
            shorten.maxstring = 120
            return f"it starts with {shorten.repr(text)}"
    return "it is empty"
