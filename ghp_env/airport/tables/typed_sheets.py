"""Workbooks and Parquet files, whose cells are numbers and times, as rows of text."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Collection, Iterator
from typing import IO, Any

from ghp_env.airport.tables import text_lines
from ghp_env.airport.tables.text_lines import HEAD_LINES, Line, Row, Wanted
from ghp_env.errors import InputError

_BATCH_ROWS = 2**15
_END_OF_DAY = (datetime.datetime(1900, 1, 1), datetime.datetime(1904, 1, 2))  # by the book's epoch
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)["']""")


@contextlib.contextmanager
def library_errors(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # neither library has one error class for a damaged file
        raise InputError(f"cannot read the {kind} ({error}). Save it again, or as CSV.") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}" if minutes >= 0 else str(minutes)
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return "" if value is None else str(value)


def _workbook_text(value: Any) -> str:
    return "24:00" if value in _END_OF_DAY else _cell_text(value)


class _MergedCells:
    """Gives a merged cell's value, which a workbook keeps at the top left, to its other cells.

    It does not spread sideways in a title, nor over columns that no row above has told apart.
    """

    def __init__(self, sheet: Any) -> None:
        from openpyxl.utils import range_boundaries

        self._starting: dict[int, list[tuple[int, int, int]]] = {}  # first and end column, last row
        for name in _merged_ranges(sheet):
            left, top, right, bottom = range_boundaries(name)
            self._starting.setdefault(top, []).append((left - 1, right, bottom))
        self._open: dict[int, tuple[str, int]] = {}  # by column: a value, and its last row
        self._used: set[int] = set()

    def filled(self, number: int, cells: list[str]) -> list[str]:
        """Return the row with this number, which must follow the one before."""
        if not self._starting:
            return cells
        own = {at for at, cell in enumerate(cells) if cell}
        for first, end, last in self._starting.get(number, ()):
            if first in own:
                beside = [at for at in self._used if first < at < end] if len(own) > 1 else []
                self._open |= dict.fromkeys([first, *beside], (cells[first], last))
        self._used |= own
        self._open = {at: held for at, held in self._open.items() if held[1] >= number}
        for at, (value, _) in self._open.items() if own else ():
            cells += [""] * (at + 1 - len(cells))
            cells[at] = value
        return cells


def _merged_ranges(sheet: Any) -> set[str]:
    """Return names like `A2:A5`. A sheet that is read row by row does not offer them."""
    found, tail = set[str](), b""
    with sheet._get_source() as source:
        while chunk := source.read(2**20):
            found.update(name.decode() for name in _MERGED.findall(tail + chunk))
            tail = chunk[-100:]
    return found


class TypedSheet:
    separators = ","
    name = ""
    passed_over = 0
    _head: list[Row]

    def head(self, separator: str) -> list[Row]:
        return self._head

    def lines(self) -> Iterator[Line]:
        return ((number, " ".join(cells).strip()) for number, cells in self.rows(",", 0, None))

    def rows(
        self, separator: str, after: int, wanted: Wanted | None, needed: Collection[int] = ()
    ) -> Iterator[Row]:
        """Yield the rows after line `after`. If some columns are `needed`, others may be empty."""
        raise NotImplementedError


class WorkbookSheet(TypedSheet):
    def __init__(self, sheet: Any) -> None:
        self.name = str(sheet.title)
        self._rest = self._numbered(sheet)
        self._head = list(itertools.islice(self._rest, HEAD_LINES))

    def _numbered(self, sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs store a wrong size
        with library_errors("workbook"):
            merged = _MergedCells(sheet)
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if number > 2**20:
                    raise ValueError("more rows than a sheet can hold")
                yield number, merged.filled(number, list(map(_workbook_text, values)))

    def rows(
        self, separator: str, after: int, wanted: Wanted | None, needed: Collection[int] = ()
    ) -> Iterator[Row]:
        return itertools.chain(self._head[after:], self._rest)


class ParquetSheet(TypedSheet):
    """A Parquet file as a sheet. The column names are line 1, as they would be in a CSV file."""

    def __init__(self, file: IO[bytes]) -> None:
        try:
            import pyarrow
            from pyarrow import parquet
        except ImportError:
            raise InputError(
                'a Parquet file needs pyarrow. Install it with pip install ".[parquet]" in '
                "ghp's folder, or save the table as CSV."
            ) from None
        with library_errors("Parquet file"):
            found = parquet.ParquetFile(file)
            # Lists and structures play no role. Text stays a dictionary, so repeats take no room.
            self._names = [
                f.name for f in found.schema_arrow if not pyarrow.types.is_nested(f.type)
            ]
            self._file = parquet.ParquetFile(file, read_dictionary=self._names)
            groups = map(found.metadata.row_group, range(found.num_row_groups))
            self.size = sum(group.total_byte_size for group in groups)  # once expanded
            text_lines.check_line_count(found.metadata.num_rows)
        self._head = []

    def head(self, separator: str) -> list[Row]:
        if not self._head:
            self._head = list(itertools.islice(self._rows(None, (), HEAD_LINES), HEAD_LINES))
        return self._head

    def rows(
        self, separator: str, after: int, wanted: Wanted | None, needed: Collection[int] = ()
    ) -> Iterator[Row]:
        return itertools.islice(self._rows(wanted, needed, _BATCH_ROWS), after, None)

    def _rows(self, wanted: Wanted | None, needed: Collection[int], size: int) -> Iterator[Row]:
        yield 1, list(self._names)
        places, first = sorted(set(needed) or range(len(self._names))), 2
        with library_errors("Parquet file"):
            names = [self._names[place] for place in places]
            for batch in self._file.iter_batches(size, columns=names, use_threads=False):
                chosen = list(range(len(batch)))
                if wanted:
                    chosen = _candidates(_texts(batch[self._names[wanted.column]]), wanted)
                    self.passed_over += len(batch) - len(chosen)
                columns = [_texts(column) for column in batch.take(chosen or [0]).columns]
                for index, values in zip(chosen, zip(*columns, strict=True), strict=False):
                    cells = [""] * len(self._names)
                    for place, value in zip(places, values, strict=True):
                        cells[place] = value
                    yield first + index, cells
                first += len(batch)


def _candidates(codes: list[str], wanted: Wanted) -> list[int]:
    """Return the rows that could be wanted, and one of each other code as a sample for errors."""
    pattern = re.compile("|".join(map(re.escape, wanted.words)) + r"|^\s*$", re.IGNORECASE)
    last = {code: index for index, code in enumerate(codes)}
    ours = set(filter(pattern.search, last))
    return [index for index, code in enumerate(codes) if code in ours or last[code] == index]


def _texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        words = [*_texts(column.dictionary), ""]
        indices = column.indices.cast(pyarrow.int64()).fill_null(len(words) - 1)
        return [words[index] for index in indices.to_numpy().tolist()]
    if pyarrow.types.is_timestamp(column.type):  # Python's times hold no nanoseconds
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    texts = list(map(_cell_text, column.to_pylist()))
    if max(map(len, texts), default=0) > text_lines.MAX_LINE_LENGTH:
        raise InputError(
            f"a cell is over the limit of {text_lines.MAX_LINE_LENGTH:,} characters. "
            "Leave out that column."
        )
    return texts
