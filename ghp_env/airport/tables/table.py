"""The rows below a header. A column's *role* is what it means, and a *spare* column has none."""

import functools
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from ghp_env import files
from ghp_env.airport.tables.cells import utc_offset
from ghp_env.airport.tables.sources import Sheet
from ghp_env.airport.tables.tally import Tally, ignore_flag, listed
from ghp_env.airport.tables.text_lines import Row, Wanted
from ghp_env.errors import InputError

MAX_KEPT_ROWS = 1_000_000
_MISSING = {"", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE", "M", "-", "--"}
_TOTAL = re.compile(r"(grand |sub[- ]?)?totals? ?:?", re.IGNORECASE)
_REMARK = re.compile(r"#(?!\d+$)|```|<!--|(source|notes?):|report created", re.IGNORECASE)
_LINE_BREAK = re.compile(r"<br ?/?>\s*$", re.IGNORECASE)  # ends each line of a saved web page
_STATED_CLOCK = re.compile(
    r"(?:utc|gmt) ?(?P<offset>[-+]\d\d?(?::?\d\d)?)|utc|gmt|zulu|\(z\)"
    r"|([(_ ]|st[ad]|time|hour|dep|arr)z\)?$",
    re.IGNORECASE,
)
UTC_WORD = re.compile(r"\b(UTC|GMT|ZULU)\b", re.IGNORECASE)
_UTC_TITLE = re.compile(
    r"\btimes?\W+(?:are |in |given )*\W*(utc|gmt|zulu)\b(?! ?[-+])", re.IGNORECASE
)
_UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(slots=True)
class Record:
    line: int
    places: Mapping[str | int, int]  # in `cells`, by role and by the column's index
    cells: tuple[str, ...]
    written: tuple[str, ...] = ()  # the cells as the file has them, if some were respelt

    def as_written(self, at: int) -> str:
        return (self.written or self.cells)[self.places[at]]

    def __getitem__(self, role: str | int) -> str:
        """Return the cell for a role or a column's index, or "" if it or its column is missing."""
        return self.cells[self.places[role]] if role in self.places else ""


def simplified(name: str) -> str:
    """Return a name so that `CRS_DEP_TIME`, `CRSDepTime` and `crs dep time (hhmm)` are equal."""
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
    ignored: set[int | None] = field(default_factory=set)  # columns the user asked to ignore
    watched: list[int] = field(default_factory=list)  # columns with no role that records keep too
    _places: dict[str | int, int] = field(default_factory=dict)
    _footer: str = ""  # the last remark among the rows that speaks of UTC

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    @functools.cached_property
    def _head(self) -> list[Row]:
        return self.sheet.head(self.separator)

    def first_rows(self) -> list[list[str]]:
        """Return those first rows that have a cell for every column, whatever their airport."""
        return [row for _, row in self._head[self.line :] if len(row) >= len(self.header)]

    def sample(self, at: int) -> list[str]:
        """Return the filled cells in the first rows of column `at`."""
        rows = self._head[self.line :]
        return [cell for _, row in rows if len(row) > at and (cell := _cleaned(row[at]))]

    def holds(self, at: int, fits: Callable[[str], object]) -> bool:
        """Return whether most of a column's first cells pass a test."""
        cells = self.sample(at)
        return 2 * sum(bool(fits(cell)) for cell in cells) > len(cells)

    def spare(self) -> list[int]:
        """Return the columns that have no role, and that the user has not asked to ignore."""
        taken = self.ignored.union(self.columns.values())
        return [at for at in range(len(self.header)) if at not in taken]

    def spare_read(self) -> list[int]:
        """Return the spare columns that the records have cells for."""
        return [at for at in self.spare() if at in self._places]

    def unread(self, fits: Callable[[str], object]) -> str | None:
        """Return the name of the first spare column whose first cells mostly pass a test."""
        return next((self.flag_name(at) for at in self.spare() if self.holds(at, fits)), None)

    def assign(self, role: str, at: int) -> None:
        """Give a watched column a role, also in the records that have been read."""
        self.columns[role], self._places[role] = at, self._places[at]

    def numbered_airports(self) -> str:
        """Return a hint if skipped rows give airports by number and not by code, or else ""."""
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
        """The text above the header, and the footer too once the records have been read."""
        above = self._head[: self.line - 1]
        return "\n".join([*(" ".join(cells) for _, cells in above), self._footer])

    def name(self, role: str) -> str:
        return self.label(self.columns[role]) if role in self.columns else ""

    def label(self, at: int) -> str:
        """Return what a user can call a column: its heading, or else its place, like `#2`."""
        return self.header[at] or f"#{at + 1}"

    def flag_name(self, at: int) -> str:
        """Return a column's name for a flag, which must also tell equal headings apart."""
        return f"#{at + 1}" if self.header.count(self.header[at]) > 1 else self.label(at)

    def stated_clock(self, role: str) -> tzinfo | None:
        """Return UTC, or an offset from it, if the column's heading says so."""
        found = _STATED_CLOCK.search(self.name(role))
        return found and utc_offset(found["offset"] or "Z")

    def titled_clock(self, role: str) -> tzinfo | None:
        """Return UTC if the title says that times are in it, unless the heading says local."""
        is_open = self.has(role) and "local" not in self.name(role).lower()
        return UTC if is_open and _UTC_TITLE.search(self.title) else None

    def records(
        self, tally: Tally, key: str = "", codes: Collection[str] = (), may_be_empty: bool = False
    ) -> Iterator[Record]:
        """Yield the rows, except those whose `key` cell names none of the airport's `codes`."""
        places, needed = self._places, [*self.columns.values(), *self.watched]
        places |= {at: place for place, at in enumerate(needed)}
        places |= {role: places[at] for role, at in self.columns.items()}
        width, where = len(self.header), self.columns.get(key)
        pick = operator.itemgetter(*needed, 0)  # two or more give a tuple
        words = [code for code in codes if not any(other in code for other in set(codes) - {code})]
        wanted = None if where is None else Wanted(where, words)
        others = self.others
        kept, other_rows, mended, used = 0, 0, False, len(self.columns)
        for line, cells in self.sheet.rows(self.separator, self.line, wanted, needed):
            if self._is_padding(cells):
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"line {line} has {len(cells)} cells, and the header has {width}. "
                    "Put cells that contain the separator in quotes."
                )
            cells += [""] * (width - len(cells))
            tally.read += 1
            code = "" if where is None else _cleaned(cells[where])
            if code and _words(code).isdisjoint(codes):
                others.add(code[:20])
                other_rows += 1
                continue
            if (kept := kept + 1) > MAX_KEPT_ROWS:
                raise InputError(
                    f"over the limit of {MAX_KEPT_ROWS:,} rows for one airport. Use a part of it."
                )
            picked = pick(cells)
            text = "".join(picked[:used])
            mended = mended or not (text.isascii() or _UNDECODED.search(text) is None)
            yield Record(line, places, tuple(map(_cleaned, picked)))
        tally.read += self.sheet.passed_over
        tally.skip("for other airports", other_rows + self.sheet.passed_over)
        if mended:
            files.warn_of_windows_text(tally.file)
        if not kept and others:
            raise InputError(
                f"no row has {' or '.join(sorted(codes))} in the column {self.name(key)}, "
                f"which holds {listed(sorted(others))}. Check --airport, or if every row is of "
                f"that airport, add {ignore_flag(self.name(key))}.{self.numbered_airports()}"
            )
        if not kept and not may_be_empty:
            raise InputError(f"no rows below the header in line {self.line}. Export it again.")

    def _is_padding(self, cells: list[str]) -> bool:
        """Return whether a row is empty, a footer, or the header again where files were joined."""
        if (
            len(cells) > 1
            and cells[0][:1].isdigit()
            and cells[1].strip() not in ("", *self.header[1:2])
        ):
            return False  # most rows, quickly
        filled = filter(None, map(str.strip, cells))
        first, second = next(filled, ""), next(filled, "")
        if not second and UTC_WORD.search(first) and not re.search(r"\d:\d\d", first):
            self._footer = first
            return True
        if not first or _TOTAL.fullmatch(first) or (not second and _REMARK.match(first)):
            return True
        return second in self.header[:3] and list(map(heading, cells)) == self.header


@functools.lru_cache(1024)
def _words(cell: str) -> frozenset[str]:
    """Return a cell's words in capitals, so that `ewr` and `Newark (EWR)` both name EWR."""
    return frozenset(re.findall(r"\w+", unicodedata.normalize("NFKC", cell).upper()))


@functools.lru_cache(2**16)  # cells repeat, so this saves both time and memory
def _cleaned(cell: str) -> str:
    text = _as_windows_text(cell)
    text = (_LINE_BREAK.sub("", text) if "<" in text else text).strip()
    return "" if text.upper() in _MISSING else text


def _as_windows_text(cell: str) -> str:
    if not _UNDECODED.search(cell):
        return cell
    return cell.encode(errors="surrogateescape").decode("cp1252", "replace")


def heading(cell: str) -> str:
    return _LINE_BREAK.sub("", _as_windows_text(cell)).strip('\ufeff" \t\xa0')
